"""Voxels as RViz should draw them: at their own size, with no ceiling, and with a legend.

RViz takes a cloud's box size from its configuration, whereas a marker brings its own.
"""

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from semantic_mapping.classes.palette import colour_table, semantic_colours
from semantic_mapping.core.ceiling import overhead
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.voxels import select
from semantic_mapping.nodes.outputs.markers import legend, make_marker, replacing_all, robot_arrow
from semantic_mapping.nodes.outputs.messages import make_poses, xyz

_MOST_CUBES = 400_000  # 10 to 16 MB a message
_MOST_IN_LEGEND = 10
_POINT_PLACEHOLDER = np.array([1e30, 2e30, 3e30])
_COLOUR_PLACEHOLDER = np.array([1e30, 2e30, 3e30, 4e30], np.float32)


def local_cubes(
    header: Header,
    voxels: Voxels,
    header_T_voxels: Array,
    map_T_voxels: Array,
    sensor: Array,
    base_frame: str,
) -> bytes:
    """The local map, with the robot and a legend beside it. `sensor` is in the voxels' frame."""
    # RViz drops a marker whose transform has yet to come. With no stamp, it takes the latest.
    header, voxels = Header(frame_id=header.frame_id), _in_sight(voxels, sensor)
    # RViz's view follows the robot, but keeps the map's axes.
    voxels_T_view = invert(map_T_voxels)
    voxels_T_view[:3, 3] = sensor
    names = legend(header, _commonest(voxels), header_T_voxels @ voxels_T_view)
    robot = robot_arrow(base_frame)
    return _serialised(header, voxels, header_T_voxels, voxels.size_m, [robot, *names])


def lasting_cubes(header: Header, voxels: Voxels, sensor_map: Array | None) -> bytes:
    """The whole map. Before localisation there is no sensor pose, so it carries the legend."""
    voxels, beside = _in_sight(voxels, sensor_map), []
    if sensor_map is None and len(voxels.centres):
        beside = legend(header, _commonest(voxels), np.eye(4))
    # The cubes are a little smaller than the local map's, to avoid z-fighting.
    return _serialised(header, voxels, np.eye(4), 0.9 * voxels.size_m, beside)


def _in_sight(voxels: Voxels, sensor: Array | None) -> Voxels:
    rows = np.flatnonzero(~overhead(voxels, -np.inf if sensor is None else sensor[2]))
    if len(rows) > _MOST_CUBES:
        if sensor is None:
            rows = np.random.default_rng(0).choice(rows, _MOST_CUBES, replace=False)
        else:
            distances_m = np.linalg.norm(voxels.centres[rows] - sensor, axis=1)
            rows = rows[np.argpartition(distances_m, _MOST_CUBES)[:_MOST_CUBES]]
    return select(voxels, rows)


def _commonest(voxels: Voxels) -> dict[str, Array]:
    """The colours of the classes with the most voxels, in a stable order."""
    names, table = voxels.class_names, colour_table(tuple(voxels.class_names))
    counts = np.bincount(np.minimum(voxels.class_ids, len(names)))[: len(names)]
    shown = np.sort(np.argsort(-counts)[:_MOST_IN_LEGEND])
    return {names[i]: table[i] for i in shown if counts[i] and names[i]}


def _serialised(
    header: Header, voxels: Voxels, header_T_voxels: Array, size_m: float, others: list[Marker]
) -> bytes:
    """A MarkerArray with a namespace for each class, which RViz gives a check box.

    rclpy would take seconds to build this many points. So each list is serialised with one
    placeholder, which the points' own bytes then replace.
    """
    names, colours = dict(enumerate(voxels.class_names)), semantic_colours(voxels)
    (pose,), lists, contents = make_poses(header_T_voxels[None]), [], []
    for class_id in np.unique(voxels.class_ids).tolist():
        rows = np.flatnonzero(voxels.class_ids == class_id)
        group = names.get(class_id) or "no class"
        cubes = make_marker(header, group, Marker.CUBE_LIST, (size_m,) * 3, colours[rows[0]])
        cubes.pose, cubes.points = pose, [xyz(Point, _POINT_PLACEHOLDER)]
        contents.append((_POINT_PLACEHOLDER, voxels.centres[rows]))
        if class_id == UNLABELLED and voxels.colours[rows].any():
            r, g, b, a = _COLOUR_PLACEHOLDER.tolist()
            cubes.colors = [ColorRGBA(r=r, g=g, b=b, a=a)]
            rgba = np.c_[colours[rows] / 255, np.ones(len(rows))]
            contents.append((_COLOUR_PLACEHOLDER, rgba))
        lists.append(cubes)
    return _filled(serialize_message(replacing_all(header, lists + others)), contents)


def _filled(message: bytes, contents: list[tuple[Array, Array]]) -> bytes:
    """Expand each placeholder. Items are multiples of 8 bytes, so CDR's padding stays valid."""
    parts, start = [], 0
    for placeholder, items in contents:
        at = message.index(placeholder.tobytes(), start)
        length, data = np.uint32(len(items)), items.astype(placeholder.dtype)
        parts += [message[start : at - length.nbytes], length.tobytes(), data.tobytes()]
        start = at + placeholder.nbytes
    return b"".join([*parts, message[start:]])
