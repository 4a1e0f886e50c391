"""Each form of labels gives the clean frames, or names its fault."""

import json

import cv2
import numpy as np
import pytest
from input_messages import (
    CLASSES,
    INSTANCES,
    NAMES,
    Run,
    assert_clean,
    compressed,
    drive,
    encode,
    image,
    make,
    ns,
    stamped,
    tf,
    true_pose,
)

from semantic_mapping.core.datatypes import UNLABELLED, Observation, Surfaces
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.ingest.topics import Role

CITYSCAPES_RGB = np.uint8([[0, 0, 0], [128, 64, 128], [70, 70, 70], [0, 0, 142]])[CLASSES]
PALETTE = {"classes.preset": "cityscapes"}


def scaled(pixels, factor):
    return cv2.resize(pixels, None, fx=factor, fy=factor, interpolation=cv2.INTER_NEAREST)


@pytest.mark.parametrize(
    "form",
    [
        lambda t, x: image(t, x.astype(np.uint8), "8UC1"),
        lambda t, x: image(t, x.astype(np.uint16), "mono16", big_endian=True, padding=1),
        lambda t, x: image(t, x.astype(np.int32), "32SC1"),
        lambda t, x: image(t, x.astype(np.float32), "32FC1"),
        lambda t, x: compressed(t, "png", encode(x)),
        lambda t, x: image(t, scaled(x.astype(np.uint16), 3), "16UC1"),
        lambda t, x: image(t, scaled(x.astype(np.uint8), 0.5), "mono8"),
        lambda t, x: image(t, scaled(x.astype(np.uint8), 2), "mono8", padding=5),
        lambda t, x: image(t + 0.012, x.astype(np.uint8), "mono8"),
    ],
    ids=["8", "16", "32", "float", "PNG", "larger", "smaller", "padded", "skewed"],
)
def test_integer_forms(form):
    run = Run(drive(classes=lambda t: form(t, CLASSES), instances=lambda t: form(t, INSTANCES)))
    assert_clean(run)
    assert not run.said


@pytest.mark.parametrize(
    ("dtype", "encoding", "void"),
    [("u1", "mono8", 255), ("u2", "mono16", 65535), ("u2", "mono16", 255), ("i4", "32SC1", -1)],
)
def test_void_pixels_are_unlabelled(dtype, encoding, void):
    classes = CLASSES.astype(dtype)
    classes[0] = void
    run = Run(drive(classes=lambda t: image(t, classes, encoding)))
    assert (run.frames[0].class_ids[0] == UNLABELLED).all()
    assert run.frames[0].class_names == tuple(NAMES) and not run.said


@pytest.mark.parametrize(
    ("dtype", "encoding", "void"), [("u2", "mono16", 65535), ("i4", "32SC1", -1)]
)
def test_void_instances_are_background(dtype, encoding, void):
    instances = np.where(INSTANCES, 7, void).astype(dtype)
    assert_clean(Run(drive(instances=lambda t: image(t, instances, encoding))))


@pytest.mark.parametrize("encoding", ["rgb8", "bgr8"])
@pytest.mark.parametrize("names", [{}, {"label_info": None}])
def test_palette(encoding, names):
    pixels = CITYSCAPES_RGB if encoding == "rgb8" else CITYSCAPES_RGB[..., ::-1]
    assert_clean(Run(drive(classes=lambda t: image(t, pixels, encoding), **names), PALETTE))


def test_palette_faults_are_named():
    swapped = drive(classes=lambda t: image(t, CITYSCAPES_RGB, "bgr8"))
    assert "12% of" in Run(swapped, PALETTE).said and "swapped" in Run(swapped, PALETTE).said
    assert "classes.preset" in Run(swapped).said
    assert "100% of" in Run(swapped, {"classes.preset": "ade20k"}).said


def test_instances_as_colours():
    colours = np.dstack([INSTANCES * 30, INSTANCES, INSTANCES * 2]).astype(np.uint8)
    assert_clean(Run(drive(instances=lambda t: image(t, colours, "rgb8"))))


@pytest.mark.parametrize(
    "panoptic",
    [CLASSES.astype(np.int32) * 1000 + INSTANCES, np.where(INSTANCES, 3000, CLASSES.astype(int))],
    ids=["multiples", "cityscapes"],
)
@pytest.mark.parametrize(("role", "other"), [("classes", "instances"), ("instances", "classes")])
def test_panoptic(panoptic, role, other):
    events = drive(**{role: lambda t: image(t, panoptic.astype(np.int32), "32SC1"), other: None})
    assert_clean(Run(events, {"classes.panoptic_divisor": 1000}))
    if role == "classes":
        assert "classes.panoptic_divisor" in Run(events).said


def test_labels_of_another_view_name_both_sizes_and_frames():
    run = Run(drive(classes=lambda t: image(t, CLASSES[:36], "mono8", frame="rgb"), instances=None))
    assert len(run.frames) == 3 and (run.frames[0].class_ids == UNLABELLED).all()
    assert "64x36 in frame 'rgb', but the depth is 64x48 in frame 'camera'" in run.said


def test_stretched_labels_are_used_once_the_setting_says_so():
    events = drive(classes=lambda t: image(t, CLASSES.repeat(2, 0), "mono8"))
    assert "ingest.stretched_labels" in Run(events).said
    assert_clean(Run(events, {"ingest.stretched_labels": True}))


def test_ids_in_grey_rgb_need_no_palette():
    assert_clean(Run(drive(classes=lambda t: image(t, np.dstack([CLASSES] * 3), "rgb8"))))


def test_an_instance_without_a_class_is_not_taken_to_stand_still():
    (first,) = Run(drive(classes=None), trial=False).frames[0].objects
    assert first.moving is None


def test_labels_from_a_camera_beside_the_depth_draw_a_warning():
    beside = (0, Role.TF_STATIC, tf(0, "camera", "rgb", planar_pose(0.025, 0, 0)))
    events = [beside, *drive(classes=lambda t: image(t, CLASSES, "mono8", frame="rgb"))]
    assert "2.5 cm" in Run(events, trial=False).said


def test_jpeg_labels_are_refused():
    assert (
        "JPEG" in Run(drive(classes=lambda t: compressed(t, "jpeg", encode(CLASSES, ".jpg")))).said
    )


def test_names_come_from_label_info_then_settings_then_numbers():
    assert_clean(Run(drive(), {"classes.names": ["a", "b", "c", "d"]}))
    assert_clean(Run(drive(label_info=None), {"classes.names": NAMES}))
    assert_clean(Run(drive(8, delays={"label_info": 0.5}), live=False), frames=8)
    run = Run(drive(label_info=None), trial=False)
    assert run.outputs[Observation][0].detections[0].class_name == "class_3"
    assert "classes.preset" in run.said


@pytest.mark.parametrize(
    ("absent", "name"), [({}, "car"), ({"instances": None}, "car"), ({"classes": None}, "object")]
)
def test_either_label_image_alone_gives_the_object(absent, name):
    run = Run(drive(**absent), trial=False)
    assert [[x.class_name for x in seen.detections] for seen in run.outputs[Observation]] == [
        [name]
    ] * 3
    assert bool(run.outputs[Surfaces]) == ("classes" not in absent)


def test_depth_without_labels_is_mapped_but_is_no_evidence_against_objects():
    run = Run(drive(classes=None, instances=None, label_info=None), trial=False)
    assert len(run.frames) == 3 and (run.frames[0].class_ids == UNLABELLED).all()
    assert not run.outputs[Observation] and not run.said


def test_instance_ids_that_are_new_in_every_frame_are_one_object():
    standing = lambda t: tf(t, "odom", "base_link", np.eye(4))  # noqa: E731
    fresh = lambda t: image(t, INSTANCES * round(1 + 10 * t), "mono16")  # noqa: E731
    run = Run(drive(6, tf=standing, instances=fresh), trial=False)
    assert len({x.instance_id for frame in run.frames for x in frame.objects}) == 1


def cloud(time_s, columns, frame="camera", height=1, big_endian=False):
    kinds = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
    order = ">" if big_endian else "<"
    layout = np.dtype([(name, order + kind) for name, (kind, _) in columns.items()])
    points = np.zeros(len(columns["x"][1]), layout)
    fields = []
    for name, (kind, values) in columns.items():
        points[name] = values
        place = {"offset": layout.fields[name][1], "datatype": kinds[kind], "count": 1}
        fields.append(make("sensor_msgs/PointField", name=name, **place))
    rows = np.pad(np.frombuffer(points.tobytes(), np.uint8).reshape(height, -1), ((0, 0), (0, 3)))
    shape = {"height": height, "width": len(points) // height, "row_step": rows.shape[1]}
    form = {"point_step": layout.itemsize, "is_bigendian": big_endian, "data": rows.ravel()}
    return stamped("sensor_msgs/PointCloud2", time_s, frame, fields=fields, **shape, **form)


XYZ = {"x": ("f4", [1, np.nan, 0, 99, 2, 3]), "y": ("f4", [0] * 6), "z": ("f4", [0, 0, 0, 0, 1, 1])}
NO_CAMERA = dict.fromkeys(("depth", "camera_info", "classes", "instances"))


@pytest.mark.parametrize("shape", [{}, {"height": 2}, {"height": 3, "big_endian": True}])
@pytest.mark.parametrize(
    "labels",
    [
        {"label": ("u1", [1, 0, 0, 0, 3, 3]), "instance": ("u2", [0, 0, 0, 0, 5, 6])},
        {"class_id": ("f4", [1, 0, 0, 0, 3, 3]), "instance_id": ("f8", [0, 0, 0, 0, 5, 6])},
        {"label": ("u4", [1, 0, 0, 0, 3 + (5 << 16), 3 + (6 << 16)])},
    ],
)
def test_labelled_clouds(shape, labels):
    columns = XYZ | labels | {"rgb": ("u4", [0x102030] * 6)}
    frame = Run(drive(cloud=lambda t: cloud(t, columns, **shape), **NO_CAMERA)).frames[0]
    assert frame.points_sensor.tolist() == [[1, 0, 0], [2, 0, 1], [3, 0, 1]]
    assert frame.class_ids.tolist() == [1, 3, 3] and frame.colour[0].tolist() == [16, 32, 48]
    assert frame.instance_ids[0] == 0 and len(set(frame.instance_ids)) == 3


def test_a_cloud_in_odom_is_seen_from_the_robot():
    columns = {"x": ("f8", [53]), "y": ("f8", [1]), "z": ("f8", [0])}
    frame = Run(drive(cloud=lambda t: cloud(t, columns, frame="odom"), **NO_CAMERA)).frames[0]
    assert frame.points_sensor.tolist() == [[3, 1, 0]]
    np.testing.assert_allclose(frame.odom_T_sensor, true_pose(0))


def test_bad_clouds_are_named():
    flat = drive(cloud=lambda t: cloud(t, {"x": XYZ["x"]}), **NO_CAMERA)
    assert "x, y and z" in Run(flat).said
    short = cloud(0, XYZ)
    short.width = 7
    assert "holds only" in Run(drive(cloud=lambda t: short, **NO_CAMERA)).said


def test_an_image_waits_for_isaac_sims_names_of_its_own_frame():
    def ids(t):
        return np.roll(np.arange(len(NAMES)), round(10 * t))

    def names(t):
        table = {str(key): {"class": name} for key, name in zip(ids(t), NAMES, strict=True)}
        seconds, nanoseconds = divmod(ns(t), 10**9)
        table["time_stamp"] = {"sec": seconds, "nanosec": nanoseconds}
        return make("std_msgs/String", data=json.dumps(table))

    def classes(t):
        return image(t, ids(t)[CLASSES].astype("i4"), "32SC1")

    assert_clean(Run(drive(6, {Role.LABEL_INFO: 0.03}, label_info=names, classes=classes)), 6)
