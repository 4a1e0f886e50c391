"""Choosing a bag's topics, where their names alone may mislead."""

from functools import cache
from itertools import islice

from semantic_mapping.core.datatypes import Odometry
from semantic_mapping.core.transforms import TransformError, frame_name
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import DENSE_ROLES, Role, roles_by_topic
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.wheel_radius import rough_wheel_radius_m
from semantic_mapping.settings import Settings

_TF_MESSAGES = 5000


def choose_inputs(bag: Bag, settings: Settings) -> dict[Role, str]:
    """As `choose_topics`, but TF's odom -> base is preferred to a doubtful guess at the poses."""

    @cache
    def frame_of(topic: str) -> str:
        first = islice(bag.messages([topic]), 1)
        return next(
            (frame_name(x.header.frame_id) for _, _, x in first if hasattr(x, "header")), ""
        )

    topics = choose_topics(bag.topics, settings, True, frame_of)
    is_guessed = Role.ODOMETRY in topics and (
        Role.ODOMETRY not in choose_topics(bag.topics, settings, guess=False)
    )
    if (
        is_guessed
        and not _is_odometry(bag, topics[Role.ODOMETRY], settings)
        and not _why_no_poses_in_tf(bag, topics, settings)
    ):
        del topics[Role.ODOMETRY]
    return topics


def with_pose_source(bag: Bag, topics: dict[Role, str], settings: Settings) -> tuple[Settings, str]:
    """If the bag has no odometry, use scan matching or else the joint states, and say so."""
    note, is_open = "", settings.ingest.pose_source == "auto" and Role.ODOMETRY not in topics
    is_open &= not (settings.ingest.wheel_radius_m and Role.JOINT_STATES in topics)
    if (
        is_open
        and topics.keys() & DENSE_ROLES
        and (why := _why_no_poses_in_tf(bag, topics, settings))
    ):
        note = f"The bag has no odometry, so scan matching is the odometry. {why}"
        ingest = settings.ingest.model_copy(update={"pose_source": "scan"})
        settings = settings.model_copy(update={"ingest": ingest})
    elif (
        is_open
        and topics.keys() >= {Role.JOINT_STATES, Role.IMU}
        and _why_no_poses_in_tf(bag, topics, settings)
        and (radius_m := rough_wheel_radius_m(bag, topics[Role.JOINT_STATES], topics[Role.IMU]))
    ):
        note = (
            "The bag has no odometry, so the poses come from its joint states and gyroscope. The "
            f"wheels' radius is a rough guess, {radius_m} m: set ingest.wheel_radius_m."
        )
        ingest = settings.ingest.model_copy(update={"wheel_radius_m": radius_m})
        settings = settings.model_copy(update={"ingest": ingest})
    return settings, note.strip()


def _is_odometry(bag: Bag, topic: str, settings: Settings) -> bool:
    """A bare pose may be a marker's or a tool's, and one in another frame a localiser's."""
    return any(
        hasattr(message, "twist")
        and frame_name(message.header.frame_id) == frame_name(settings.frames.odom)
        for _, _, message in islice(bag.messages([topic]), 1)
    )


def _why_no_poses_in_tf(bag: Bag, topics: dict[Role, str], settings: Settings) -> str:
    """Empty if TF has the robot's pose, be it a fixed one."""
    wanted: dict[Role, str] = {
        role: topics[role] for role in (Role.TF, Role.TF_STATIC) if role in topics
    }
    roles, ingest = roles_by_topic(wanted), Ingest(settings, wanted, quiet=True)
    for topic, _, message in islice(bag.messages(roles), _TF_MESSAGES):
        ingest.push(roles[topic][0], message)
        if any(isinstance(output, Odometry) for output in ingest.step()):
            return ""
    try:
        ingest.transforms.latest_stamp(ingest.poses.odom_frame, ingest.poses.base_frame)
    except TransformError as error:
        return str(error) if Role.TF in topics else "It has no TF that moves."
    return ""
