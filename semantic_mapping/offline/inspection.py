"""What a bag holds, which stages it can feed, and what it lacks."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from semantic_mapping.core.datatypes import UNLABELLED, Frame, Observation, Odometry
from semantic_mapping.errors import InputError
from semantic_mapping.ingest.decoding.clouds import CLASS_FIELDS, INSTANCE_FIELDS, read_fields
from semantic_mapping.ingest.ingest import Ingest, Output
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import (
    ACCEPTED_TYPES,
    CLOUD_ROLES,
    DENSE_ROLES,
    SENSOR_ROLES,
    Role,
    roles_by_topic,
    topic_list,
    unusable_sensors,
)
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.calibrating import describe_findings, find_calibration
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.settings import Settings

_TRIAL_MESSAGES = 20_000
_TRIAL_FRAMES = 40
_TRIAL_NS = 40 * 10**9
_BOXES = "vision_msgs/msg/Detection2DArray"
_POSES = {Role.ODOMETRY, Role.TF, Role.TF_STATIC}
_LABELS = {Role.CLASSES, Role.INSTANCES, Role.DETECTIONS, Role.CLOUD}


def missing_inputs(roles: Collection[Role]) -> dict[str, list[str]]:
    """What each stage needs beyond these inputs."""
    have = set(roles)
    has_pose = have & {*_POSES, *DENSE_ROLES} or have >= {Role.JOINT_STATES, Role.IMU}
    pose = [] if has_pose else ["poses (TF or odometry)"]
    dense = []
    if not have & {*DENSE_ROLES}:
        dense = ["depth images or point clouds"]
    elif not have & {*CLOUD_ROLES, Role.CAMERA_INFO}:
        dense = ["CameraInfo"]
    objects = []
    if not have & _LABELS:
        objects = ["3D detections, or depth with labels or 2D detections"]
    elif Role.DETECTIONS not in have:
        objects = dense
    seen = not dense and have & {Role.DEPTH, Role.CLOUD}
    felt = have & {Role.FRICTION, Role.FRICTION_BOUND, Role.IMU}
    ground = [] if seen or felt else ["depth, a cloud, an IMU, or measured friction"]
    return {
        "ingest": pose,
        "occupancy": pose + dense,
        "landmarks": pose + objects,
        "persistence": pose + objects,
        "relocalization": pose + objects,
        "friction": pose + ground,
    }


def feedable_stages(roles: Collection[Role]) -> set[str]:
    """The stages, named as their folders, that these inputs are enough for."""
    return {stage for stage, missing in missing_inputs(roles).items() if not missing}


def describe_bag(path: str | Path, settings: Settings, calibrate: bool = False) -> str:
    with Bag(path) as bag:
        notes = []
        try:
            topics = choose_inputs(bag, settings)
        except InputError as error:
            topics = choose_topics(bag.topics, settings, guess=False)
            notes.append(str(error))
        if not bag.topics:
            notes.append("The bag is empty: it has no messages.")
        settings, pose_note = with_pose_source(bag, topics, settings)
        notes += filter(None, (pose_note, unusable_sensors(bag.topics)))
        usable, problems = _trial(bag, topics, settings)
        summary = f"{bag.format}, {bag.duration_s:.1f} s, messages: {bag.counts.total()}"
        lines = [f"{path}: {summary}", "", *_topic_table(bag, topics), "", "Stages it can feed"]
        for stage, missing in missing_inputs(usable).items():
            verdict = f"no, missing: {'; '.join(missing)}" if missing else "yes"
            lines.append(f"  {stage:<15} {verdict}")
        if notes := bag.damage + notes + problems:
            lines += ["", "Problems", *(f"  {note}" for note in notes)]
        if calibrate:
            lines += ["", *describe_findings(find_calibration(bag, topics, settings))]
    return "\n".join(_printable(line) for line in lines)


def _topic_table(bag: Bag, topics: dict[Role, str]) -> list[str]:
    accepted = {kind for kinds in ACCEPTED_TYPES.values() for kind in kinds}
    rows = [("Topic", "Type", "Messages", "Used as")]
    for topic, kind in sorted(bag.types.items()):
        use = ", ".join(role.value for role in topics if topic in topic_list(topics[role]))
        rows.append((topic, kind, str(bag.counts[topic]), use or "-" * (kind in accepted)))
    a, b, c = (max(len(row[column]) for row in rows) for column in range(3))
    return [f"{row[0]:<{a}}  {row[1]:<{b}}  {row[2]:>{c}}  {row[3]}".rstrip() for row in rows]


def _trial(bag: Bag, topics: dict[Role, str], settings: Settings) -> tuple[set[Role], list[str]]:
    """Pass the start of the bag through ingest: which inputs are of use, and what goes wrong."""
    if not topics:
        return set(), []
    ingest = Ingest(settings, topics, quiet=True)
    outputs: Counter[type] = Counter()
    usable, has_labels = set(topics), False
    for output in _first_outputs(bag, topics, ingest):
        outputs[type(output)] += 1
        if isinstance(output, Frame):
            has_labels |= bool((output.class_ids != UNLABELLED).any())
            if outputs[Frame] >= _TRIAL_FRAMES:
                break
    if settings.ingest.wheel_radius_m and Role.JOINT_STATES in topics:
        ingest.problems.pop("no_pose", None)  # the front end makes the poses, and not ingest
    problems = list(ingest.problems.values())
    if problems and not outputs[Frame] + outputs[Observation] and usable & {*SENSOR_ROLES}:
        problems.append("So nothing from the start of the bag could be mapped.")
    if not outputs[Odometry] and "no_pose" in ingest.problems:
        usable -= _POSES
    if not topics.keys() & DENSE_ROLES and bag.types.get(topics.get(Role.DETECTIONS, "")) == _BOXES:
        usable.remove(Role.DETECTIONS)
    if Role.CLOUD in usable and not has_labels and not usable & {Role.CLASSES, Role.DETECTIONS}:
        first = islice(bag.messages(topic_list(topics[Role.CLOUD])), 1)
        fields = [name for _, _, cloud in first for name in read_fields(cloud)]
        if not {name.lower() for name in fields} & {*CLASS_FIELDS, *INSTANCE_FIELDS}:
            usable = usable - {Role.CLOUD} | {Role.DEPTH, Role.CAMERA_INFO}  # as good as bare depth
            problems.append(f"The cloud has no label field, only: {', '.join(fields)}.")
    return usable, problems


def _first_outputs(bag: Bag, topics: dict[Role, str], ingest: Ingest) -> Iterator[Output]:
    start_ns, is_sensing = None, False
    roles = roles_by_topic(topics)
    for count, (topic, log_ns, message) in enumerate(bag.messages(roles)):
        for role in roles[topic]:
            ingest.push(role, message, topic=topic)
            if start_ns is None and role in SENSOR_ROLES:
                start_ns = log_ns
        for output in ingest.step():
            is_sensing |= isinstance(output, Frame | Observation)
            yield output
        if count > _TRIAL_MESSAGES or log_ns - (start_ns or log_ns) > _TRIAL_NS:
            break
    if not is_sensing:  # or else this would blame messages whose pose is just beyond the trial
        yield from ingest.finish()


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)
