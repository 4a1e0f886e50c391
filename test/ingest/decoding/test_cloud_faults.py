"""Each form of cloud and each fault of a LiDAR gives the true surfaces."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from decoding_scenes import Sensor, cloud, off_surfaces_m, pinhole, rays_of, still_view, view
from input_messages import START_NS, make, stamped
from rosbags.typesys import Stores, get_typestore

from benchmarks.scenes.field_cases import (
    CAMERA,
    FLOOR,
    LIDAR,
    OPTICAL,
    ROOM,
    Box,
    cast,
    drive,
    moved,
    pose,
    sweep,
)
from semantic_mapping.ingest.decoding.clouds import read_cloud, scan_misses, sweep_end_ns
from semantic_mapping.offline.bags.livox import read_custom_msg
from semantic_mapping.offline.bags.message_types import typestore

SMALL = pinhole(80, 60)


def turning(t):
    return pose(0.5 * t, yaw=1.5 * t) @ LIDAR


RAYS, RANGES_M, TIMES_S = sweep(turning, duration_s=0.1)
SKEWED = RAYS * RANGES_M[:, None]
IS_HIT = np.isfinite(RANGES_M)


def scan(base, boxes=ROOM):
    rays = RAYS[::3]
    world_T_lidar = base @ LIDAR
    return rays * cast(boxes, world_T_lidar[:3, 3], rays @ world_T_lidar[:3, :3].T)[0][:, None]


def livox():
    kind, rows = "livox_ros_driver2/CustomPoint", np.c_[SKEWED, TIMES_S][IS_HIT][::20]
    points = [make(kind, x=x, y=y, z=z, offset_time=round(t * 1e9)) for x, y, z, t in rows]
    return stamped("livox_ros_driver2/CustomMsg", 0, "lidar", timebase=START_NS, points=points)


def old_cloud():
    rows = np.c_[SKEWED, TIMES_S][IS_HIT][::20]
    points = [make("geometry_msgs/Point32", x=x, y=y, z=z) for x, y, z, _ in rows]
    channel = make("sensor_msgs/ChannelFloat32", name="stamps", values=rows[:, 3].astype("f4"))
    return stamped("sensor_msgs/PointCloud", 0, "lidar", points=points, channels=[channel])


def laser_scan():
    angles, poses = np.radians(np.arange(360.0)), [turning(i / 3600) for i in range(360)]
    rays = [x[:3, :3] @ (np.cos(a), np.sin(a), 0) for a, x in zip(angles, poses, strict=True)]
    ranges = cast(ROOM, np.array(poses)[:, :3, 3], np.array(rays))[0].clip(0, 7).astype("f4")
    steps = {"angle_increment": angles[1], "time_increment": 1 / 3600}
    return stamped("sensor_msgs/LaserScan", 0, "lidar", ranges=ranges, range_max=7.0, **steps)


SWEEPS = {
    "Velodyne": lambda: cloud(SKEWED, time=TIMES_S.astype("f4")),
    "Ouster": lambda: cloud(SKEWED, t=(TIMES_S * 1e9).astype("u4")),
    "Hesai": lambda: cloud(SKEWED, timestamp=np.where(IS_HIT, TIMES_S + START_NS / 1e9, 0)),
    "Livox": lambda: cloud(SKEWED, timestamp=TIMES_S * 1e9 + START_NS),
    "own clock": lambda: cloud(SKEWED, timestamp=TIMES_S + 512),
    "CustomMsg": livox,
    "PointCloud": old_cloud,
    "LaserScan": laser_scan,
}


@pytest.mark.parametrize("driver", SWEEPS)
def test_sweeps_are_deskewed(driver):
    message = SWEEPS[driver]()

    def error_m(settings):
        decoded = Sensor(settings, LIDAR).cloud(message, pose_at=lambda ns: turning(ns / 1e9))
        return off_surfaces_m(decoded.frame).max()

    assert error_m({}) < 0.002 and error_m({"sensor.deskew": False}) > 0.3
    assert sweep_end_ns(message) == pytest.approx(1e8, rel=0.01)


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("frame", ["", "abc", "livox", "livox_frame"])
def test_a_bags_livox_points_are_read_as_one_array(ros1, frame):
    store, message = get_typestore(Stores.ROS1_NOETIC) if ros1 else typestore(), livox()
    kind, message.header.frame_id = message.__msgtype__, frame
    if ros1:
        store.register({x: typestore().fielddefs[x] for x in (kind, kind[:-3] + "Point")})
        message.header = make("std_msgs/Header", store, stamp=message.header.stamp, frame_id=frame)
    data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kind)
    read = partial(store.deserialize_ros1 if ros1 else store.deserialize_cdr, typename=kind)
    quick = read_custom_msg(bytes(data), ros1, read)
    assert isinstance(quick.points, np.ndarray) and quick.header.frame_id == frame
    assert np.array_equal(read_cloud(quick).points, read_cloud(message).points)
    np.testing.assert_allclose(read_cloud(quick).times_s, read_cloud(message).times_s, atol=1e-7)


def test_a_sweep_that_is_stamped_at_its_end():
    message, base = cloud(SKEWED, time=(TIMES_S - 0.1).astype("f4")), pose(0.05, yaw=0.15)
    frame = Sensor(mount=LIDAR).cloud(message, base, lambda ns: turning(0.1 + ns / 1e9)).frame
    assert off_surfaces_m(frame).max() < 0.002 and sweep_end_ns(message) == 0


def test_equal_point_times_mean_one_instant():
    message = cloud(SKEWED, time=np.zeros(len(SKEWED), "f4"))
    assert read_cloud(message).times_s is None and sweep_end_ns(message) == 0


@pytest.mark.parametrize("rays", [RAYS, RAYS[::32] * (1, 1, 0) / np.cos(np.radians(25))])
@pytest.mark.parametrize("limit_m", [3.5, 6])
def test_misses_at_the_greatest_range(rays, limit_m):
    range_m = cast(ROOM, LIDAR[:3, 3], rays)[0]
    frame = Sensor(mount=LIDAR).cloud(cloud(rays * np.fmin(range_m, limit_m)[:, None])).frame
    assert off_surfaces_m(frame).max() < 0.002
    assert len(frame.points_sensor) >= np.sum(range_m < limit_m - 0.01)


def test_the_farthest_ring_on_a_floor_is_no_miss():
    points = scan(pose(), [FLOOR._replace(low=(-20, -20, -1), high=(20, 20, 0))])
    points = points[np.linalg.norm(points, axis=1) < 15]
    assert len(Sensor(mount=LIDAR).cloud(cloud(points)).frame.points_sensor) == len(points)


def test_misses_in_a_cameras_cloud():
    sensor = Sensor()
    for t in (0, 0.1, 0.2):
        depth_m = view(SMALL, drive(t) @ CAMERA)[0]
        points = rays_of(SMALL) * np.where(depth_m > 0, depth_m, 5).clip(0, 5)[..., None]
        frame = sensor.cloud(cloud(points.reshape(-1, 3), "camera_optical"), drive(t)).frame
    assert off_surfaces_m(frame).max() < 0.002


@pytest.mark.parametrize("ring_by_ring", [True, False])
def test_mixed_returns_in_an_organised_lidars_rings(ring_by_ring):
    rays, range_m, _ = sweep(lambda _: pose(2) @ LIDAR)
    range_m = range_m.reshape(360, 32)
    beside = np.roll(range_m, -1, 0)
    mixed = np.where(np.abs(beside - range_m) > 0.8, (range_m + beside) / 2, range_m)

    def decoded(range_m, settings=None):
        points = rays.reshape(360, 32, 3) * range_m[..., None]
        points = points.swapaxes(0, 1) if ring_by_ring else points
        message = cloud(points.reshape(-1, 3), height=len(points))
        return Sensor(settings, LIDAR).cloud(message, pose(2)).frame

    kept = decoded(mixed, {"sensor.remove_flying_pixels": False})
    assert np.sum(off_surfaces_m(decoded(mixed)) > 0.2) < 0.1 * np.sum(off_surfaces_m(kept) > 0.2)
    assert len(decoded(range_m).points_sensor) == np.isfinite(range_m).sum()


def test_flying_pixels_in_an_organised_cloud():
    depth_m = still_view(SMALL)[0].copy()
    rows, columns = np.nonzero(
        (np.abs(np.diff(depth_m)) > 1) & (depth_m[:, 1:] * depth_m[:, :-1] > 0)
    )
    depth_m[rows, columns] = (depth_m[rows, columns] + depth_m[rows, columns + 1]) / 2
    points = (rays_of(SMALL) * depth_m[..., None]).reshape(-1, 3)
    strays = [
        np.sum(off_surfaces_m(Sensor().cloud(cloud(points, "optical", height)).frame) > 0.2)
        for height in (60, 1)
    ]
    assert strays[0] < 0.1 * strays[1]


@pytest.mark.parametrize("pitch", [-0.4, 0, 0.15, 0.8, 1.3])
@pytest.mark.parametrize("frame", ["camera_optical", "camera_link"])
@pytest.mark.parametrize("x_ahead", [True, False])
def test_a_cameras_cloud_in_either_axes(pitch, frame, x_ahead):
    body, is_optical = pose(2, z=1, pitch=pitch), "optical" in frame
    points = (rays_of(SMALL) * view(SMALL, body)[0][..., None]).reshape(-1, 3)
    sensor = Sensor(mount=body @ OPTICAL if is_optical else body)
    decoded = sensor.cloud(cloud(moved(OPTICAL, points) if x_ahead else points, frame))
    assert off_surfaces_m(decoded.frame).max() < 0.002
    assert ("sensor.cloud_axes" in sensor.said) == (not is_optical and not x_ahead)


def test_an_optical_frame_of_any_name_and_a_sensor_that_does_look_up():
    message = cloud((rays_of(SMALL) * still_view(SMALL)[0][..., None]).reshape(-1, 3), "kinect")
    assert off_surfaces_m(Sensor().cloud(message).frame).max() < 0.002
    upward = Sensor({"sensor.cloud_axes": "frame"}, LIDAR)
    assert upward.cloud(message).frame.points_sensor[:, 2].min() > 0 and not upward.said


def carried(base, x_m, y_m):
    x, y = base[0, 3] + x_m, base[1, 3] + y_m
    return Box("background", (x - 0.05, y - 0.1, 0.3), (x + 0.05, y + 0.1, 1.2))


@pytest.mark.parametrize("place", [(-0.45, 0), (0.4, 0), (0.1, 0.45)])
def test_the_robots_own_body_is_learnt_and_forgotten(place):
    sensor, rng = Sensor(mount=LIDAR), np.random.default_rng(0)
    for base in map(pose, np.arange(7) * 0.15):
        points = scan(base, [*ROOM, carried(base, *place)])
        frame = sensor.cloud(cloud(points + rng.normal(0, 0.005, points.shape)), base).frame
    assert off_surfaces_m(frame).max() < 0.05 and "moves with the robot" in sensor.said
    for base in pose(1.2), pose(1.4):
        sensor.cloud(cloud(scan(base)), base)
    newcomer = sensor.cloud(cloud(scan(base, [*ROOM, carried(base, *place)])), base).frame
    assert np.sum(off_surfaces_m(newcomer) > 0.2) > 50


def test_a_given_body_is_left_out_from_the_start():
    sensor = Sensor({"sensor.body_box": [-0.6, -0.3, 0.1, 0.3, 0.3, 1.3]}, LIDAR)
    frame = sensor.cloud(cloud(scan(pose(), [*ROOM, carried(pose(), -0.45, 0)]))).frame
    assert off_surfaces_m(frame).max() < 0.002 and not sensor.said


@pytest.mark.parametrize("start_m", [0.1, 0.3, 0.5])
def test_a_wall_that_begins_alongside_is_not_the_robot(start_m):
    sensor, wall = Sensor(mount=LIDAR), Box("wall", (0, 0.6, 0), (5, 0.7, 2))
    for x in np.arange(7) * 0.13 + start_m:
        sensor.cloud(cloud(scan(pose(x), [*ROOM, wall])), pose(x))
    assert not sensor.said


@pytest.mark.parametrize("slip", [False, True])
def test_a_wall_alongside_or_before_spinning_wheels_is_not_the_robot(slip):
    sensor = Sensor(mount=LIDAR)
    for x in np.arange(8) * 0.15:
        points = scan(pose(6.6) if slip else pose(x, 2.6))
        frame = sensor.cloud(cloud(points), pose(x, 2.6)).frame
        assert len(frame.points_sensor) == np.isfinite(points[:, 0]).sum() and not sensor.said


def test_glass_that_returns_only_head_on_is_not_the_robot():
    sensor, glass = Sensor(mount=LIDAR), Box("wall", (-2, -0.82, 0), (5, -0.8, 2))
    for base in map(pose, np.arange(8) * 0.15):
        through, onto = scan(base), scan(base, [*ROOM, glass])
        is_head_on = -onto[:, 1] > 0.99 * np.linalg.norm(onto, axis=1)
        frame = sensor.cloud(cloud(np.where(is_head_on[:, None], onto, through)), base).frame
    assert not sensor.said and np.sum(off_surfaces_m(frame) > 0.2) > 50


def test_a_scanners_dropouts_clear_no_space():
    ranges = np.full(360, 3.0, np.float32)
    ranges[10:15] = ranges[50:60] = ranges[200:300] = np.inf
    ranges[60] = 11.0
    message = SimpleNamespace(
        ranges=ranges, range_max=12.0, angle_min=0, angle_increment=np.pi / 180
    )
    x, y, _ = scan_misses(message).T
    assert np.rint(np.degrees(np.arctan2(y, x)) % 360).tolist() == [
        *range(50, 60),
        *range(200, 300),
    ]
