"""Misses count where the detector looks, whichever way it is mounted and the robot is held."""

import numpy as np
import pytest

from benchmarks.simulation.depot import CLASSES, PERIOD_NS, Depot, circuit
from benchmarks.simulation.object_world import feed
from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Detection, Observation
from semantic_mapping.core.geometry import (
    angle_of,
    invert,
    make_pose,
    planar_pose,
    transform_points,
)
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.places.localizer import Localizer
from semantic_mapping.places.objects.relocalizer import Relocalizer
from semantic_mapping.settings import Settings

FRONT = make_pose([0.2, 0, 0], [-0.5, 0.5, -0.5, 0.5])
REAR = planar_pose(0, 0, np.pi) @ FRONT
NEAR = np.array([[3, 1, 0], [4, -2, 0], [5, 2.5, 0], [5.5, -0.5, 0.0]])
FAR = np.column_stack(
    [np.random.default_rng(0).uniform(9, 10, 9), np.linspace(-5, 5, 9), np.zeros(9)]
)


def pitched(angle_rad, height_m):
    return make_pose([0, 0, height_m], [0, np.sin(angle_rad / 2), 0, np.cos(angle_rad / 2)])


def in_view(points_base, mount):
    """Of a detector that sees 80 by 44 degrees, to 12 m."""
    x, y, z = transform_points(invert(mount), points_base).T
    return (abs(x) < 0.84 * z) & (abs(y) < 0.4 * z) & (np.hypot(x, z) < 12)


def look(index, depot, world_T_base, mount, odom_T_world):
    points = transform_points(invert(world_T_base), depot.positions)
    seen = np.flatnonzero(in_view(points, mount))
    detections = [Detection(points[k], {CLASSES[depot.classes[k]]: 0.9}) for k in seen]
    return Observation(index * PERIOD_NS, odom_T_world @ world_T_base, detections, None, mount)


def learnt(mount):
    coverages = Coverages(Settings().detector)
    points = np.random.default_rng(0).uniform(-12, 12, (20000, 3))
    coverages.of(Observation(0, np.eye(4), [], None, mount)).add(points[in_view(points, mount)])
    return coverages


@pytest.mark.parametrize("mount", [FRONT, REAR], ids=["front", "rear"])
@pytest.mark.parametrize(
    ("absent", "world_T_ahead", "localises"),
    [
        (FAR, np.eye(4), False),
        (FAR * [-1, 1, 1], np.eye(4), True),
        (FAR, pitched(0.55, 3.0), False),
        (FAR, pitched(0.85, 3.5), True),
    ],
    ids=["in view", "behind it", "in view from above", "above the view"],
)
def test_absent_landmarks_count_only_in_the_detectors_view(mount, absent, world_T_ahead, localises):
    mapped = Depot(np.r_[NEAR, absent], np.arange(13) % 3, np.zeros(13))
    today = Depot(NEAR, mapped.classes[:4], np.zeros(4))
    world_T_base = world_T_ahead @ FRONT @ invert(mount)
    relocalizer = Relocalizer(Settings(), mapped.landmarks(), learnt(mount))
    for index in range(12):
        observation = look(index, today, world_T_base, mount, np.eye(4))
        found = relocalizer.update(observation)
    assert len(observation.detections) == 4
    assert (found is not None) == localises, relocalizer.status


def flight(start_rad, looks):
    """A circuit between 0.5 and 3.5 m up, pitching by 0.25 rad either way."""
    return [
        pose @ pitched(0.25 * np.sin(k / 5) - 0.2, 2 - 1.5 * np.cos(k / 9))
        for k, pose in enumerate(circuit(7, start_rad, looks, 0.4))
    ]


def test_a_drone_with_a_rear_detector_is_found_in_its_own_map():
    depot, slam = Depot.scattered(np.random.default_rng(0), 45, 26), ObjectSlam(Settings())
    feed(slam, (look(k, depot, pose, REAR, np.eye(4)) for k, pose in enumerate(flight(0, 110))))
    localizer = Localizer(Settings(), {"landmarks": slam.state()})
    assert localizer.saved.coverages.all[0].field_of_view_deg == pytest.approx(85, abs=10)
    route, odom_T_world = flight(2.5, 25), planar_pose(30, -4, 1.0, 7)
    looks = (look(k, depot, pose, REAR, odom_T_world) for k, pose in enumerate(route))
    (found,) = next(filter(None, map(localizer.update, looks)))
    error = invert(route[found.stamp_ns // PERIOD_NS]) @ found.map_T_base
    assert np.linalg.norm(error[:3, 3]) < 0.2 and angle_of(error) < 0.03
