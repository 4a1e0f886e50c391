"""All nodes in one process, on a robot with two cameras, one of which fails."""

import pytest
from live.harness import Launch, cloud_points, read_launch_file
from rcl_interfaces.msg import Log
from sensor_msgs.msg import PointCloud2

from benchmarks.scenes import field_cases as room
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage.map_file import load_map

SETTINGS = """/**:
  ros__parameters:
    topics:
      depth: front/depth/image_raw, rear/depth/image_raw
      camera_info: front/depth/camera_info, rear/depth/camera_info
    sensors:
      rear_optical:
        max_range_m: 6.0
"""


def record(folder):
    bag, rear = room.Bag(), room.pose(-0.2, 0, 0.8, pitch=0.15, yaw=3.14)
    bag.mount("camera_optical", room.CAMERA @ room.OPTICAL)
    bag.mount("rear_optical", rear @ room.OPTICAL)
    for t in (i / 10 for i in range(50)):
        base = room.pose(0.2 * t)
        bag.tf(t, "odom", "base_link", base)
        bag.depth(t, room.view(base @ room.CAMERA)[0], topic="/front/depth/image_raw")
        if t < 1.2:
            depth_m = room.view(base @ rear, focal=80.0)[0]
            bag.depth(t, depth_m, "rear_optical", 80.0, "/rear/depth/image_raw")
    bag.save(folder)
    return folder / "bag"


def test_one_process_takes_ingests_arguments():
    given = {"map": "a b.smap", "depth_topic": "/d", "scan_odometry": "true"}
    (words,) = read_launch_file(one_process="true", **given).values()
    apart = read_launch_file(**given)["ingest_node"]
    assert words[words.index("--ros-args") :] == apart[1:]


@pytest.mark.slow
def test_two_cameras_are_mapped_in_one_process(client, tmp_path):
    bag, settings = record(tmp_path), tmp_path / "robot.yaml"
    settings.write_text(SETTINGS)
    with Launch(tmp_path, one_process="true", friction="false", params_file=settings) as launch:
        launch.wait_until_ready()
        voxels = client.listen(PointCloud2, "/semantic_mapping/voxels")
        said = client.listen(Log, "/rosout")
        client.spin_while_running(launch.play(bag))
        names = set(client.node.get_node_names())
        assert launch.interrupt() == {"combined_node": 0}
    assert {"ingest_node", "relocalization_node"} <= names and "friction_node" not in names
    assert [x.name for x in said if "'rear_optical' on" in x.msg] == ["ingest_node"]
    assert "Traceback" not in launch.log("combined_node")
    saved = saved_voxels(load_map(launch.autosave)["static_map"]).centres
    for points in (cloud_points(voxels[-1]), saved):
        walls_x = points[points[:, 2] > 1.5, 0]
        assert (walls_x.min(), walls_x.max()) == pytest.approx((-3.1, 7.1), abs=0.2)
