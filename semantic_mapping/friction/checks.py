"""What the friction map refuses, and why."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from semantic_mapping.core.datatypes import Contact, Surfaces, Traction
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import InputError
from semantic_mapping.friction.model.surface_classes import SurfaceClasses
from semantic_mapping.settings.friction import FrictionSettings

MAX_QUERY_POINTS = 100_000

_FARTHEST_M = 1e9
_MAX_DEVIATIONS = 10
_MOST_FRICTION = 3.0


class Problem(NamedTuple):
    reason: str
    message: str


BAD_SURFACE_POINTS = Problem(
    "surfaces_bad_points",
    "Ignoring ground points that are not finite, are absurdly far or have no class name.",
)
BAD_SAVED_VOXELS = Problem(
    "friction_voxels_too_far",
    "Ignoring saved friction voxels that lie billions of voxels from the origin.",
)


def usable_surfaces(surfaces: Surfaces) -> tuple[Array, Array, Problem | None]:
    """The points and class ids that can be used, and what was wrong with the others."""
    points, ids = np.asarray(surfaces.points_odom, float), np.asarray(surfaces.class_ids, np.intp)
    if points.size != 3 * ids.size:
        message = f"Ignoring surfaces with {points.size} coordinates but {ids.size} class ids."
        return np.zeros((0, 3)), ids[:0], Problem("surfaces_malformed", message)
    points, ids = points.reshape(-1, 3), ids.ravel()
    named = np.array([bool(name.strip()) for name in surfaces.class_names] + [False])
    usable, near = named[ids.clip(-1, len(named) - 1)], np.abs(points) < _FARTHEST_M
    if usable.all() and near.all():
        return points, ids, None
    usable &= near.all(1)
    return points[usable], ids[usable], BAD_SURFACE_POINTS


def usable_contact(
    contact: Contact, settings: FrictionSettings, classes: SurfaceClasses
) -> tuple[Contact, Problem | None]:
    """A copy of the contact with plain arrays, and what is wrong with it."""
    position = np.array(contact.position_odom, float).ravel()
    values = np.array(contact.values, float).ravel()
    contact = Contact(contact.stamp_ns, position, values)
    if len(values) != len(settings.properties):
        return contact, Problem(
            "friction_wrong_length",
            f"Refusing a friction measurement with {len(values)} value(s): the setting "
            f"friction.properties is {settings.properties}. Give it one name for each value, "
            "such as [front_friction, rear_friction].",
        )
    if len(position) != 3 or not (
        np.abs(position).max() < _FARTHEST_M and np.isfinite(values).all()
    ):
        message = f"Refusing the friction measurement {values} at {position}: it is not finite."
        return contact, Problem("friction_not_finite", message)
    if classes.deviations(values.clip(-1e100, 1e100)) > _MAX_DEVIATIONS:
        return contact, Problem(
            "friction_out_of_range",
            f"Refusing the friction measurement {values}: it is over {_MAX_DEVIATIONS} times "
            "friction.prior_stddev from friction.prior_mean. If it is right, change those two.",
        )
    return contact, None


def traction_problem(traction: Traction, columns: list[int]) -> Problem | None:
    if not columns:
        return Problem(
            "no_friction_property",
            "Ignoring slides and lower bounds: no name in friction.properties contains 'friction'.",
        )
    if not (len(traction.path_odom) and np.abs(traction.path_odom).max() < _FARTHEST_M):
        return Problem("friction_not_finite", "Refusing a slide or a lower bound with no place.")
    if not 0 <= traction.friction <= _MOST_FRICTION:
        return Problem(
            "friction_out_of_range",
            f"Refusing the friction coefficient {traction.friction:g} of a slide or a lower "
            f"bound: it should be tangential over normal force, from 0 to {_MOST_FRICTION:g}.",
        )
    return None


def query_points(points_map: ArrayLike) -> Array:
    try:
        points = np.array(points_map, float, order="C", ndmin=2)
    except (TypeError, ValueError):
        raise InputError("A friction query takes points of three numbers each.") from None
    if not points.size:
        return np.zeros((0, 3))
    if points.shape[1:] != (3,):
        raise InputError(f"A friction query takes Nx3 points, not the shape {points.shape}.")
    if len(points) > MAX_QUERY_POINTS:
        raise InputError(
            f"A friction query takes at most {MAX_QUERY_POINTS:,} points, and this one has "
            f"{len(points):,}. Split it."
        )
    if not np.isfinite(points).all():
        first = np.isfinite(points).all(1).argmin()
        raise InputError(f"Point {first} of the friction query is not finite: {points[first]}.")
    return points.clip(-_FARTHEST_M, _FARTHEST_M, out=points)
