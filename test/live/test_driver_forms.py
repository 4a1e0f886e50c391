"""Forms that the ingest node must find by itself."""

import array
import gzip
import struct

import numpy as np
from live.harness import Launch, only
from sensor_msgs.msg import CameraInfo, CompressedImage
from tf2_msgs.msg import TFMessage

from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.nodes.outputs.messages import make_header, make_transform


def test_zstd_depth_is_mapped_with_the_camera_info_beside_it(client, tmp_path):
    kinds = {
        "/camera/depth/image_raw/zstd": CompressedImage,
        "/camera/depth/camera_info": CameraInfo,
        "/tf": TFMessage,
    }
    depth_mm = np.random.default_rng(0).integers(2000, 2020, (48, 64), np.uint16)
    data = struct.pack("<IIBII", 48, 64, 0, 128, 5) + b"16UC1" + gzip.compress(depth_mm.tobytes())
    k = [50.0, 0.0, 32.0, 0.0, 50.0, 24.0, 0.0, 0.0, 1.0]
    with Launch(tmp_path, **only("ingest")) as launch:
        depth, info, tf = (client.node.create_publisher(x, topic, 10) for topic, x in kinds.items())
        launch.wait_until_ready()
        client.spin_until(lambda: all(x.get_subscription_count() for x in (depth, info, tf)))
        for step in range(1, 20):
            header = make_header("camera", step * 10**8)
            links = ("odom", "base_link", np.eye(4)), ("base_link", "camera", BODY_T_OPTICAL)
            transforms = [make_transform(make_header(a, step * 10**8), b, x) for a, b, x in links]
            tf.publish(TFMessage(transforms=transforms))
            info.publish(CameraInfo(header=header, width=64, height=48, k=k))
            depth.publish(
                CompressedImage(header=header, format="zstd", data=array.array("B", data))
            )
            client.spin_for(0.05)
        launch.wait_for_log("ingest_node", "occupancy.voxel_size_m = 0.05")
