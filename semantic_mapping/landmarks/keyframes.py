"""When a keyframe is due."""

from semantic_mapping.landmarks.graph.backend import BackEnd
from semantic_mapping.landmarks.landmark import Landmark
from semantic_mapping.landmarks.odometry import Waypoint, separation
from semantic_mapping.settings.landmarks import LandmarkSettings

STILL_SHARE = 0.02  # below this fraction of the keyframe threshold, the robot counts as standing
_MOST_PENDING = 300  # the most observations that a standing robot fuses into one factor


def motion(back_end: BackEnd, at: Waypoint, limits: LandmarkSettings) -> float:
    """The motion since the last keyframe, as a share of the keyframe threshold."""
    distance_m, angle_rad = separation(back_end.keyframes[-1].odom_T_base, at.odom_T_base)
    return max(distance_m / limits.keyframe_distance_m, angle_rad / limits.keyframe_angle_rad)


def is_due(
    back_end: BackEnd, at: Waypoint, limits: LandmarkSettings, since_ns: int, near: list[Landmark]
) -> bool:
    """A keyframe is due after enough motion, or after enough time if there is new data."""
    moved = motion(back_end, at, limits)
    if at.stamp_ns - since_ns < limits.keyframe_interval_s * 1e9:
        return moved >= 1
    newly_confirmed = any(each.id and each.node < 0 for each in near)
    return moved > STILL_SHARE or newly_confirmed or back_end.pending > _MOST_PENDING
