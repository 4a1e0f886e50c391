"""What a camera's view shows of an object: whether it is in the image, and not occluded."""

import numpy as np

from semantic_mapping.core.datatypes import View
from semantic_mapping.core.geometry import Array, invert, transform_points

_MIN_RADIUS_M = 0.1
_DEPTH_TOLERANCE = 0.05  # of the range: depth noise, and the coarseness of the view's image
_PROBES = np.array([[0, 0], [-0.5, 0], [0.5, 0], [0, -0.5], [0, 0.5]])  # in radii, on the image


def unoccluded(
    seen: Array, points_base: Array, view: View, sizes_m: Array | None, margins_m: Array
) -> Array:
    """`seen`, less the objects that the depth image shows to be hidden."""
    rows = np.flatnonzero(seen & in_image(points_base, view, np.minimum(margins_m, 0)))
    radii_m = np.full(len(rows), _MIN_RADIUS_M)
    if sizes_m is not None:
        radii_m = np.maximum(radii_m, np.linalg.norm(sizes_m[rows], axis=1) / 2)
    points_sensor, seen = (
        transform_points(invert(view.base_T_sensor), points_base[rows]),
        seen.copy(),
    )
    seen[rows] = _reached(points_sensor, view, radii_m, np.abs(margins_m[rows]))
    return seen


def in_image(points_base: Array, view: View, margins_m: Array) -> Array:
    camera = view.camera
    x, y, z = transform_points(invert(view.base_T_sensor), points_base).T
    # The image's edges, as offsets from the optical axis at each point's depth.
    left, right = (-0.5 - camera.cx) / camera.fx, (camera.width - 0.5 - camera.cx) / camera.fx
    top, bottom = (-0.5 - camera.cy) / camera.fy, (camera.height - 0.5 - camera.cy) / camera.fy
    slack_m = np.minimum.reduce([x - left * z, right * z - x, y - top * z, bottom * z - y])
    return (z > 1e-6) & (slack_m >= margins_m)


def _reached(points_sensor: Array, view: View, radii_m: Array, margins_m: Array) -> Array:
    """Whether most of five rays through each object reach it. A ray without depth does not."""
    camera = view.camera
    z = points_sensor[:, 2:]
    xy = points_sensor[:, None, :2] + _PROBES * radii_m[:, None, None]
    columns = np.rint(xy[..., 0] / z * camera.fx + camera.cx).clip(0, camera.width - 1)
    rows = np.rint(xy[..., 1] / z * camera.fy + camera.cy).clip(0, camera.height - 1)
    depth_m = view.depth_m[rows.astype(int), columns.astype(int)]
    front_m = z * (1 - _DEPTH_TOLERANCE) - (radii_m + margins_m)[:, None]
    return ((depth_m > 0) & (depth_m >= front_m)).mean(axis=1) > 0.5
