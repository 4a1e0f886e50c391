"""Messages and a small drive, for the tests of ingest and of bags."""

import struct
from collections import defaultdict
from functools import partial

import cv2
import numpy as np
from rosbags.interfaces import Nodetype

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import planar_pose, quaternion_of
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.poses.mounting import BODY_T_OPTICAL
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.bags.message_types import typestore
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import load_settings

START_NS = 1_700_000_000 * 10**9
WIDTH, HEIGHT, FOCAL = 64, 48, 50.0
BASE_T_CAMERA = planar_pose(0.2, 0, 0, 1.0) @ BODY_T_OPTICAL
NAMES = ["unknown", "road", "building", "car"]

DEPTH_MM = np.tile(np.linspace(9000, 2000, HEIGHT).astype(np.uint16)[:, None], WIDTH)
CLASSES = np.full((HEIGHT, WIDTH), 2, np.uint8)
CLASSES[32:] = 1
INSTANCES = np.zeros((HEIGHT, WIDTH), np.uint16)
DEPTH_MM[12:30, 20:40], CLASSES[12:30, 20:40], INSTANCES[12:30, 20:40] = 4000, 3, 7
DEPTH_MM[:2, :9] = 0
DEPTH_M = DEPTH_MM.astype(np.float32) / 1000


def ns(time_s):
    return START_NS + round(time_s * 1e9)


def make(kind, store=None, **values):
    """A message of zeros but for the values given; a__b=1 sets the field a.b."""
    store, kind = store or typestore(), kind.replace("/", "/msg/")

    def blank(node, details):
        if node == Nodetype.NAME:
            fields = store.fielddefs[details][1]
            return store.types[details](*(blank(*field) for _, field in fields))
        if node == Nodetype.BASE:
            return "" if details[0] == "string" else 0
        (inner, element), size = details
        return np.zeros(size, element[0]) if inner == Nodetype.BASE else []

    message = blank(Nodetype.NAME, kind)
    for path, value in values.items():
        *parents, name = path.split("__")
        holder = message
        for parent in parents:
            holder = getattr(holder, parent)
        assert hasattr(holder, name), path
        setattr(holder, name, value)
    return message


def stamped(kind, time_s, frame, **values):
    sec, nanosec = divmod(ns(time_s), 10**9)
    header = {"header__stamp__sec": sec, "header__stamp__nanosec": nanosec}
    return make(kind, header__frame_id=frame, **header, **values)


def pose_fields(pose, position, rotation):
    names = [f"{position}__{axis}" for axis in "xyz"] + [f"{rotation}__{axis}" for axis in "xyzw"]
    return dict(zip(names, [*pose[:3, 3], *quaternion_of(pose)], strict=True))


def tf(time_s, parent, child, pose):
    fields = pose_fields(pose, "transform__translation", "transform__rotation")
    link = stamped("geometry_msgs/TransformStamped", time_s, parent, child_frame_id=child, **fields)
    return make("tf2_msgs/TFMessage", transforms=[link])


def odometry(time_s, pose, frame="odom", child="base_link", **values):
    fields = pose_fields(pose, "pose__pose__position", "pose__pose__orientation")
    return stamped("nav_msgs/Odometry", time_s, frame, child_frame_id=child, **fields, **values)


def image(time_s, pixels, encoding, frame="camera", big_endian=False, padding=0):
    stored = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"))
    rows = np.frombuffer(stored.tobytes(), np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=99)
    size = {"height": pixels.shape[0], "width": pixels.shape[1], "step": rows.shape[1]}
    form = {"encoding": encoding, "is_bigendian": int(big_endian), "data": rows.ravel()}
    return stamped("sensor_msgs/Image", time_s, frame, **size, **form)


def compressed(time_s, form, data):
    data = np.frombuffer(data, np.uint8)
    return stamped("sensor_msgs/CompressedImage", time_s, "camera", format=form, data=data)


def encode(pixels, suffix=".png"):
    return cv2.imencode(suffix, pixels)[1].tobytes()


def rvl(pixels):
    values, numbers, previous, at = pixels.ravel().tolist(), [], 0, 0
    while at < len(values):
        start = next((i for i in range(at, len(values)) if values[i]), len(values))
        end = next((i for i in range(start, len(values)) if not values[i]), len(values))
        numbers += [start - at, end - start]
        for value in values[start:end]:
            step, previous = value - previous, value
            numbers.append(2 * step if step >= 0 else -2 * step - 1)
        at = end
    digits = ""
    for number in numbers:
        octal = [int(digit) for digit in f"{number:o}"[::-1]]
        digits += "".join(f"{digit + 8:x}" for digit in octal[:-1]) + f"{octal[-1]:x}"
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<{len(words) + 2}I", *pixels.shape[::-1], *words)


def camera_info(time_s, scale=1, **values):
    f, cx, cy = FOCAL * scale, WIDTH / 2 * scale, HEIGHT / 2 * scale
    p = np.array([[f, 0, cx, 0], [0, f, cy, 0], [0, 0, 1, 0]])
    size = {"width": WIDTH * scale, "height": HEIGHT * scale}
    fields = {**size, "k": p[:, :3].flatten(), "p": p.flatten(), **values}
    return stamped("sensor_msgs/CameraInfo", time_s, "camera", **fields)


def label_info(names=NAMES):
    entries = [
        make("vision_msgs/VisionClass", class_id=i, class_name=x) for i, x in enumerate(names)
    ]
    return stamped("vision_msgs/LabelInfo", 0, "camera", class_map=entries)


def guess(name, score=0.9, **values):
    kind = "vision_msgs/ObjectHypothesisWithPose"
    return make(kind, hypothesis__class_id=name, hypothesis__score=score, **values)


def detection_3d(pose, *guesses, **values):
    fields = pose_fields(pose, "bbox__center__position", "bbox__center__orientation")
    return make("vision_msgs/Detection3D", results=list(guesses), **fields, **values)


def detections_3d(time_s, *items, frame="base_link"):
    return stamped("vision_msgs/Detection3DArray", time_s, frame, detections=list(items))


def friction(time_s, frame="base_link", values=(0.7,)):
    return stamped("semantic_mapping/PropertyMeasurement", time_s, frame, values=np.array(values))


def true_pose(time_s):
    """On a circle at 4 m/s, well away from the origin."""
    return planar_pose(50 + 40 * np.sin(time_s / 10), 40 - 40 * np.cos(time_s / 10), time_s / 10)


STREAMS = {
    Role.TF: lambda t: tf(t, "odom", "base_link", true_pose(t)),
    Role.DEPTH: lambda t: image(t, DEPTH_MM, "16UC1"),
    Role.CAMERA_INFO: camera_info,
    Role.CLASSES: lambda t: image(t, CLASSES, "mono8"),
    Role.INSTANCES: lambda t: image(t, INSTANCES, "mono16"),
}


def drive(frames=3, delays=None, **changes):
    """(arrival time, role, message) at 10 Hz. A change is a function of time, or None."""
    first = {
        Role.TF_STATIC: tf(0, "base_link", "camera", BASE_T_CAMERA),
        Role.LABEL_INFO: label_info(),
    }
    streams = {role: lambda t, x=x: None if t else x for role, x in first.items()}
    streams |= STREAMS | {Role(role): change for role, change in changes.items()}
    events = [
        (round(i / 10 + (delays or {}).get(role, 0), 6), role, message)
        for i in range(frames)
        for role, stream in streams.items()
        if stream and (message := stream(i / 10)) is not None
    ]
    return sorted(events, key=lambda event: event[0])


class Run:
    """Events through an Ingest: its outputs by type, and when each came out."""

    def __init__(self, events, settings=None, expect=(), finish=True, trial=True, **options):
        roles = {role for _, role, _ in events} | set(expect)
        make = partial(Ingest, quiet=True) if trial else FrontEnd
        self.ingest = make(load_settings(overrides=settings), roles, **options)
        self.outputs, self.latencies_s = defaultdict(list), []
        for time_s, role, message in events:
            self.ingest.push(role, message, ns(time_s))
            self._take(self.ingest.step(), time_s)
        if finish:
            self._take(self.ingest.finish(), None)
        self.frames, self.dropped = self.outputs[Frame], self.ingest.dropped
        self.said = " ".join(self.ingest.problems.values())

    def _take(self, outputs, time_s):
        for output in outputs:
            self.outputs[type(output)].append(output)
            if isinstance(output, Frame) and time_s is not None:
                self.latencies_s.append((ns(time_s) - output.stamp_ns) / 1e9)


def assert_clean(run, frames=3, depth_atol=1e-6):
    """The frames are those of the clean drive, but for the numbers given to instances."""
    assert len(run.frames) == frames, run.said
    for i, frame in enumerate(run.frames):
        assert frame.stamp_ns == ns(i / 10)
        expected = true_pose(i / 10) @ BASE_T_CAMERA
        np.testing.assert_allclose(frame.odom_T_sensor, expected, atol=1e-3)
        np.testing.assert_allclose(frame.depth_m, DEPTH_M, atol=depth_atol)
        assert (frame.camera.fx, frame.camera.cx) == (FOCAL, WIDTH / 2)
        assert (np.array(frame.class_names)[frame.class_ids] == np.array(NAMES)[CLASSES]).all()
        assert ((frame.instance_ids > 0) == (INSTANCES > 0)).all()
        types = (frame.depth_m.dtype, frame.class_ids.dtype, frame.instance_ids.dtype)
        assert types == (np.float32, np.uint16, np.int32)
