"""The wheels' radius, for a bag that has joint states and an IMU but no odometry."""

from itertools import islice

import numpy as np

from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.friction.traction.wheels import WheelJoints
from semantic_mapping.offline.bags.bag import Bag

_MOST_MESSAGES = 100_000
_STEP_S, _SPAN_STEPS = 0.1, 30  # in three seconds, a body on ice has mostly caught up
_LEAST_CHANGE_RADPS = 1.0
_USUAL_M, _RANGE_M = 0.1, (0.03, 0.6)


def rough_wheel_radius_m(bag: Bag, joints_topic: str, imu_topic: str) -> float | None:
    """The body's change of speed over the wheels' change of rate; None without wheel joints.

    Slip only lowers that ratio, so it takes an upper quantile of the larger changes.
    """
    joints, wheels, forces = WheelJoints(), [], []
    for topic, _, message in islice(bag.messages([joints_topic, imu_topic]), _MOST_MESSAGES):
        stamp_ns = stamp_of(message.header)
        if topic == imu_topic:
            forces.append((stamp_ns / 1e9, message.linear_acceleration.x))
        elif (
            x := joints.rates(stamp_ns, message.name, message.velocity, message.position)
        ) is not None:
            wheels.append((stamp_ns / 1e9, x.mean()))
    forces = [row for row in forces if np.isfinite(row[1])]
    if not wheels or len(forces) < 2:
        return _USUAL_M if wheels else None
    (wheels_s, rates), (imu_s, force) = np.array(sorted(wheels)).T, np.array(sorted(forces)).T
    gaps_s = np.diff(imu_s, prepend=imu_s[0])
    speed = ((force - np.median(force)) * gaps_s).cumsum()
    starts_s = wheels_s[np.unique(wheels_s // _STEP_S, return_index=True)[1]]
    spans_s = np.array([starts_s, starts_s + _SPAN_STEPS * _STEP_S])
    turned, gained, lost = (
        np.diff(np.interp(spans_s, *signal), axis=0)[0]
        for signal in ((wheels_s, rates), (imu_s, speed), (imu_s, (gaps_s > 0.5).cumsum()))
    )
    turned[lost > 0] = 0
    large = np.abs(turned) > max(np.abs(turned).max() / 4, _LEAST_CHANGE_RADPS)
    if not large.any():
        return _USUAL_M
    return round(float(np.clip(np.quantile(gained[large] / turned[large], 0.85), *_RANGE_M)), 3)
