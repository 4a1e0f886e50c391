"""The lounge's landmarks against its real objects.

lounge_objects.csv is model-labelled from the lounge's images, in the frame of its truth.tum.
"""

from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.figures.results import read_rows
from benchmarks.scenes import score_room

OBJECTS = Path(__file__).with_name("lounge_objects.csv")
MATCH_M = 0.4  # in plan; a quarter of its length for a larger object


def match_objects(classes, places, objects):
    """Pairs of a landmark and a real object of its class nearby, one to one."""
    true = np.array([[float(row[k]) for k in ("x", "y", "length_m")] for row in objects])
    gaps = np.linalg.norm(places[:, None, :2] - true[:, :2], axis=2)
    gaps /= np.maximum(MATCH_M, true[:, 2] / 4)
    named = [[name in row["classes"].split("|") for row in objects] for name in classes]
    fits = np.array(named, bool).reshape(gaps.shape) & (gaps <= 1)
    pairs = zip(*linear_sum_assignment(np.where(fits, gaps, 1e3)), strict=True)
    return [pair for pair in pairs if fits[pair]]


def score_landmarks(scene, out):
    """An object that is not required may have a landmark, which then counts neither way."""
    objects, landmarks = read_rows(OBJECTS), read_rows(out / "landmarks.csv")
    move, _ = score_room.fit_poses(
        np.loadtxt(out / "trajectory.tum"), np.loadtxt(scene / "truth.tum")
    )
    places = np.array([[float(row[axis]) for axis in "xyz"] for row in landmarks]).reshape(-1, 3)
    classes = [row["class"] for row in landmarks]
    pairs = match_objects(classes, move(places), objects)
    found = [classes[i] for i, j in pairs if objects[j]["required"] == "1"]
    right = Counter(classes[i] for i, _ in pairs)
    claimed = len(landmarks) - len(pairs) + len(found)
    required = sum(row["required"] == "1" for row in objects)
    return {
        "landmarks": len(landmarks),
        "precision": len(found) / max(claimed, 1),
        "recall": len(found) / required,
        "f1": 2 * len(found) / (claimed + required),
        "right of each class": {
            name: f"{right[name]}/{count}" for name, count in Counter(classes).most_common()
        },
    }
