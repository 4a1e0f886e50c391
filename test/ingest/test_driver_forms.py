"""Forms that ordinary drivers and transports publish."""

import gzip
import struct
import zlib

import numpy as np
import pytest
import zstandard
from input_messages import (
    CLASSES,
    DEPTH_MM,
    FOCAL,
    HEIGHT,
    WIDTH,
    Run,
    assert_clean,
    camera_info,
    compressed,
    drive,
    guess,
    image,
    make,
    stamped,
    tf,
)

from semantic_mapping.core.datatypes import UNLABELLED, Observation
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.ingest.decoding.camera import Pinhole, read_calibration
from semantic_mapping.ingest.decoding.detections import _track_id
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import RGBD, Role
from semantic_mapping.settings import Settings

CODECS = [gzip.compress, zlib.compress, zstandard.compress]
IMAGE, INFO = "sensor_msgs/msg/Image", "sensor_msgs/msg/CameraInfo"
CLOUD = "sensor_msgs/msg/PointCloud2"
POINTS = np.random.default_rng(0).uniform(1, 5, (200, 3)).astype(np.float32)


def zstd_depth(compress):
    head = struct.pack("<IIBII", HEIGHT, WIDTH, 0, 2 * WIDTH, 5) + b"16UC1"
    return head + compress(DEPTH_MM.tobytes())


def cloud_drive(data, form):
    fields = [
        make("sensor_msgs/PointField", name=name, offset=4 * i, datatype=7, count=1)
        for i, name in enumerate("xyz")
    ]
    layout = {"height": 1, "width": len(POINTS), "point_step": 12, "fields": fields, "format": form}
    layout["compressed_data"] = np.frombuffer(data, np.uint8)
    kind = "point_cloud_interfaces/CompressedPointCloud2"
    absent = dict.fromkeys(("depth", "camera_info", "classes", "instances"))
    return Run(drive(cloud=lambda t: stamped(kind, t, "base_link", **layout), **absent))


@pytest.mark.parametrize("compress", CODECS)
def test_zstd_transport_images(compress):
    assert_clean(Run(drive(depth=lambda t: compressed(t, "zstd", zstd_depth(compress)))))


@pytest.mark.parametrize("kept", [3, 20, 40, 150])
@pytest.mark.parametrize("compress", CODECS)
def test_a_cut_zstd_image_is_refused(compress, kept):
    run = Run(drive(depth=lambda t: compressed(t, "zstd", zstd_depth(compress)[:kept])))
    assert not run.frames and run.dropped == {"bad_depth": 3}


@pytest.mark.parametrize(
    ("compress", "form"), [*zip(CODECS, ("zlib", "zlib", "zstd"), strict=True)]
)
def test_compressed_clouds(compress, form):
    run = cloud_drive(compress(POINTS.tobytes()), form)
    assert len(run.frames) == 3
    np.testing.assert_allclose(run.frames[0].points_sensor, POINTS, atol=1e-4)


def test_a_draco_cloud_names_the_transports_that_work():
    assert "/zlib or /zstd" in cloud_drive(b"DRACO", "draco").said


def test_an_rgbd_message_gives_depth_colour_and_calibration():
    def rgbd(t):
        parts = {"rgb": image(t, np.full((HEIGHT, WIDTH, 3), 99, np.uint8), "rgb8")}
        parts |= dict.fromkeys(("rgb_camera_info", "depth_camera_info"), camera_info(t))
        parts["depth"] = image(t, DEPTH_MM, "16UC1")
        return stamped("realsense2_camera_msgs/RGBD", t, "camera_rgbd_optical_frame", **parts)

    run = Run(drive(depth=rgbd, camera_info=None))
    assert_clean(run)
    assert (run.frames[0].colour == 99).all()


def test_an_equidistant_lens_without_coefficients_is_still_a_fisheye():
    info = camera_info(0, distortion_model="equidistant", d=np.zeros(4))
    pixel = np.array([[WIDTH / 2 + 25.0, HEIGHT / 2]])  # half a radian off the axis
    for rectified, offset_px in (False, FOCAL * np.tan(0.5)), (True, 25):
        fitted = Pinhole(read_calibration(info, rectified), WIDTH, HEIGHT).fit_pixels(pixel)
        assert fitted[0, 0] - WIDTH / 2 == pytest.approx(offset_px)


def colour_lens_drive(**labels):
    """The colour lens has twice the focal length, and sits 0.16 m to the right."""

    def info(t):
        message = camera_info(t)
        message.header.frame_id, message.k = "rgb", message.k * [2, 1, 1, 1, 2, 1, 1, 1, 1]
        return message

    depth_mm = np.full_like(DEPTH_MM, 4000)
    depth_mm[18:30, 28:36] = 2000
    depth_mm[:, :8] = 3000
    events = [(0, Role.TF_STATIC, tf(0, "camera", "rgb", planar_pose(0.16, 0, 0)))]
    events += [(0, Role.CAMERA_INFO, info(0))]
    changes = {"depth": lambda t: image(t, depth_mm, "16UC1"), "classes": None, "instances": None}
    return events + drive(**changes | labels)


def test_labels_of_the_colour_lens_land_on_unregistered_depth():
    classes = np.full_like(CLASSES, 2)
    classes[12:36, 16:32] = 3  # the near square, with a disparity of 8 pixels
    events = colour_lens_drive(classes=lambda t: image(t, classes, "mono8", "rgb"))
    run = Run(events, {"registration.enabled": False}, trial=False)  # the image never moves
    labels = run.frames[0].class_ids
    assert not run.said
    assert (labels[18:30, 28:36] == 3).all() and (labels == 3).sum() == 12 * 8
    assert (labels[18:30, 26:28] == UNLABELLED).all()  # which the square hides from that lens
    assert (labels[:, 37:] == 2).all()  # the wall goes on beyond the lens's view
    assert (labels[:, :8] == UNLABELLED).all()  # but another surface there stays unknown
    view = run.outputs[Observation][0].view.depth_m
    assert not view[:, 0].any() and view.any()  # nothing is missed where no network looked


def test_boxes_of_the_colour_lens_land_on_unregistered_depth():
    box = {"bbox__center__position__x": 24, "bbox__center__position__y": 24}
    box |= {"bbox__size_x": 16, "bbox__size_y": 24, "results": [guess("car")]}
    found = [make("vision_msgs/Detection2D", **box)]
    kind = "vision_msgs/Detection2DArray"
    events = colour_lens_drive(detections=lambda t: stamped(kind, t, "rgb", detections=found))
    is_car = Run(events, trial=False).frames[0].instance_ids > 0
    assert is_car[18:30, 28:36].mean() > 0.7 and is_car.sum() == is_car[18:30, 28:36].sum()


@pytest.mark.parametrize(("colour", "is_bent"), [("image_rect", False), ("image_raw", True)])
def test_a_lidars_labels_are_as_rectified_as_the_colour_images(colour, is_bent):
    ray = np.array([[27 / FOCAL, 0, 1]], np.float32) * 4  # to column 59; with distortion, to 55
    fields = [
        make("sensor_msgs/PointField", name=name, offset=4 * i, datatype=7, count=1)
        for i, name in enumerate("xyz")
    ]
    layout = {"height": 1, "width": 1, "point_step": 12, "fields": fields}
    classes = np.full_like(CLASSES, 1)
    classes[:, 57:] = 2
    events = drive(
        depth=None,
        instances=None,
        cloud=lambda t: stamped(
            CLOUD.replace("/msg", ""), t, "camera", data=ray.view("u1")[0], **layout
        ),
        camera_info=lambda t: camera_info(t, d=np.array([-0.5, 0, 0, 0, 0])),
        classes=lambda t: image(t, classes, "mono8"),
    )
    run = Run(events, {"topics.colour": f"/camera/{colour}", "sensor.axes": "optical"})
    assert run.frames[-1].class_ids.tolist() == [1 if is_bent else 2]


def test_an_id_that_repeats_the_class_is_no_track():
    ids = (make("vision_msgs/Detection2D", id=x, results=[guess("15")]) for x in ("15", "16"))
    assert [_track_id(item) for item in ids] == [0, 16]


def test_all_unnamed_classes_are_listed():
    assert "ids 1, 2, 3 have no name" in Run(drive(label_info=None)).said


@pytest.mark.parametrize(
    ("available", "expected"),
    [
        (
            {"/camera/depth_image": IMAGE, "/camera/image": IMAGE, "/camera/camera_info": INFO},
            {"colour": "/camera/image"},
        ),
        (
            dict.fromkeys(("/c/depth/a", "/c/color/image_raw", "/c/left/image_raw"), IMAGE),
            {"colour": "/c/color/image_raw"},
        ),
        ({"/c/depth/image": IMAGE, "/c/infra1/image_raw": IMAGE}, {"colour": None}),
        ({"/c/rgbd": RGBD}, dict.fromkeys(("depth", "colour", "camera_info"), "/c/rgbd")),
        ({"/c/rgbd": RGBD, "/c/depth/image": IMAGE}, {"depth": "/c/depth/image"}),
        (
            dict.fromkeys(
                ("/v/draco", "/v/zlib"), "point_cloud_interfaces/msg/CompressedPointCloud2"
            ),
            {"cloud": "/v/zlib"},
        ),
        ({"/v": CLOUD, "/c/image_rect": IMAGE}, {"colour": "/c/image_rect"}),
        ({"/v": CLOUD, "/c/image_raw": IMAGE}, {"colour": None}),
        (
            dict.fromkeys(("/c/depth/a", "/c/color/a"), IMAGE)
            | dict.fromkeys(("/c/depth/camera_info", "/c/color/camera_info"), INFO),
            {"camera_info": "/c/depth/camera_info, /c/color/camera_info"},
        ),
    ],
)
def test_a_drivers_topics_are_found(available, expected):
    chosen = choose_topics(available, Settings(), True, lambda topic: topic.rpartition("/")[0])
    assert {role: chosen.get(Role(role)) for role in expected} == expected
