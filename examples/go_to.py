#!/usr/bin/env python3
"""go_to.py WORDS: ask the running nodes for the nearest such object, and send Nav2 there."""

import sys

import rclpy
from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from semantic_mapping.srv import FindObjects

rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # so that Ctrl-C can cancel the goal
node = rclpy.create_node("go_to")
finder = node.create_client(FindObjects, "semantic_mapping/find_objects")
navigator = ActionClient(node, NavigateToPose, "navigate_to_pose")


def wait(future):
    while not future.done():
        rclpy.spin_once(node, timeout_sec=0.2)
    return future.result()


if not finder.wait_for_service(10.0):
    sys.exit("No find_objects service. Start mapping.launch.xml.")
answer = wait(finder.call_async(FindObjects.Request(words=" ".join(remove_ros_args()[1:]))))
found = next((each for each in answer.objects if each.reachable), None)
if found is None:
    sys.exit(answer.message)
if not navigator.wait_for_server(10.0):
    sys.exit("No navigate_to_pose action. Start Nav2.")

print(f"Going to {found.landmark.class_name} {found.landmark.id}, {found.distance:.1f} m away.")
goal = wait(navigator.send_goal_async(NavigateToPose.Goal(pose=found.approach)))
try:
    arrived = goal.accepted and wait(goal.get_result_async()).status == GoalStatus.STATUS_SUCCEEDED
except KeyboardInterrupt:
    wait(goal.cancel_goal_async())
    sys.exit("Cancelled.")
if not arrived:
    sys.exit("Nav2 did not get there. See its log.")
print("Arrived.")
