"""examples/go_to.py, against servers that answer as the landmark node and Nav2 do."""

import subprocess
import sys

import pytest
from live.harness import ROOT
from rclpy.action import ActionServer

from semantic_mapping.msg import FoundObject, Landmark
from semantic_mapping.srv import FindObjects

NavigateToPose = pytest.importorskip("nav2_msgs.action").NavigateToPose


@pytest.mark.parametrize("arrives", [True, False])
def test_the_nearest_reachable_object_becomes_the_goal(client, arrives):
    asked, goals = [], []
    reachable = FoundObject(landmark=Landmark(id=7, class_name="pallet"), reachable=True)
    reachable.approach.header.frame_id, reachable.approach.pose.position.x = "map", 2.5

    def find(request, response):
        asked.append(request.words)
        response.success, response.objects = True, [FoundObject(), reachable]
        return response

    def navigate(goal):
        goals.append(goal.request.pose)
        goal.succeed() if arrives else goal.abort()
        return NavigateToPose.Result()

    client.node.create_service(FindObjects, "semantic_mapping/find_objects", find)
    server = ActionServer(client.node, NavigateToPose, "navigate_to_pose", navigate)
    example = subprocess.Popen([sys.executable, ROOT / "examples/go_to.py", "nearest", "pallet"])
    client.spin_until(lambda: example.poll() is not None, 60)
    server.destroy()
    assert (asked, goals) == (["nearest pallet"], [reachable.approach])
    assert example.returncode == (0 if arrives else 1)
