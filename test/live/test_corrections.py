"""Corrections travel as changes, and a node that starts late still gets them all."""

import pytest
from geometry_msgs.msg import PoseStamped
from live.harness import Launch, only
from vision_msgs.msg import Detection3DArray

from semantic_mapping.msg import Packet
from semantic_mapping.nodes.outputs.messages import make_header
from semantic_mapping.nodes.transport import links, wire


@pytest.mark.slow
def test_a_late_node_asks_for_the_whole_and_then_follows_the_changes(client, tmp_path):
    launch = Launch(tmp_path, **only("ingest", "landmarks", "relocalization"))
    late = launch.commands.pop("relocalization_node")
    with launch:
        launch.wait_until_ready()
        topic, decoded = f"/{links.CORRECTIONS.topic}", lambda packet: wire.decode(packet.data)[0]
        updates = client.listen(Packet, topic, latched=True, keep=decoded)
        poses = client.node.create_publisher(PoseStamped, "/odom", 100)
        detections = client.node.create_publisher(Detection3DArray, "/detections", 100)
        first_ns = client.node.get_clock().now().nanoseconds

        def drive_until(condition):
            while not condition():
                stamp_ns = client.node.get_clock().now().nanoseconds
                pose = PoseStamped(header=make_header("odom", stamp_ns))
                pose.pose.position.x = 1 + 3 * (stamp_ns - first_ns) / 1e9
                poses.publish(pose)
                detections.publish(Detection3DArray(header=make_header("base_link", stamp_ns)))
                client.spin_for(0.1)
                assert stamp_ns - first_ns < 10**11

        drive_until(lambda: sum(not update.is_whole for update in updates) >= 2)
        before = len(updates)
        launch.start("relocalization_node", late)
        drive_until(lambda: any(update.is_whole for update in updates[before:]))
        drive_until(lambda: not any(update.is_whole for update in updates[-2:]))
    whole = [update for update in updates if update.is_whole][-1].rows
    earlier = updates[before - 1].rows
    assert whole.stamps_ns[0] < earlier.stamps_ns[0] and set(earlier.stamps_ns) < {*whole.stamps_ns}
    assert updates[-1].rows.stamps_ns[0] >= whole.stamps_ns[-1]
