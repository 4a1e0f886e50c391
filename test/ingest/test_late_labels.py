"""A slow network never holds depth up, and its labels still land on the right surfaces."""

import numpy as np
import pytest
from decoding_scenes import CAMERA_MOUNT, cloud, pinhole, rays_of, view
from input_messages import Run, guess, image, label_info, make, ns, stamped, tf

from benchmarks.scenes.field_cases import CAMERA, NAMES, ROOM, Box, pixel_boxes, pose
from semantic_mapping.core.datatypes import UNLABELLED, Observation
from semantic_mapping.ingest.topics import Role

pytestmark = pytest.mark.slow
PINHOLE, FRAMES = pinhole(), 45


def robot(t):
    return pose(0.3 * t, yaw=0.1 * t - 0.2)


def scene(t):
    walker = Box("person", (3.0, 0.8 * t - 2.4, 0), (3.3, 0.8 * t - 2.0, 1.7))
    return view(PINHOLE, robot(t) @ CAMERA, [*ROOM, walker])


def boxes(t, classes):
    items = []
    for name, x, y, width, height in pixel_boxes(classes):
        centre = {"bbox__center__position__x": x, "bbox__center__position__y": y}
        size = {"bbox__size_x": width, "bbox__size_y": height}
        items.append(make("vision_msgs/Detection2D", results=[guess(name)], **centre, **size))
    return stamped("vision_msgs/Detection2DArray", t, "camera", detections=items)


def events(form):
    """The network takes 0.9 s over each tenth frame."""
    k = np.array([PINHOLE.fx, 0, PINHOLE.cx, 0, PINHOLE.fy, PINHOLE.cy, 0, 0, 1])
    size = {"width": PINHOLE.width, "height": PINHOLE.height}
    found = [
        (-1, Role.TF_STATIC, tf(0, "base_link", "camera", CAMERA_MOUNT)),
        (-1, Role.LABEL_INFO, label_info(NAMES)),
        (-1, Role.CAMERA_INFO, stamped("sensor_msgs/CameraInfo", 0, "camera", k=k, **size)),
    ]
    for i, t in enumerate(np.arange(FRAMES) / 10):
        depth_m, classes, instances = scene(t)
        found.append((t, Role.TF, tf(t, "odom", "base_link", robot(t))))
        if form == "cloud":
            points = (rays_of(PINHOLE) * depth_m[..., None])[depth_m > 0]
            found.append((t, Role.CLOUD, cloud(points, "camera", time_s=t)))
        else:
            found.append((t, Role.DEPTH, image(t, depth_m, "32FC1")))
        if i % 10 == 0 and form == "boxes":
            found.append((t + 0.89, Role.DETECTIONS, boxes(t, classes)))
        elif i % 10 == 0:  # the two images arrive on either side of a frame
            found.append((t + 0.89, Role.CLASSES, image(t, classes, "mono8")))
            found.append((t + 0.91, Role.INSTANCES, image(t, instances, "mono16")))
    return sorted((x for x in found if x[0] < FRAMES / 10), key=lambda event: event[0])


def run_live(form, **settings):
    settings |= {"registration.enabled": False, "sensor.max_range_m": 10}
    return Run(events(form), settings, live=True, trial=False, finish=False)


@pytest.mark.parametrize("form", ["masks", "boxes", "cloud"])
def test_a_slow_networks_labels_are_moved_onto_the_newest_frame(form):
    run = run_live(form)
    assert max(run.latencies_s[-30:]) == 0 and run.frames[-1].stamp_ns == ns(4.4)
    labelled_ns = [x.stamp_ns for x in run.outputs[Observation] if x.stamp_ns > ns(1.5)]
    assert len(labelled_ns) == 3
    chair_shares = []
    for frame in (x for x in run.frames if x.stamp_ns in labelled_ns):
        depth_m, classes, _ = scene((frame.stamp_ns - ns(0)) / 1e9)
        truth = np.array(NAMES)[classes[depth_m > 0]]
        ids = frame.class_ids if form == "cloud" else frame.class_ids[depth_m > 0]
        names = np.array([*frame.class_names, ""]).take(ids, mode="clip")
        assert (names == truth)[ids != UNLABELLED].mean() > 0.95
        assert not (names == "person")[truth != "person"].any()
        chair_shares.append((names == truth)[truth == "chair"].mean())
    assert min(chair_shares[:2]) > 0.85  # later, the walker hides it


def test_no_landmark_is_missed_where_the_network_did_not_look():
    seen_m = run_live("masks").outputs[Observation][-1].view.depth_m
    assert not seen_m[:30, 0].any() and seen_m[-1, 20:].all()  # the robot has since turned left


def test_a_wait_that_the_user_sets_is_kept():
    run = run_live("masks", **{"ingest.max_wait_s": 2.0})
    assert [x.stamp_ns for x in run.outputs[Observation]][-2:] == [ns(2), ns(3)]
