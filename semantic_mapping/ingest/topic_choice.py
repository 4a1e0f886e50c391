"""Chooses which of a bag's topics feeds which input."""

import logging
import re
from collections.abc import Callable, Mapping
from functools import partial

from semantic_mapping.errors import InputError
from semantic_mapping.ingest.topics import (
    ACCEPTED_TYPES,
    CLOUD_ROLES,
    DENSE_ROLES,
    RGBD,
    Role,
    base_topic,
    camera_info_beside,
    is_named_by_user,
    is_named_rectified,
    left_out_sensors,
    shared_namespaces,
    topic_list,
    variants,
)
from semantic_mapping.settings.schema import Settings

_log = logging.getLogger(__name__)

# For guessing: what a topic's name must contain, and what it must not.
_PICTURES = "visual|_viz|_vis\\b|overlay|debug|dbg|colori[sz]ed|preview|confidence"
_PICTURES += "|colou?red_map|depthvis"
_COLOUR = "colou?r|rgb"
_NO_COLOUR = r"depth|seg|semantic|panoptic|label|class|instance|mask|infra|\bir\b|thermal"
_NAME_HINTS = {
    Role.DEPTH: ("depth|rgbd", f"{_PICTURES}|color_to_depth|rgb_to_depth"),
    Role.COLOUR: (f"{_COLOUR}|/image(_raw|_rect)?$", f"{_PICTURES}|{_NO_COLOUR}"),
    Role.CLASSES: ("class|semantic|label|seg|panoptic", f"{_PICTURES}|instance"),
    Role.INSTANCES: ("instance", _PICTURES),
    Role.CLOUD: ("", "map|voxel"),  # a mapper's output, such as our own
    Role.ODOMETRY: ("", "goal|target|initial|setpoint|truth|\\bgt\\b|_gt\\b|\\bgt_|amcl"),
    Role.JOINT_STATES: ("", "command|cmd|desired|target|arm|gripper"),
    Role.TF: ("", "static"),
    Role.TF_STATIC: ("static", "^$"),
}
_CAMERA_ROLES = (Role.CAMERA_INFO, Role.COLOUR, Role.CLASSES, Role.INSTANCES)
_DISPENSABLE = (
    Role.COLOUR,
    Role.CLASSES,
    Role.INSTANCES,
    *CLOUD_ROLES,
    Role.LABEL_INFO,
    Role.FRICTION,
    Role.FRICTION_BOUND,
)
_FROM_A_CAMERA = re.compile("cam|optical|depth|rgb|stereo|zed|oak|kinect")


def choose_topics(
    available: Mapping[str, str],
    settings: Settings,
    guess: bool,
    frame_of: Callable[[str], str] = lambda topic: "",
) -> dict[Role, str]:
    """The topics, joined by commas, for each role that `available` (topic -> type) can fill.

    These are the configured names or their compressed variants. With `guess`, as for a bag, a role
    without one takes the topics whose type and name fit, and a topic that the user named must
    exist. Several topics are taken only if `frame_of` shows that they come from different sensors.
    """
    chooser = _Chooser(available, settings, frame_of)
    for role in Role:
        chooser.take_configured(role, must_exist=guess)
    if guess:
        chooser.guess(Role.DEPTH)
    chooser.take_camera_infos()
    for role in (*CLOUD_ROLES, *Role) if guess else ():
        chooser.guess(role)
    chooser.take_other_lenses()
    return {role: ", ".join(chooser.chosen[role]) for role in Role if chooser.chosen.get(role)}


class _Chooser:
    def __init__(
        self, available: Mapping[str, str], settings: Settings, frame_of: Callable[[str], str]
    ) -> None:
        self.chosen: dict[Role, list[str]] = {}
        self._available, self._settings, self._frame_of = available, settings, frame_of

    def take_configured(self, role: Role, must_exist: bool) -> None:
        fitting = {topic.strip("/"): topic for topic in self._of_type(role)}
        for name in topic_list(getattr(self._settings.topics, role.value)):
            topic = next(
                (fitting[x] for x in variants(role, name.strip("/")) if x in fitting), None
            )
            if topic and self._is_wanted(role) and not self._repeats_depth(role, topic):
                self.chosen.setdefault(role, []).append(topic)
            elif not topic and must_exist and is_named_by_user(role, self._settings):
                raise InputError(self._not_found(role, name))

    def take_camera_infos(self) -> None:
        """Take the CameraInfo in each depth topic's namespace, as is ROS's convention."""
        beside = map(camera_info_beside, self._depths)
        found = [topic for topic in beside if topic in self._of_type(Role.CAMERA_INFO)]
        if found and self._may_choose_infos:
            self.chosen[Role.CAMERA_INFO] = list(dict.fromkeys(found))
        if whole := [topic for topic in self._depths if self._available[topic] == RGBD]:
            for role in filter(self._is_wanted, (Role.CAMERA_INFO, Role.COLOUR)):
                self.chosen[role] = [*self.chosen.get(role, []), *whole]

    def take_other_lenses(self) -> None:
        """Add the CameraInfo of colour and labels that are not in a depth camera's frame."""
        if not (self._depths and self._may_choose_infos and self.chosen.get(Role.CAMERA_INFO)):
            return
        infos = self.chosen[Role.CAMERA_INFO]
        roles = Role.COLOUR, Role.CLASSES, Role.INSTANCES, Role.DETECTIONS
        spare = [topic for topic in self._of_type(Role.CAMERA_INFO) if topic not in infos]
        for topic in (x for role in roles for x in self.chosen.get(role, ())) if spare else ():
            frame = self._frame_of(topic)
            if frame not in ("", *map(self._frame_of, [*self._depths, *infos])):
                infos += _nearest([x for x in spare if self._frame_of(x) == frame], topic)[:1]

    @property
    def _may_choose_infos(self) -> bool:
        is_named = is_named_by_user(Role.CAMERA_INFO, self._settings)
        return bool(self._settings.topics.camera_info) and not is_named

    def guess(self, role: Role) -> None:
        if role in self.chosen or not self._is_wanted(role):
            return
        if role in _CAMERA_ROLES and not (self._depths or self.chosen.get(Role.CLOUD)):
            return
        candidates = self._candidates(role)
        # Beside a LiDAR alone, colour only tells that the labels are of rectified images.
        if role is Role.COLOUR and not (self._depths or all(map(is_named_rectified, candidates))):
            return
        frames = {self._frame_of(topic) for topic in candidates} if len(candidates) > 1 else {""}
        is_one_each = len(frames) == len(candidates) and role in (*DENSE_ROLES, *_CAMERA_ROLES)
        self.chosen[role] = []
        if len(candidates) <= 1 or is_one_each or (role is Role.CAMERA_INFO and not self._depths):
            self.chosen[role] = candidates
        elif role in (Role.IMU, Role.JOINT_STATES):
            self.chosen[role] = candidates[:1]
        else:
            advice = (
                f"Several topics could be the {role}: {', '.join(candidates)}. Set topics.{role}"
            )
            is_optional = role in _DISPENSABLE or (role in _CAMERA_ROLES and not self._depths)
            if not (is_optional or (role is Role.ODOMETRY and self._candidates(Role.TF, True))):
                raise InputError(f"{advice} to one of them, or to '' for none.")
            _log.warning("%s; none is used for now.", advice)

    @property
    def _depths(self) -> list[str]:
        return self.chosen.get(Role.DEPTH, [])

    def _of_type(self, role: Role) -> list[str]:
        return [topic for topic, kind in self._available.items() if kind in ACCEPTED_TYPES[role]]

    def _is_wanted(self, role: Role) -> bool:
        is_left_out = role in left_out_sensors(self._settings)
        return bool(getattr(self._settings.topics, role.value)) and not is_left_out

    def _repeats_depth(self, role: Role, topic: str) -> bool:
        """Whether this is a cloud or a scan that a driver made from the depth image."""
        if role not in CLOUD_ROLES or not self._depths or is_named_by_user(role, self._settings):
            return False
        return bool(_FROM_A_CAMERA.search(f"{topic} {self._frame_of(topic)}".lower()))

    def _candidates(self, role: Role, even_taken: bool = False) -> list[str]:
        wanted, unwanted = _NAME_HINTS.get(role, ("", "^$"))
        taken = set() if even_taken else {base_topic(x) for xs in self.chosen.values() for x in xs}
        by_stem: dict[str, str] = {}
        for topic in sorted(self._of_type(role), key=partial(_preference, role)):
            name = base_topic(topic).lower()
            fits = re.search(wanted, name) and not re.search(unwanted, name)
            if fits and base_topic(topic) not in taken and not self._repeats_depth(role, topic):
                by_stem.setdefault(base_topic(topic), topic)
        topics = list(by_stem.values())
        if role is Role.LABEL_INFO:  # a String topic could hold anything, so check its name
            return [x for x in topics if "String" not in self._available[x] or "label" in x.lower()]
        if role is Role.ODOMETRY:
            return [x for x in topics if self._available[x] == ACCEPTED_TYPES[role][0]] or topics
        if role is Role.DEPTH:
            topics = [x for x in topics if self._available[x] != RGBD] or topics
            # Prefer aligned depth: labels are made from the colour image, and fit only that.
            return [topic for topic in topics if re.search("aligned|registered", topic)] or topics
        if role is Role.COLOUR:
            topics = [topic for topic in topics if re.search(_COLOUR, topic.lower())] or topics
        if role in _CAMERA_ROLES and self._depths:
            return sorted({x for depth in self._depths for x in _nearest(topics, depth)})
        return topics

    def _not_found(self, role: Role, name: str) -> str:
        kind, fitting = self._available.get("/" + name.strip("/")), sorted(self._of_type(role))
        accepted = " or ".join(ACCEPTED_TYPES[role])
        cause = f"is a {kind}, not a {accepted}" if kind else "has no messages in the bag"
        fix = f"Choose from: {', '.join(fitting)}." if fitting else "No topic fits; set it to ''."
        return f"Setting 'topics.{role}' is {name}, which {cause}. {fix}"


def _preference(role: Role, topic: str) -> tuple[str, int]:
    """A sort key that puts a topic's best transport first."""
    order = variants(role, base_topic(topic))
    return order[0], order.index(topic) if topic in order else len(order)


def _nearest(topics: list[str], depth: str) -> list[str]:
    """The topics that share the most namespaces with the depth topic."""
    most = max((shared_namespaces(topic, depth) for topic in topics), default=0)
    return [topic for topic in topics if shared_namespaces(topic, depth) == most]
