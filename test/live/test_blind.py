"""Nav2's watchdog listens to `obstacles`, so a covered camera must silence that topic."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from grid_scenes import CAMERA, camera, floor, walls
from live.harness import Launch, only
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from tf2_msgs.msg import TFMessage

from semantic_mapping.core.geometry import make_pose
from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.nodes.outputs.messages import make_header, make_transform

VIEW = camera()([floor(), *walls()], (0, 0, 0))


def test_a_covered_camera_stops_the_obstacles_and_is_named(client, tmp_path):
    images = client.node.create_publisher(Image, "/camera/depth/image_raw", 10)
    infos = client.node.create_publisher(CameraInfo, "/camera/camera_info", 10)
    poses = client.node.create_publisher(TFMessage, "/tf", 10)
    rng, size = np.random.default_rng(0), {"width": CAMERA.width, "height": CAMERA.height}
    k = [CAMERA.fx, 0.0, CAMERA.cx, 0.0, CAMERA.fy, CAMERA.cy, 0.0, 0.0, 1.0]

    def film(is_covered, done):
        deadline_s = time.monotonic() + 40
        while not done():
            assert time.monotonic() < deadline_s
            now_ns = time.time_ns()
            links = (
                ("odom", "base_link", make_pose((0, 0, 0))),
                ("base_link", "eye", VIEW.odom_T_sensor),
            )
            moves = [make_transform(make_header(a, now_ns), b, pose) for a, b, pose in links]
            poses.publish(TFMessage(transforms=moves))
            header = make_header("eye", now_ns)
            depth_m = VIEW.depth_m + rng.normal(0, 0.005, VIEW.depth_m.shape)
            data = np.where(is_covered, 0.05, depth_m).astype(np.float32).tobytes()
            infos.publish(CameraInfo(header=header, k=k, **size))
            images.publish(
                Image(header=header, encoding="32FC1", step=4 * CAMERA.width, data=data, **size)
            )
            client.spin_for(0.1)

    def is_named():
        return any("Blind ahead: 'eye'" in x.message for m in diagnostics for x in m.status)

    with Launch(tmp_path, **only("ingest", "occupancy")) as launch:
        launch.wait_until_ready()
        topic = "/semantic_mapping/obstacles"
        stamps_ns = client.listen(PointCloud2, topic, keep=lambda cloud: stamp_of(cloud.header))
        diagnostics = client.listen(DiagnosticArray, "/diagnostics")
        film(False, lambda: len(stamps_ns) > 5)
        covered_ns = time.time_ns()
        film(True, is_named)
        assert sum(stamp_ns > covered_ns for stamp_ns in stamps_ns) <= 1
        uncovered_ns = time.time_ns()
        film(False, lambda: stamps_ns[-1] > uncovered_ns)
