"""All nodes map the demo's drive at its recorded rate, and agree with the offline run."""

import importlib
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from live.harness import ROOT, Client, Launch, cloud_points
from nav2_msgs.msg import CostmapFilterInfo
from nav_msgs.msg import OccupancyGrid, Path
from rcl_interfaces.srv import DescribeParameters
from scipy.spatial import cKDTree
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.msg import LandmarkArray, TrackedObjectArray
from semantic_mapping.simulation.demo_drive import Drive
from semantic_mapping.srv import MapFile, QueryFriction
from semantic_mapping.storage.map_file import load_map

ICE, ROAD, NOWHERE = Drive().world_T_base(5.7)[:3, 3], Drive().world_T_base(2)[:3, 3], (90, 90, 0)
OUTPUTS = {
    "voxels": PointCloud2,
    "obstacles": PointCloud2,
    "objects": TrackedObjectArray,
    "landmarks": LandmarkArray,
    "path": Path,
    "obstacle_grid": OccupancyGrid,
    "local_obstacle_grid": OccupancyGrid,
    "speed_mask": OccupancyGrid,
    "speed_filter_info": CostmapFilterInfo,
}
DISPLAY_TYPES = {
    "PointCloud2": "sensor_msgs",
    "MarkerArray": "visualization_msgs",
    "Path": "nav_msgs",
    "OccupancyGrid": "nav_msgs",
}


def query(client, places, frame=""):
    points = [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in places]
    header = Header(frame_id=frame)
    return client.call(
        QueryFriction, "/semantic_mapping/query_friction", header=header, points=points
    )


def watch_as_rviz(client):
    """Subscribe with each display's topic, type and QoS."""
    config = yaml.safe_load((ROOT / "rviz/mapping.rviz").read_text())
    received = {}
    for display in config["Visualization Manager"]["Displays"]:
        if topic := display.get("Topic"):
            assert topic["Reliability Policy"] == "Reliable"
            name = display["Class"].split("/")[1].replace("Map", "OccupancyGrid")
            kind = getattr(importlib.import_module(f"{DISPLAY_TYPES[name]}.msg"), name)
            latched = topic["Durability Policy"] == "Transient Local"
            received[display["Name"]] = client.listen(kind, topic["Value"], latched)
    return received


@pytest.fixture(scope="module")
def live(drive, tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("live"), SimpleNamespace()
    with Launch(folder, params_file=drive.config) as launch, Client() as client:
        launch.wait_until_ready()
        for name, kind in OUTPUTS.items():
            setattr(seen, name, client.listen(kind, f"/semantic_mapping/{name}", latched=True))
        seen.tf = client.listen(TFMessage, "/tf", keep=lambda message: message.transforms[0])
        seen.diagnostics = client.listen(DiagnosticArray, "/diagnostics")
        client.spin_while_running(launch.play(drive.bag))
        seen.displays = watch_as_rviz(client)
        client.spin_for(4)
        seen.in_map = query(client, [ICE, ROAD, NOWHERE])
        seen.under_robot = query(client, [(0, 0, 0)], "base_link")
        seen.refusals = query(client, [ICE], "mars"), query(client, [(np.nan, 0, 0)])
        seen.saves = [
            client.call(MapFile, "/semantic_mapping/save_map", path=str(path))
            for path in (folder / "saved.smap", drive.config / "saved.smap")
        ]
        service = "/occupancy_node/describe_parameters"
        seen.described = client.call(DescribeParameters, service, names=["sensor.max_range_m"])
        seen.exits, seen.launch = launch.interrupt(), launch
    return seen


def test_voxels_match_the_offline_run(live, drive):
    assert live.voxels[-1].header.frame_id == "odom"
    online, offline = (
        cloud_points(live.voxels[-1]),
        np.load(drive.out / "snapshots/000239.npz")["xyz"],
    )
    # Each centre lies in a voxel of the other map. Scan matching offsets the two lattices.
    assert (cKDTree(offline).query(online, p=np.inf)[0] < 0.1).mean() > 0.9
    assert (cKDTree(online).query(offline, p=np.inf)[0] < 0.1).mean() > 0.9


def test_landmarks_match_the_offline_run(live, drive):
    online = live.landmarks[-1].landmarks
    offline = drive.results.landmarks
    tree = cKDTree(offline.positions_map)
    distances_m, nearest = tree.query([(m.position.x, m.position.y, m.position.z) for m in online])
    assert abs(len(online) - len(offline.ids)) <= 1
    assert np.median(distances_m) < 0.15
    same = [m.class_name == offline.best_classes()[i] for m, i in zip(online, nearest, strict=True)]
    assert np.mean(same) > 0.9
    assert np.nanmedian([m.persistence for m in online]) > 0.5


def test_the_barrel_that_was_taken_is_retired(live):
    def has_barrel(message):
        return any(np.hypot(m.position.x - 10.0, m.position.y - 4.5) < 1 for m in message.landmarks)

    assert any(map(has_barrel, live.landmarks))
    assert not has_barrel(live.landmarks[-1])


def test_map_to_odom_takes_out_the_drift(live, drive):
    correction, robot = (
        [link.transform for link in live.tf if link.header.frame_id == parent][-1]
        for parent in ("map", "odom")
    )
    turn = np.exp(2j * np.arctan2(correction.rotation.z, correction.rotation.w))
    in_odom = complex(robot.translation.x, robot.translation.y)
    in_map = complex(correction.translation.x, correction.translation.y) + turn * in_odom
    offline = complex(*drive.results.map_T_base[-1, :2, 3])
    assert abs(in_map - offline) < 0.15 < abs(in_odom - offline)
    end = live.path[-1].poses[-1].pose.position
    assert abs(complex(end.x, end.y) - offline) < 0.15


def test_the_car_ahead_is_tracked(live):
    speeds = [
        np.hypot(item.velocity.x, item.velocity.y)
        for message in live.objects
        for item in message.objects
        if item.moving and item.class_name == "car"
    ]
    assert np.median(speeds) == pytest.approx(3.1, abs=0.3)


def test_friction_matches_the_offline_run(live, drive):
    offline = FrictionMap.from_state(load_map(drive.map)["friction"]).query([ICE, ROAD])
    ice, road, nowhere = live.in_map.estimates
    assert live.in_map.success
    assert (ice.class_name, road.class_name) == ("ice", "road")
    assert [ice.mean[0], road.mean[0]] == pytest.approx(offline.mean[:, 0], abs=0.03)
    assert (ice.observed, road.observed, nowhere.observed) == (True, True, False)
    assert live.under_robot.estimates[0].observed


def test_bad_queries_say_why(live):
    unknown_frame, not_finite = live.refusals
    assert not unknown_frame.success and "mars" in unknown_frame.message
    assert not not_finite.success and "finite" in not_finite.message


def test_nav2_gets_what_it_needs(live):
    def cell(grid, place):
        corner = grid.info.origin.position
        column, row = (
            np.subtract(place[:2], (corner.x, corner.y)) // grid.info.resolution
        ).tolist()
        return grid.data[int(row) * grid.info.width + int(column)]

    (info,), mask, grid = live.speed_filter_info, live.speed_mask[-1], live.obstacle_grid[-1]
    for message in (mask, grid):
        assert (message.header.frame_id, message.info.origin.orientation.w) == ("map", 1)
        assert len(message.data) == message.info.width * message.info.height
    assert set(grid.data) == {-1, 0, 100}
    assert (cell(grid, ROAD), min(mask.data)) == (0, 0)
    assert (info.type, info.filter_mask_topic) == (1, "/semantic_mapping/speed_mask")
    assert 0 < cell(mask, ICE) * info.multiplier + info.base < 60
    obstacles, stamp = cloud_points(live.obstacles[-1]), live.obstacles[-1].header.stamp
    # The grid of that frame: later ones follow the corrections, which the cloud does not.
    local = next(grid for grid in live.local_obstacle_grid if grid.header.stamp == stamp)
    assert np.median(obstacles[:, 2]) > 0.5  # most voxels are ground
    assert local.header.frame_id == live.obstacles[-1].header.frame_id == "odom"
    # Scan matching turns the window against `odom`, so its far corners lie outside the grid.
    corner, side_m = local.info.origin.position, local.info.width * local.info.resolution
    offsets_m = obstacles[:, :2] - (corner.x, corner.y)
    inside = obstacles[((offsets_m > 0) & (offsets_m < side_m)).all(1)]
    assert len(inside) > 0.8 * len(obstacles)
    assert np.mean([cell(local, point) == 100 for point in inside]) > 0.99
    assert local.data.count(100) < len(obstacles)


def test_every_rviz_display_gets_messages(live):
    assert len(live.displays) > 8
    assert [name for name, received in live.displays.items() if not received] == []


def test_diagnostics_cover_inputs_and_stages(live):
    figures = {
        status.name: {item.key: item.value for item in status.values}
        for message in live.diagnostics
        for status in message.status
    }
    assert {"rate_hz", "age_s", "stamp_offset_s", "drops"} <= figures["/ingest_node: depth"].keys()
    for node in ("ingest", "occupancy", "landmark", "persistence", "friction"):
        assert float(figures[f"/{node}_node: stage"]["median_ms"]) > 0


def test_settings_are_described_parameters(live):
    (descriptor,) = live.described.descriptors
    assert descriptor.read_only and descriptor.description.endswith("[m]")


def test_the_service_and_ctrl_c_save_the_whole_map(live, drive):
    good, bad = live.saves
    assert good.success and not bad.success and "Cannot save" in bad.message
    for path in (live.launch.folder / "saved.smap", live.launch.autosave):
        states = load_map(path)
        assert states.keys() == load_map(drive.map).keys()
        assert len(saved_landmarks(states["landmarks"]).ids) == len(live.landmarks[-1].landmarks)


def test_ctrl_c_ends_every_node_cleanly(live):
    assert len(live.exits) == 6 and set(live.exits.values()) == {0}
    for name in live.exits:
        assert "Traceback" not in live.launch.log(name)
