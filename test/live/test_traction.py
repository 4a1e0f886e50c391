"""A robot with nothing but wheel odometry and an IMU, and its own estimator of lower bounds."""

import pytest
from geometry_msgs.msg import Point
from live.harness import Launch, only
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu
from visualization_msgs.msg import MarkerArray
from wheeled import Wheeled

from semantic_mapping.ingest.topics import Role
from semantic_mapping.msg import FrictionBound
from semantic_mapping.srv import QueryFriction


def filled(message, fields):
    for name, value in vars(fields).items():
        if hasattr(value, "__dict__"):
            filled(getattr(message, name), value)
        elif not isinstance(value, list):
            setattr(message, name, value)
    return message


def test_a_slide_and_a_bound_reach_the_service_and_rviz(client, tmp_path):
    robot = Wheeled(0.1, [(0, 1.0), (3, 0.0)], duration_s=8)
    kinds = {Role.ODOMETRY: (Odometry, "/odom"), Role.IMU: (Imu, "/imu")}
    publishers = {role: client.node.create_publisher(*kinds[role], 1000) for role in kinds}
    bounds = client.node.create_publisher(FrictionBound, "/friction_bound", 10)
    with Launch(tmp_path, **only("ingest", "friction")) as launch:
        launch.wait_until_ready()
        shown = client.listen(MarkerArray, "/semantic_mapping/traction", latched=True)
        client.spin_until(lambda: all(x.get_subscription_count() for x in publishers.values()))
        client.spin_for(1.0)
        for index, (role, fields) in enumerate(robot.messages(kinds)):
            publishers[role].publish(filled(kinds[role][0](), fields))
            if index % 15 == 0:
                client.spin_for(0.02)
            if index == 75:
                bound = FrictionBound(at_least=0.7)
                filled(bound.header.stamp, fields.header.stamp)
                bounds.publish(bound)
        client.spin_until(
            lambda: shown and {"slid", "gripped"} <= {x.ns for x in shown[-1].markers}
        )
        points = [Point(x=x_m) for x_m in (3.2, 0.5, 10.0)]
        answer = client.call(QueryFriction, "/semantic_mapping/query_friction", points=points)
    ice, firm, far = answer.estimates
    assert ice.mean[0] == pytest.approx(0.1, abs=0.02) and ice.observed
    assert firm.lower[0] > 0.6 and not far.observed
