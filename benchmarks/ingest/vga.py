"""Ingest's CPU time at 640x480 and 30 Hz, in a simulated room with a dozen objects in view.

python -m benchmarks.ingest.vga [--frames N]
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from time import process_time

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.simulation.blocks import BASE_T_CAMERA, CLASS_NAMES, Block, photograph
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.ingest.topics import Role
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import load_settings

sys.path.append(str(Path(__file__).parents[2] / "test"))
from input_messages import camera_info, guess, image, label_info, make, stamped, tf

RATE_HZ = 30
WALL = Block("wall", (0.2, 20, 5), 8, 0)
WALKER = Block("person", (0.35, 0.55, 1.75), 0, 0, instance_id=12)
CRATES = [
    Block("crate", (0.4, 0.4, 0.5 + k % 2), 5 + k % 2, 0.44 * k - 2.2, 0.3 * k, k + 1)
    for k in range(11)
]


def film(count):
    """Times, poses, and frames that are cropped to 640x480."""
    for time_s in np.arange(count) / RATE_HZ:
        pose = planar_pose(0.3 * time_s, 0, 0.05 * np.sin(time_s))
        frame = photograph(time_s, pose, [WALL, WALKER.at(4.2, time_s - 1), *CRATES], width=960)
        names = "depth_m", "class_ids", "instance_ids", "colour"
        yield time_s, pose, replace(frame, **{x: getattr(frame, x)[:, 160:800] for x in names})


def masks(time_s, frame):
    yield Role.CLASSES, image(time_s, frame.class_ids.astype(np.uint8), "mono8")
    yield Role.INSTANCES, image(time_s, frame.instance_ids.astype(np.uint16), "mono16")


def boxes(time_s, frame):
    items = []
    for instance_id in np.unique(frame.instance_ids)[1:]:
        x, y, width, height = cv2.boundingRect((frame.instance_ids == instance_id).view(np.uint8))
        box = {"center__position__x": x + width / 2, "center__position__y": y + height / 2}
        box |= {"size_x": width + 4.0, "size_y": height + 4.0}
        name = "person" if instance_id == WALKER.instance_id else "crate"
        fields = {f"bbox__{key}": value for key, value in box.items()}
        items.append(make("vision_msgs/Detection2D", results=[guess(name)], **fields))
    message = stamped("vision_msgs/Detection2DArray", time_s, "camera", detections=items)
    yield Role.DETECTIONS, message


def events_of(shots, labels, period):
    yield Role.TF_STATIC, tf(0, "base_link", "camera", BASE_T_CAMERA)
    yield Role.LABEL_INFO, label_info(CLASS_NAMES)
    rng = np.random.default_rng(0)
    for i, (time_s, pose, frame) in enumerate(shots):
        depth_m = np.where(np.isfinite(frame.depth_m), frame.depth_m, 0)
        depth_m += rng.normal(0, 0.0005 * depth_m**2)
        k = np.array([frame.camera.fx, 0, 319.5, 0, frame.camera.fy, 239.5, 0, 0, 1])
        yield Role.TF, tf(time_s, "odom", "base_link", pose)
        yield Role.CAMERA_INFO, camera_info(time_s, 10, k=k)
        yield Role.DEPTH, image(time_s, (1000 * depth_m).astype(np.uint16), "16UC1")
        yield Role.COLOUR, image(time_s, frame.colour, "rgb8")
        if period and i % period == 0:
            yield from labels(time_s, frame)


def measure(events):
    """The mean ms a frame, with the first frames' checks, and the most objects in a frame."""
    settings = load_settings(None, {"registration.enabled": False, "sensor.max_range_m": 10.0})
    ingest, counts = FrontEnd(settings, {role for role, _ in events}), []
    ingest.warm_up()
    start_s = process_time()
    for role, message in events:
        ingest.push(role, message)
        counts += [len(x.objects) for x in ingest.step() if isinstance(x, Frame)]
    return 1e3 * (process_time() - start_s) / len(counts), max(counts)


INPUTS = {
    "no labels": (masks, 0),
    "masks at 30 Hz": (masks, 1),
    "boxes at 30 Hz": (boxes, 1),
    "masks at 10 Hz": (masks, 3),
    "boxes at 10 Hz": (boxes, 3),
}


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    cv2.setNumThreads(1)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=60)
    shots = list(film(parser.parse_args().frames))
    print("| input | ms a frame | objects |\n|---|---|---|")
    for name, (labels, period) in INPUTS.items():
        cost_ms, count = measure(list(events_of(shots, labels, period)))
        print(f"| {name} | {cost_ms:.1f} | {count} |", flush=True)


if __name__ == "__main__":
    main()
