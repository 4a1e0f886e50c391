"""Localising by shape, live."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from live.harness import Launch, only
from nav_msgs.msg import Path

from benchmarks.places import corridors
from semantic_mapping.core.geometry import quaternion_of
from semantic_mapping.settings import load_settings
from semantic_mapping.settings.reference import as_yaml
from semantic_mapping.storage.map_file import save_map


def test_a_robot_is_found_by_voxels_alone_then_carried_off_and_takes_a_hint(client, tmp_path):
    """It is put down standing still, where too little is in view for that confidence."""
    bag = corridors.record(tmp_path, corridors.carried(10, np.arange(20, 28, 0.2), [4.0] * 70))
    save_map(tmp_path / "saved.smap", corridors.saved_map(10))
    config = tmp_path / "settings.yaml"
    config.write_text(as_yaml(load_settings(overrides={"relocalization.confidence": 0.9999})))
    nodes = only("ingest", "landmarks", "relocalization")
    inputs = {"map": tmp_path / "saved.smap", "camera_info_topic": "camera/depth/camera_info"}
    with Launch(tmp_path, params_file=config, **inputs, **nodes) as launch:
        launch.wait_until_ready()
        paths = client.listen(Path, "/semantic_mapping/path")
        hints = client.node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 1)
        client.spin_while_running(launch.play(bag))
        launch.wait_for_log("relocalization_node", "by shape")
        launch.wait_for_log("landmark_node", "lost in the map")
        hint, truth = PoseWithCovarianceStamped(), corridors.on_route(4.0)
        p, q = hint.pose.pose.position, hint.pose.pose.orientation
        (p.x, p.y), (q.x, q.y, q.z, q.w) = truth[:2, 3] + (0.6, -0.3), quaternion_of(truth)
        client.spin_until(hints.get_subscription_count)
        hints.publish(hint)
        launch.wait_for_log("relocalization_node", "by the pose hint")

        def error_m():
            end = paths[-1].poses[-1].pose.position
            return np.linalg.norm(truth[:3, 3] - (end.x, end.y, end.z))

        client.spin_until(lambda: paths and error_m() < 0.1)
        assert set(launch.interrupt().values()) == {0}
        assert not any("Traceback" in launch.log(name) for name in launch.commands)
