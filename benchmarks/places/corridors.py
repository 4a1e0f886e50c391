"""The buildings of benchmarks/scenes/office.py as frames and maps, with no bag in between."""

import sys
from functools import cache

import numpy as np

from benchmarks.paths import SCENES
from semantic_mapping.core.datatypes import UNLABELLED, Camera, Frame, Voxels
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.places.shape.submaps import SubmapBuilder
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import as_state, on_lattice

sys.path.insert(0, str(SCENES))
import office

LAP_M = office.LAP
CAMERA = Camera(64, 48, 44.0, 44.0, 31.5, 23.5)  # office.py's view, with fewer pixels
BASE_T_SENSOR = office.CAMERA @ office.world.OPTICAL
RANGE_M = 8.0
_V, _U = np.indices((CAMERA.height, CAMERA.width)).reshape(2, -1)
_RAYS = np.array([(_U - CAMERA.cx) / CAMERA.fx, (_V - CAMERA.cy) / CAMERA.fy, np.ones(len(_U))])


@cache
def building(seed):
    return office.building(np.random.default_rng(seed))


def on_route(distance_m):
    """The base's true pose, so far round the ring."""
    weave = planar_pose(0, 0, 0.05 * np.cos(0.5 * distance_m))
    return office.on_route(distance_m, 0.2 + 0.1 * np.sin(0.5 * distance_m)) @ weave


def photograph(boxes, time_s, world_T_base, odom_T_base):
    """An unlabelled depth image, with office.py's noise."""
    pose = world_T_base @ BASE_T_SENSOR
    corners = np.array([(box.low, box.high) for box in boxes]) - pose[:3, 3]
    gaps_m = np.linalg.norm(np.maximum(np.maximum(corners[:, 0], -corners[:, 1]), 0), axis=1)
    is_ahead = (corners * pose[:3, 2]).max(1).sum(1) > 0
    corners = corners[is_ahead & (gaps_m < RANGE_M), :, :, None].astype(np.float32)
    lengths = corners / (pose[:3, :3] @ _RAYS + 1e-9).astype(np.float32)
    enter, leave = lengths.min(1).max(1), lengths.max(1).min(1)
    depth_m = np.where((enter > 0) & (enter <= leave), enter, np.inf).min(0)
    depth_m[depth_m > RANGE_M] = 0
    noise = np.random.default_rng(round(100 * time_s)).normal(size=len(depth_m))
    depth_m += noise * (0.002 + 0.002 * depth_m**2) * (depth_m > 0)
    depth_m = depth_m.reshape(CAMERA.height, CAMERA.width)
    labels = np.full(depth_m.shape, UNLABELLED, np.uint16), np.zeros(depth_m.shape, np.int32)
    return Frame(round(time_s * 1e9), odom_T_base @ BASE_T_SENSOR, *labels, (), CAMERA, depth_m)


class Wheels:
    """Odometry that adds a slip to each step."""

    def __init__(self, slip):
        self._slip, self._odom_T_world = slip, np.eye(4)

    def __call__(self, world_T_base):
        odom_T_base = self._odom_T_world @ world_T_base @ self._slip
        self._odom_T_world = odom_T_base @ invert(world_T_base)
        return odom_T_base


def frames(scene, distances_m, odometry=lambda pose: pose, start_s=1.0):
    """Each frame of a drive at 5 Hz, with the true pose and the odometry's.

    `scene` is a building's seed, which brings its two walkers, or a list of boxes.
    """
    for index, distance_m in enumerate(distances_m):
        truth, time_s, boxes = on_route(distance_m), start_s + index / 5, scene
        if isinstance(scene, int):
            boxes = office.around(building(scene), time_s, truth[:3, 3])
        odom_T_base = odometry(truth)
        yield photograph(boxes, time_s, truth, odom_T_base), truth, odom_T_base


def submaps(*drive):
    """The submaps of those `frames`, each with its true pose."""
    builder = SubmapBuilder(Settings())
    for frame, truth, odom_T_base in frames(*drive):
        if submap := builder.update(frame, odom_T_base):
            yield submap, truth


def saved_map(scene, distances_m=None, size_m=0.05):
    """The sections of a map that has voxels and no landmarks, in the building's frame."""
    boxes, points = building(scene) if isinstance(scene, int) else scene, []
    for frame, _, _ in frames(
        boxes, np.arange(0, LAP_M, 0.4) if distances_m is None else distances_m
    ):
        depth_m = frame.depth_m.ravel()
        near = (depth_m > 0) & (depth_m < 5)
        points.append(transform_points(frame.odom_T_sensor, (_RAYS * depth_m).T[near]))
    points = np.concatenate(points)
    labels = np.full(len(points), UNLABELLED, np.uint16), np.zeros(len(points), np.int32)
    voxels = Voxels(points, *labels, np.zeros((len(points), 3), np.uint8), (), size_m)
    return {"static_map": as_state(on_lattice(voxels, size_m))}


def record(folder, drive):
    """Write `frames` to folder/bag."""
    bag = office.world.Bag()
    bag.mount("camera_optical", BASE_T_SENSOR)
    for frame, _, odom_T_base in drive:
        bag.odometry(frame.stamp_ns / 1e9, odom_T_base)
        bag.depth(
            frame.stamp_ns / 1e9, frame.depth_m, focal=CAMERA.fx, centre=(CAMERA.cx, CAMERA.cy)
        )
        camera_info = bag.rows[-1][2]
        camera_info.height, camera_info.width = frame.depth_m.shape
    bag.save(folder)
    return folder / "bag"


def carried(seed, before_m, after_m):
    """The `frames` of two drives, with a jump between them that the odometry does not show."""
    odom_T_world = invert(on_route(before_m[0]))
    yield from frames(seed, before_m, lambda pose: odom_T_world @ pose)
    odom_T_world = odom_T_world @ on_route(before_m[-1]) @ invert(on_route(after_m[0]))
    yield from frames(seed, after_m, lambda pose: odom_T_world @ pose, 1 + len(before_m) / 5)
