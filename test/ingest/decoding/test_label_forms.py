"""Simulators' and networks' forms of labels give the true classes and objects."""

import json

import cv2
import numpy as np
import pytest
from decoding_scenes import Sensor, cloud, names_in, pinhole, still_view, view
from input_messages import (
    START_NS,
    compressed,
    detections_3d,
    encode,
    guess,
    image,
    make,
    ns,
    stamped,
)

from benchmarks.scenes import field_cases as room
from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.ingest.decoding.camera import Calibration
from semantic_mapping.ingest.decoding.detections import DetectionReader
from semantic_mapping.ingest.topics import Role

CAMERA = pinhole()
DEPTH_M, CLASSES, INSTANCES = still_view(CAMERA)
TRUE_NAMES = np.array(room.NAMES)[CLASSES]


def assert_true_labels(frame):
    assert (names_in(frame) == TRUE_NAMES)[CLASSES > 0].all()
    pairs = np.unique(np.c_[INSTANCES.ravel(), frame.instance_ids.ravel()], axis=0)
    assert pairs[0].tolist() == [0, 0] and len(pairs) == len(set(pairs[:, 1])) == 3


@pytest.mark.parametrize("role", ["classes", "instances"])
@pytest.mark.parametrize("encoding", ["rgb8", "bgr8"])
@pytest.mark.parametrize("simulator", ["gazebo", "carla"])
def test_ids_in_the_channels(role, encoding, simulator):
    mesh = np.where(INSTANCES > 0, INSTANCES, 20 + CLASSES).astype("u1")
    channels = [CLASSES > 0, 0 * CLASSES, CLASSES]
    rgb = np.dstack(channels if simulator == "gazebo" else [CLASSES, mesh, 0 * mesh + 7])
    message = image(0, rgb if encoding == "rgb8" else rgb[..., ::-1], encoding)
    for sensor in Sensor(), Sensor({"classes.channels": simulator}):
        assert_true_labels(sensor.images(CAMERA, DEPTH_M, **{role: message}).frame)
        assert not sensor.said


@pytest.mark.parametrize(("road", "car"), [((1, 0, 0), (14, 0, 0)), ((128, 64, 128), (0, 0, 142))])
def test_carlas_semantic_camera_raw_or_in_its_palette(road, car):
    rgb = np.uint8([road, car])[np.sign(INSTANCES)]
    sensor = Sensor({"classes.preset": "carla"}, names=None)
    frame = sensor.images(CAMERA, DEPTH_M, classes=image(0, rgb, "rgb8")).frame
    assert (names_in(frame) == np.where(INSTANCES, "car", "road")).all() and not sensor.said


def test_isaacs_names_may_be_numbered_anew_in_each_frame():
    sensor, numberings = Sensor(names=None), [np.arange(5) + 1, np.array([0, 4, 9, 2, 3])]
    for t, ids in enumerate(numberings):
        names = {str(key): {"class": name} for key, name in zip(ids, room.NAMES, strict=False)}
        names["time_stamp"] = {"sec": START_NS // 10**9 + t, "nanosec": 0}
        sensor.names.take_label_info(make("std_msgs/String", data=json.dumps(names)))
    assert [sensor.names.awaits_numbering(ns(t)) for t in (1, 1.1, 5)] == [False, True, False]
    for t, ids in enumerate(numberings):
        message = image(t, ids[CLASSES].astype("i4"), "32SC1")
        assert (names_in(sensor.images(CAMERA, DEPTH_M, classes=message).frame) == TRUE_NAMES).all()
    with sensor.problems.guard(Role.LABEL_INFO):
        sensor.names.take_label_info(make("std_msgs/String", data="[hello]"))
    assert list(sensor.problems.messages) == ["bad_label_info"]


@pytest.mark.parametrize("method", [cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_AREA])
@pytest.mark.parametrize(("source", "result"), [(80, 160), (80, 320), (424, 160)])
def test_interpolated_labels_gain_no_false_ids(method, source, result):
    camera, spread = pinhole(result, result * 3 // 4), np.uint8([0, 3, 9, 20, 14])
    classes = spread[still_view(pinhole(source, source * 3 // 4))[1]]
    resized = cv2.resize(classes, (camera.width, camera.height), interpolation=method)
    depth_m, true_classes, _ = still_view(camera)
    sensor = Sensor(names=[f"c{i}" for i in range(30)])
    frame = sensor.images(camera, depth_m, classes=image(0, resized, "mono8")).frame
    assert set(np.unique(frame.class_ids)) == set(spread)
    assert np.mean(frame.class_ids == spread[true_classes]) > 0.97
    assert ("classes.interpolated" in sensor.said) == (set(np.unique(resized)) != set(spread))


def test_a_thin_class_between_two_others_is_not_interpolation():
    classes = np.full(CLASSES.shape, 3, "u1")
    classes[60:62], classes[62:] = 2, 1
    frame = Sensor().images(CAMERA, DEPTH_M, classes=image(0, classes, "mono8")).frame
    assert (frame.class_ids == classes).all()


@pytest.mark.parametrize(
    ("role", "names", "name"),
    [
        ("instances", None, "object"),
        ("classes", None, "object"),
        ("classes", ["void", "cat"], "cat"),
    ],
)
@pytest.mark.parametrize(("kind", "encoding"), [("u1", "mono8"), ("u2", "mono16")])
def test_masks_of_black_and_white(role, names, name, kind, encoding):
    mask = image(0, np.sign(INSTANCES).astype(kind) * np.iinfo(kind).max, encoding)
    frame = Sensor(names=names).images(CAMERA, DEPTH_M, **{role: mask}).frame
    assert ((names_in(frame) == name) == (INSTANCES > 0)).all()
    assert len(np.unique(frame.instance_ids)) == (1 if names else 3)


def test_255_stays_unlabelled_once_other_ids_have_come():
    sensor = Sensor()
    for instances in INSTANCES, np.sign(INSTANCES) * 255:
        decoded = sensor.images(
            CAMERA, DEPTH_M, instances=image(0, instances.astype("u1"), "mono8")
        )
    assert not decoded.frame.instance_ids.any()


def boxes_2d(classes, scale=1, shift=(0, 0)):
    items = []
    for name, x, y, width, height in room.pixel_boxes(classes):
        centre = {"x": x * scale + shift[0], "y": y * scale + shift[1]}
        fields = {f"bbox__center__position__{axis}": value for axis, value in centre.items()}
        fields |= {"bbox__size_x": width * scale, "bbox__size_y": height * scale}
        items.append(make("vision_msgs/Detection2D", results=[guess(name)], **fields))
    return stamped("vision_msgs/Detection2DArray", 0, "camera", detections=items)


@pytest.mark.parametrize(("centred", "top_px"), [(True, 80), (False, 0)])
def test_letterboxed_boxes_and_images(centred, top_px):
    settings = {"classes.letterbox": [640, 640], "classes.letterbox_centred": centred}
    padded, unaware = boxes_2d(CLASSES, 4, (0, top_px)), Sensor()
    true_boxes = Sensor().images(CAMERA, DEPTH_M, detections=boxes_2d(CLASSES)).boxes
    assert Sensor(settings).images(CAMERA, DEPTH_M, detections=padded).boxes == true_boxes
    unaware.images(CAMERA, DEPTH_M, detections=padded)
    assert "classes.letterbox" in unaware.said
    square = image(0, np.pad(CLASSES, ((top_px // 4, 40 - top_px // 4), (0, 0))), "mono8")
    assert (
        Sensor(settings).images(CAMERA, DEPTH_M, classes=square).frame.class_ids == CLASSES
    ).all()


@pytest.mark.parametrize("y_sign", [1, -1])
@pytest.mark.parametrize("thickness", [0, 0.01])
@pytest.mark.parametrize("unit", [1, 1 / 160])
def test_depthais_boxes_are_in_the_image(y_sign, thickness, unit):
    sensor, items = Sensor(), []
    places = np.array([[0.5, 0.4, 3], [-1, -0.6, 5], [0, 0, 0]])
    for x, y, z in places:
        place = {"x": x, "y": y * y_sign, "z": z}
        result = guess("chair", **{f"pose__pose__position__{k}": v for k, v in place.items()})
        box = {"center__position__x": 80.0, "center__position__y": 60 + 110 * y / (z or 1)}
        box |= {"size__x": 30.0, "size__y": 40.0}
        box = {name: unit * value for name, value in box.items()} | {"size__z": thickness}
        fields = {f"bbox__{name}": value for name, value in box.items()}
        items.append(make("vision_msgs/Detection3D", results=[result], id="56", **fields))
    reader = DetectionReader(0, sensor.names, sensor.problems)
    for _ in range(2):
        found = reader.spatial(detections_3d(0, *items), room.OPTICAL)
    np.testing.assert_allclose(
        [x.position_base for x in found], room.moved(room.OPTICAL, places[:2])
    )
    assert not any(x.size_m.any() or x.track_id for x in found) and not sensor.said


@pytest.mark.parametrize(
    "classes",
    [
        image(0, CLASSES[:50], "mono8"),
        image(0, CLASSES, "nv21"),
        image(0, CLASSES + np.int32(70_000), "32SC1"),
        image(0, np.dstack([CLASSES * 50, CLASSES * 9, CLASSES + 99]), "rgb8"),
        compressed(0, "jpeg", encode(CLASSES, ".jpg")),
    ],
)
def test_unreadable_labels_cost_only_themselves(classes):
    sensor = Sensor()
    decoded = sensor.images(CAMERA, DEPTH_M, classes=classes)
    assert decoded.frame.depth_m.any() and (decoded.frame.class_ids == UNLABELLED).all()
    assert not decoded.labelled and len(sensor.problems.messages) == 1


def test_unreadable_point_labels_cost_only_themselves():
    sensor = Sensor()
    decoded = sensor.cloud(cloud(np.eye(3), label=np.float32([0.5, 1, 2])))
    assert len(decoded.frame.points_sensor) == 3 and not decoded.labelled and sensor.said


@pytest.mark.parametrize("form", ["masks", "bleeding masks", "boxes"])
def test_a_lidar_takes_a_cameras_labels_but_not_through_objects(form):
    lidar, body = room.pose(1, z=1.2), room.pose(1.3, 0.3, 0.6)
    rays, range_m, _ = room.sweep(lambda _: lidar)
    rays, range_m = rays[np.isfinite(range_m)], range_m[np.isfinite(range_m)]
    truth = np.array(room.NAMES)[
        room.class_ids(room.ROOM, room.cast(room.ROOM, lidar[:3, 3], rays)[1])
    ]
    _, classes, instances = view(CAMERA, body)
    if form == "bleeding masks":
        instances = cv2.dilate(instances, np.ones((5, 5)))
        classes = np.where(instances > 0, cv2.dilate(classes, np.ones((5, 5))), classes)
    messages = {
        Role.CLASSES: image(0, classes, "mono8"),
        Role.INSTANCES: image(0, instances, "mono16"),
    }
    messages = {Role.DETECTIONS: boxes_2d(classes)} if form == "boxes" else messages
    sensor = Sensor(mount=lidar)
    decoded = sensor.cloud(cloud(rays * range_m[:, None]))
    camera_T_lidar = np.linalg.inv(body @ room.OPTICAL) @ lidar
    sensor.decoder.label_cloud(decoded, camera_T_lidar, messages, Calibration(CAMERA, (), False))
    names, ids = names_in(decoded.frame), decoded.frame.instance_ids
    assert decoded.labelled and not sensor.said and (names[rays[:, 0] < 0] == "").all()
    for name in "chair", "cabinet":
        assert np.mean(truth[names == name] == name) > 0.85, name
        assert np.mean(names[truth == name] == name) > 0.6, name
        assert len(set(ids[names == name])) == 1 and ids[names == name].all()
    assert form == "boxes" or np.mean(truth[names == "floor"] == "floor") > 0.9
