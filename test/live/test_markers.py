"""What RViz is given to draw."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Point, Vector3
from live.harness import ROOT
from rclpy.serialization import deserialize_message
from rooms import room
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from semantic_mapping.classes.palette import class_colour
from semantic_mapping.core.datatypes import UNLABELLED, Landmarks
from semantic_mapping.core.geometry import make_pose, planar_pose, transform_points
from semantic_mapping.core.voxels import select
from semantic_mapping.msg import TrackedObject, TrackedObjectArray
from semantic_mapping.nodes.outputs import cubes, markers
from semantic_mapping.nodes.outputs.messages import make_header

HEADER = make_header("map", 5)
RVIZ = yaml.safe_load((ROOT / "rviz/mapping.rviz").read_text())["Visualization Manager"]
CAR = Landmarks(
    np.array([4]),
    np.ones((1, 3)),
    0.01 * np.eye(3)[None],
    np.ones((1, 1)),
    ("car",),
    np.array([[4, 2, 1.5]]),
    np.zeros(1),
    np.array([[0, 0, 0], [1, 0, 0.0]]),
)


def by_namespace(message):
    if isinstance(message, bytes):
        message = deserialize_message(message, MarkerArray)
    assert message.markers[0].action == Marker.DELETEALL
    assert len({(m.ns, m.id) for m in message.markers}) == len(message.markers)
    groups = {}
    for marker in message.markers[1:]:
        groups.setdefault(marker.ns, []).append(marker)
    return groups


def points_of(marker):
    p, q = marker.pose.position, marker.pose.orientation
    pose = make_pose(np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w]))
    return transform_points(pose, np.array([(p.x, p.y, p.z) for p in marker.points]))


def rgb(colour):
    return tuple(round(255 * value) for value in (colour.r, colour.g, colour.b))


@pytest.mark.parametrize(("size_m", "frame"), [(0.1, "odom"), (0.2, "robot_1/odom")])
def test_cubes_have_the_voxels_size_place_and_colour_and_no_ceiling(size_m, frame):
    voxels, odom_T_voxels = room(size_m), planar_pose(3, -2, 0.7, 0.1)
    header = make_header(frame, 5)
    message = cubes.local_cubes(header, voxels, odom_T_voxels, np.eye(4), np.ones(3), "base")
    groups = by_namespace(message)
    (table,), (rest,) = groups["table"], groups["no class"]
    assert (table.type, table.scale.x, table.header.frame_id) == (Marker.CUBE_LIST, size_m, frame)
    assert table.header.stamp.nanosec == 0  # drawn with the latest transform
    expected = transform_points(odom_T_voxels, voxels.centres[voxels.class_ids == 1])
    assert points_of(table) == pytest.approx(expected)
    assert rgb(table.color) == class_colour("table")
    assert {rgb(colour) for colour in rest.colors} == {(90, 60, 30)}
    assert len(rest.colors) == len(rest.points)
    assert 2.0 < points_of(rest)[:, 2].max() < 2.5 < voxels.centres[:, 2].max()
    entries = zip(groups["legend"][::2], groups["legend"][1::2], strict=True)
    assert {label.text: rgb(ball.color) for ball, label in entries} == {
        name: class_colour(name) for name in ("floor", "table")
    }
    (robot,) = groups["robot"]
    assert robot.frame_locked and robot.header.frame_id == "base"


@pytest.mark.parametrize("yaw", [0, 2, -1])
def test_the_legend_stands_upright_at_the_left_of_the_opening_view(yaw):
    voxels, sensor = room(0.2), np.array([30, -8, 1.0])
    voxels.class_names = tuple(f"class {i}" for i in range(12))
    voxels.class_ids[:] = np.arange(len(voxels.class_ids)) % 12
    odom_T_voxels, map_T_voxels = planar_pose(3, -2, 0.7, 0), planar_pose(5, 1, yaw, 0)
    message = cubes.local_cubes(HEADER, voxels, odom_T_voxels, map_T_voxels, sensor, "base")
    places = [m.pose.position for m in by_namespace(message)["legend"]]
    map_T_odom = map_T_voxels @ np.linalg.inv(odom_T_voxels)
    places_map = transform_points(map_T_odom, np.array([(p.x, p.y, p.z) for p in places]))
    view = RVIZ["Views"]["Current"]
    map_T_camera = planar_pose(*transform_points(map_T_voxels, sensor)[:2], view["Yaw"] + np.pi, 0)
    map_T_camera[:3, :3] = (
        map_T_camera[:3, :3] @ Rotation.from_euler("y", view["Pitch"]).as_matrix()
    )
    map_T_camera[:3, 3] -= view["Distance"] * map_T_camera[:3, 0]
    ahead, left, up = transform_points(np.linalg.inv(map_T_camera), places_map).T
    half_height = ahead * np.tan(np.pi / 8)  # RViz's field of view
    assert len(places) == 20 and np.all(np.abs(up) < 0.9 * half_height)
    assert left / half_height == pytest.approx(1, abs=0.1) and np.ptp(left / half_height) < 0.02


def test_furniture_has_smaller_labels_than_a_car():
    def height_m(*size_m):
        landmarks = replace(CAR, sizes_m=np.array([size_m]))
        (label,) = by_namespace(markers.landmark_markers(HEADER, landmarks, np.zeros(3)))["labels"]
        return label.scale.z

    cup, chair, table = height_m(0.1, 0.1, 0.1), height_m(0.5, 0.5, 0.9), height_m(1.8, 1, 0.7)
    assert cup < chair <= table < 1.2 * chair < height_m(4, 2, 1.5)


def test_a_saved_map_has_its_own_legend_and_an_empty_one_clears_the_view():
    voxels = room(0.2)
    assert "legend" in by_namespace(cubes.lasting_cubes(HEADER, voxels, None))
    assert "legend" not in by_namespace(cubes.lasting_cubes(HEADER, voxels, np.ones(3)))
    assert not by_namespace(cubes.lasting_cubes(HEADER, select(voxels, np.s_[:0]), None))
    voxels.class_ids[:] = UNLABELLED
    assert by_namespace(cubes.lasting_cubes(HEADER, voxels, None)).keys() == {"no class"}


def test_a_parked_car_has_one_label_and_track_ids_look_unlike_landmark_ids():
    parked = TrackedObject(instance_id=3, class_name="car", centre=Point(x=1.0, y=1.0, z=1.0))
    mover = TrackedObject(instance_id=5, class_name="car", velocity=Vector3(x=3.0), moving=True)
    tracks = by_namespace(markers.object_markers(TrackedObjectArray(objects=[parked, mover])))
    assert [m.text for m in tracks["labels"]] == ["car\n3.0m/s"]
    assert [m.text for m in tracks["track_ids"]] == ["track:3", "track:5"]
    (label,) = by_namespace(markers.landmark_markers(HEADER, CAR, np.zeros(3)))["labels"]
    assert label.text == "car#4" and label.pose.position.z > 1.75  # above its roof


def test_rviz_opens_on_classes_with_the_path_in_sight():
    shown = {d["Topic"]["Value"].split("/")[1]: d for d in RVIZ["Displays"][1:] if d["Enabled"]}
    assert {"voxel_markers", "static_voxel_markers", "hypotheses"} <= shown.keys()
    assert not [d["Name"] for d in shown.values() if "PointCloud2" in d["Class"]]  # of fixed size
    assert shown["object_markers"]["Namespaces"] == {"track_ids": False}
    assert shown["path"]["Offset"]["Z"] > 0.2 and shown["path"]["Line Style"] == "Billboards"


def test_a_search_shows_the_saved_landmarks_and_route_and_the_hint():
    hint = planar_pose(2, 3, np.pi / 2, 0)
    message = markers.hypothesis_markers(HEADER, np.ones(1), np.eye(4)[None], CAR, hint)
    groups = by_namespace(message)
    assert [m.text for m in groups["labels"]] == ["car#4"]
    assert len(groups["route"][0].points) == 2
    assert points_of(groups["hint"][0])[:, :2] == pytest.approx(np.array([[2, 3], [2, 4]]))
