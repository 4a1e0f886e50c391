"""Map one recording in many input forms: the time to decode each, and how alike the maps are.

    python -m benchmarks.ingest.forms BAG [--frames N] [--out DIR]

BAG needs raw 32FC1 depth, mono8 classes and mono16 instances, as the street scene has. The peer
for decoding is the same depth clean-up and label casts in plain NumPy.
"""

import argparse
import json
import struct
import sys
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from semantic_mapping.core.datatypes import Frame
from semantic_mapping.ingest.decoding.images import read_image
from semantic_mapping.ingest.ingest import Ingest
from semantic_mapping.ingest.topic_choice import choose_topics
from semantic_mapping.ingest.topics import Role
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.settings import load_settings

sys.path.append(str(Path(__file__).parents[2] / "test"))
from input_messages import compressed, encode, image

CONFIG = Path(__file__).parents[1] / "config" / "street.yaml"
LABELS = (Role.CLASSES, Role.INSTANCES)


def recode(roles, convert):
    """A form in which each image of these roles is `convert(pixels)`."""

    def change(events):
        for role, message in events:
            if role in roles:
                message = replace(convert(read_image(message, role)), header=message.header)
            yield role, message

    return change


def millimetres(depth_m):
    return np.where(depth_m < 65, depth_m * 1000, 65_000).round().astype(np.uint16)


def png_depth(depth_m):
    data = struct.pack("<iff", 0, 0, 0) + encode(millimetres(depth_m))
    return compressed(0, "16UC1; compressedDepth png", data)


def panoptic(events):
    for role, message in events:
        if role is Role.CLASSES:
            classes = read_image(message, role).astype(np.int32)
        elif role is Role.INSTANCES:
            both = image(0, classes * 1000 + read_image(message, role), "32SC1")
            yield Role.CLASSES, replace(both, header=message.header)
        else:
            yield role, message


def fresh_ids(pixels, rng=np.random.default_rng(0)):  # noqa: B008
    return image(0, np.append(0, 1 + rng.permutation(999)).astype(np.uint16)[pixels], "mono16")


def halved(pixels):
    small = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_NEAREST_EXACT)
    return image(0, small.astype(np.uint16), "mono16")


def thinned(events):
    """Labels for every third frame, the last included."""
    left = sum(role is Role.DEPTH for role, _ in events)
    for role, message in events:
        left -= role is Role.DEPTH
        if role not in LABELS or left % 3 == 0:
            yield role, message


def delayed(roles, places):
    def change(events):
        order = [i + places * (role in roles) for i, (role, _) in enumerate(events)]
        return [events[i] for i in np.argsort(order, kind="stable")]

    return change


FORMS = {
    "32FC1 depth, integer labels": (list, {}),
    "big-endian padded depth": (
        recode([Role.DEPTH], lambda x: image(0, x, "32FC1", big_endian=True, padding=8)),
        {},
    ),
    "one panoptic image": (panoptic, {"classes.panoptic_divisor": 1000}),
    "labels 0.5 s late": (delayed(LABELS, 35), {}),
    "TF 0.5 s late": (delayed([Role.TF], 35), {}),
    "16UC1 depth": (recode([Role.DEPTH], lambda x: image(0, millimetres(x), "16UC1")), {}),
    "compressedDepth PNG": (recode([Role.DEPTH], png_depth), {}),
    "instance ids new in each frame": (recode([Role.INSTANCES], fresh_ids), {}),
    "labels at half the resolution": (recode(LABELS, halved), {}),
    "labels at a third of the rate": (thinned, {}),
}


def read_events(path, frames):
    events = []
    with Bag(path) as bag:
        roles = {x: role for role, x in choose_topics(bag.topics, load_settings(), True).items()}
        for topic, _, message in bag.messages(roles):
            frames -= roles[topic] is Role.TF
            if frames < 0:
                break
            events.append((roles[topic], message))
    return events


def decode_ms(events, settings):
    ingest, frames = Ingest(settings, {role for role, _ in events}, quiet=True), 0
    start_s = time.process_time()
    for role, message in events:
        ingest.push(role, message)
        frames += sum(isinstance(output, Frame) for output in ingest.step())
    return (time.process_time() - start_s) * 1000 / frames


def numpy_ms(events):
    start_s, frames = time.process_time(), 0
    for role, message in events:
        if role is Role.DEPTH:
            depth_m, frames = read_image(message, role), frames + 1
            np.where(depth_m > 30, np.inf, np.where(depth_m >= 0.2, depth_m, 0))
        elif role in (*LABELS, Role.COLOUR):
            kind = {Role.CLASSES: np.uint16, Role.INSTANCES: np.int32}.get(role, np.uint8)
            read_image(message, role).astype(kind)
    return (time.process_time() - start_s) * 1000 / frames


def final_voxels(events, settings):
    """The local map after the last frame, as a set of (x, y, z, class)."""
    pipeline = Pipeline(settings, {role for role, _ in events})
    for role, message in events:
        pipeline.push(role, message)
    pipeline.finish()
    voxels = pipeline.occupancy.particles.voxels()
    cells = np.floor(voxels.centres / voxels.size_m).astype(int)
    return set(map(tuple, np.column_stack([cells, voxels.class_ids]).tolist()))


def main():
    threadpool_limits(1, "blas")  # as in the nodes
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bag", type=Path)
    parser.add_argument("--frames", type=int, default=31)
    parser.add_argument("--out", type=Path, default=Path("out/inputs"))
    args = parser.parse_args()
    events, clean, rows = read_events(args.bag, args.frames), None, {}
    peer_ms = min(numpy_ms(events) for _ in range(3))
    print(f"Plain NumPy: {peer_ms:.1f} ms a frame\n")
    print("| form | decoding, ms a frame | F1 against the first map |\n|---|---|---|")
    for name, (change, overrides) in FORMS.items():
        changed, settings = list(change(events)), load_settings(CONFIG, overrides)
        voxels = final_voxels(changed, settings)
        clean = clean or voxels
        f1 = 2 * len(voxels & clean) / (len(voxels) + len(clean))
        rows[name] = {"ms": min(decode_ms(changed, settings) for _ in range(3)), "f1": f1}
        print(f"| {name} | {rows[name]['ms']:.1f} | {f1:.3f} |", flush=True)
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "inputs.json").write_text(json.dumps({"numpy_ms": peer_ms, **rows}, indent=2))


if __name__ == "__main__":
    main()
