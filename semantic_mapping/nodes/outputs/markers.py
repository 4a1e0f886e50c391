"""What RViz draws, besides voxels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from semantic_mapping.classes.palette import class_colour, grip_colours, instance_colours
from semantic_mapping.core.datatypes import Landmarks
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.msg import TrackedObjectArray
from semantic_mapping.nodes.outputs.messages import make_poses, xyz

_WHITE, _GREEN = (255, 255, 255), (60, 255, 90)
_UP = np.array([0.0, 0.0, 1.0])
_LIFT = 0.3 * _UP  # clear of the floor's voxels
_TEXT_M = 0.25
# At the left of mapping.rviz's opening view, and upright in it.
_LEGEND_FOOT, _LEGEND_UP = np.array([-3.7, 5.7, 1.5]), np.array([0.72, 0.0, 0.7])
_MOST_ROUTE_POINTS = 1000
_MOST_DETAILED = 200  # each marker costs rclpy about 0.1 ms


def object_markers(message: TrackedObjectArray) -> MarkerArray:
    """For each mover, its class, its speed and an arrow to where it will be in one second.

    Static objects are labelled by their landmarks. Track ids have their own namespace, and a format
    that differs from landmark ids.
    """
    header, markers = message.header, []
    for item in message.objects[:_MOST_DETAILED]:
        size_m = np.array([item.size.x, item.size.y, item.size.z])
        top = np.array([item.centre.x, item.centre.y, item.centre.z + item.size.z / 2])
        velocity = np.array([item.velocity.x, item.velocity.y, item.velocity.z])
        height_m = _text_height_m(size_m)
        if item.moving:
            colour = instance_colours(np.array([item.instance_id]))[0]
            markers.append(_arrow(header, "velocities", top, top + velocity, colour, height_m / 3))
            text = f"{item.class_name}\n{np.linalg.norm(velocity):.1f}m/s"
            markers.append(make_label(header, "labels", top + 2 * height_m * _UP, text, height_m))
        text = f"track:{item.instance_id}"
        markers.append(make_label(header, "track_ids", top + 4 * height_m * _UP, text, height_m))
    return replacing_all(header, markers)


def landmark_markers(header: Header, landmarks: Landmarks, robot_map: Array) -> MarkerArray:
    """A dot for each landmark; for the nearest, also a label and the 2-sigma ellipsoid."""
    return replacing_all(header, _landmarks(header, landmarks, robot_map))


def hypothesis_markers(
    header: Header,
    weights: Array,
    map_T_base: Array,
    saved: Landmarks | None = None,
    hint: Array | None = None,
) -> MarkerArray:
    """An arrow for each place where the robot may be: the likelier, the thicker.

    Also the `saved` landmarks and route, which help in placing a hint, and the last `hint` pose.
    """
    markers = []
    for i in np.argsort(-weights)[:_MOST_DETAILED]:
        tail, ahead = map_T_base[i, :3, 3] + _LIFT, map_T_base[i, :3, 0]
        width_m = 0.05 + 0.3 * weights[i]
        markers.append(_arrow(header, "hypotheses", tail, tail + ahead, (255, 120, 0), width_m))
        if weights[i] >= 0.01:
            markers.append(make_label(header, "hypotheses", tail + _LIFT, f"{weights[i]:.0%}"))
    if saved is not None:
        markers += _landmarks(header, saved, np.zeros(3) if hint is None else hint[:3, 3])
        if len(saved.route_map):
            route = make_marker(header, "route", Marker.SPHERE_LIST, (0.08,) * 3, _WHITE)
            places = saved.route_map[:: len(saved.route_map) // _MOST_ROUTE_POINTS + 1]
            route.points = [xyz(Point, (x, y, _LIFT[2])) for x, y, _ in places]
            markers.append(route)
    if hint is not None:
        tail = hint[:3, 3] + _LIFT
        markers.append(_arrow(header, "hint", tail, tail + hint[:3, 0], _GREEN, 0.12))
        markers.append(make_label(header, "hint", tail + 2 * _LIFT, "hint\nreceived", rgb=_GREEN))
    return replacing_all(header, markers)


def traction_markers(header: Header, marks: Array) -> MarkerArray:
    """A ball for each slide and a cube for each grip, coloured by friction; the latest labelled."""
    markers = []
    for slid, group, kind in (1, "slid", Marker.SPHERE_LIST), (0, "gripped", Marker.CUBE_LIST):
        if len(own := marks[marks[:, 4] == slid]):
            dots = make_marker(header, group, kind, (0.2,) * 3, _WHITE)
            dots.points = [xyz(Point, row[:3] + _LIFT) for row in own]
            dots.colors = [_rgba(colour) for colour in grip_colours(own[:, 3])]
            markers.append(dots)
    for row in marks[-_MOST_DETAILED // 10 :]:
        text = f"slid:{row[3]:.2f}" if row[4] else f"grip>{row[3]:.2f}"
        markers.append(make_label(header, "labels", row[:3] + 2 * _LIFT, text, 0.15))
    return replacing_all(header, markers)


def robot_arrow(base_frame: str) -> Marker:
    header, half = Header(frame_id=base_frame), np.array([0.4, 0, 0])
    arrow = _arrow(header, "robot", _LIFT - half, _LIFT + half, _GREEN, 0.16)
    arrow.frame_locked = True
    return arrow


def legend(header: Header, colours: Mapping[str, Array], header_T_view: Array) -> list[Marker]:
    """Each name over a ball of its colour. `view` has the map's axes, at the view's centre."""
    markers = []
    for row, (name, colour) in enumerate(reversed(list(colours.items()))):
        heights_m = _TEXT_M * (2.4 * row + np.array([[0.0], [1.1]]))
        place, above = transform_points(header_T_view, _LEGEND_FOOT + heights_m * _LEGEND_UP)
        ball = make_marker(header, "legend", Marker.SPHERE, (_TEXT_M,) * 3, colour)
        ball.pose.position = xyz(Point, place)
        markers += [ball, make_label(header, "legend", above, name)]
    return markers


def _landmarks(header: Header, landmarks: Landmarks, near: Array) -> list[Marker]:
    names, positions = landmarks.best_classes(), landmarks.positions_map
    colours = {name: class_colour(name, landmarks.class_names) for name in set(names)}
    dots = make_marker(header, "landmarks", Marker.SPHERE_LIST, (0.2,) * 3, _WHITE)
    dots.points = [xyz(Point, position) for position in positions]
    dots.colors = [_rgba(colours[name]) for name in names]
    markers = [dots] if names else []
    for i in np.argsort(np.linalg.norm(positions - near, axis=1))[:_MOST_DETAILED]:
        variances, axes = np.linalg.eigh(landmarks.covariances_map[i])
        map_T_ellipsoid = np.eye(4)
        map_T_ellipsoid[:3] = np.c_[axes * np.sign(np.linalg.det(axes)), positions[i]]
        diameters_m = 4 * np.sqrt(np.maximum(variances, 1e-6))
        colour, height_m = colours[names[i]], _text_height_m(landmarks.sizes_m[i])
        ellipsoid = make_marker(header, "uncertainty", Marker.SPHERE, diameters_m, colour, 0.35)
        (ellipsoid.pose,) = make_poses(map_T_ellipsoid[None])
        above = positions[i] + (landmarks.sizes_m[i, 2] / 2 + 1.5 * height_m) * _UP
        text = f"{names[i]}#{landmarks.ids[i]}"
        markers += [ellipsoid, make_label(header, "labels", above, text, height_m)]
    return markers


def _text_height_m(size_m: Array) -> float:
    """Small for a cup and large for a car, so that a room's labels do not hide each other."""
    if not size_m.any():
        return _TEXT_M
    return float(np.interp(size_m.max(), (0.2, 0.5, 2.0, 3.5), (0.12, 0.2, 0.22, 0.375)))


def replacing_all(header: Header, markers: Sequence[Marker]) -> MarkerArray:
    for number, marker in enumerate(markers, 1):
        marker.id = number
    return MarkerArray(markers=[Marker(header=header, action=Marker.DELETEALL), *markers])


def _arrow(header: Header, group: str, tail: Array, tip: Array, rgb: Any, width_m: float) -> Marker:
    arrow = make_marker(header, group, Marker.ARROW, (width_m, 2.5 * width_m, 0), rgb)
    arrow.points = [xyz(Point, tail), xyz(Point, tip)]
    return arrow


def make_label(
    header: Header,
    group: str,
    position: Array,
    text: str,
    height_m: float = _TEXT_M,
    rgb: Any = _WHITE,
) -> Marker:
    label = make_marker(header, group, Marker.TEXT_VIEW_FACING, (0, 0, height_m), rgb)
    # RViz draws a space many letters wide.
    label.pose.position, label.text = xyz(Point, position), text.replace(" ", "_")
    return label


def make_marker(
    header: Header, group: str, kind: int, scale: Any, rgb: Iterable[int], alpha: float = 1.0
) -> Marker:
    size, colour = xyz(Vector3, scale), _rgba(rgb, alpha)
    return Marker(header=header, ns=group, type=kind, scale=size, color=colour)


def _rgba(rgb: Iterable[int], alpha: float = 1.0) -> ColorRGBA:
    red, green, blue = (int(value) / 255 for value in rgb)
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)
