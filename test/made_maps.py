"""Small maps that are built from a list of objects, with no run."""

import numpy as np

from semantic_mapping.core.coverage import Coverages
from semantic_mapping.core.datatypes import Observation, Voxels
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.landmarks.saved import empty_state
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import as_state

NAMES = ("floor", "wall", "pallet", "box", "barrel", "person")
SIZES = {"pallet": (1.2, 0.8, 0.2), "box": (0.6, 0.4, 0.5), "barrel": (0.6, 0.6, 0.9)}
# A hall of 10 m by 6 m, and beyond its east wall a closed room.
WALLS = [
    (-1, -3, 12, -2.9),
    (-1, 2.9, 12, 3),
    (-1, -3, -0.9, 3),
    (9, -3, 9.1, 3),
    (11.9, -3, 12, 3),
]
THINGS = [("pallet", 2, 2), ("pallet", 7, -2), ("box", 5, 1.5), ("barrel", 9.8, 0), ("box", 8.6, 2)]


def block(low, high):
    axes = [np.arange(a + 0.05, b, 0.1) for a, b in zip(low, high, strict=True)]
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)


def boxes_of(things):
    sizes = np.reshape([thing[3] if thing[3:] else SIZES[thing[0]] for thing in things], (-1, 3))
    return np.c_[np.reshape([thing[1:3] for thing in things], (-1, 2)), sizes[:, 2] / 2], sizes


def landmarks_state(things, ids=None, seen_s=100):
    """The robot drove along the x axis and back, with a camera that looks ahead."""
    count, (positions, sizes) = len(things), boxes_of(things)
    scores = np.eye(len(NAMES))[[NAMES.index(thing[0]) for thing in things]]
    coverages, rng = Coverages(Settings().detector), np.random.default_rng(0)
    camera = coverages.of(Observation(0, np.eye(4), [], None, planar_pose(0, 0, 0, 0.6)))
    ahead = rng.uniform(0.5, 6, 2000) * np.exp(1j * rng.uniform(-0.8, 0.8, 2000))
    camera.add(np.c_[ahead.real, ahead.imag, rng.uniform(0, 1, 2000)])
    ids = np.array(ids or range(1, count + 1), np.int64)
    return (
        empty_state()
        | coverages.state()
        | {
            "ids": ids,
            "positions": positions,
            "covariances": np.tile(0.01 * np.eye(3), (count, 1, 1)),
            "class_names": np.array(NAMES),
            "class_probabilities": scores,
            "class_scores": scores,
            "counts": np.full(count, 20.0),
            "sizes": sizes,
            "yaws": np.zeros(count),
            "route": np.array([(x, 0, yaw) for x in np.arange(0, 8, 0.5) for yaw in (0, np.pi)]),
            "next_id": np.array(ids.max(initial=0) + 1),
            "persistence": np.full(count, 0.99),
            "last_seen_ns": np.full(count, seen_s * 10**9),
            "learnt_names": np.zeros(0, str),
            "learnt_values": np.zeros(0),
            "noise": np.zeros(8),
            "labels": np.zeros(2),
            "calibration": np.zeros(3),
        }
    )


def static_state(things):
    parts = [("floor", block((-1, -3, -0.1), (12, 3, 0)))]
    parts += [("wall", block((x0, y0, 0), (x1, y1, 1.5))) for x0, y0, x1, y1 in WALLS]
    for thing, at, size in zip(things, *boxes_of(things), strict=True):
        parts.append((thing[0], block(at - size / 2, at + size / 2)))
    centres = np.concatenate([points for _, points in parts])
    class_ids = np.concatenate([[NAMES.index(name)] * len(points) for name, points in parts])
    blank = np.zeros(len(centres), np.int32), np.zeros((len(centres), 3), np.uint8)
    tops_m = np.full(len(centres), 0.049, np.float32)
    voxels = Voxels(centres, class_ids.astype(np.uint16), *blank, NAMES, 0.1, tops_m)
    return as_state(voxels) | {"route": np.array([(x, 0, 0) for x in np.arange(8, -0.1, -0.25)])}


def hall(things=THINGS, settings=None, **more):
    sections = {"landmarks": landmarks_state(things, **more), "static_map": static_state(things)}
    return SemanticMap(sections, settings)
