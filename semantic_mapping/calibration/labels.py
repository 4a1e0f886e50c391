"""The clock offset of a camera's labels: boxes cross the image as the camera turns.

A still object at bearing b and depth d is seen one step later at B^-1 (d b), where B is the
camera's motion by odometry, between the two stamps plus the offset.
"""

import math
from dataclasses import dataclass

import numpy as np

from semantic_mapping.calibration.path import MOST_OFFSET_S, Path, rotations_of
from semantic_mapping.core.datatypes import Camera
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.frames import Decoded

_OFFSETS_S = np.linspace(-MOST_OFFSET_S, MOST_OFFSET_S, 101)
_NOISE_RAD = 0.012
_GATE_RAD = 0.15
_SAME_SIZE = 0.2  # as a share
_WIDTH_PX = 160  # at which label images are read
_MOST_OBJECTS = 6
_RESAMPLES = 100
_CLEAR_SHARE = 0.6  # of the cost without an offset


@dataclass
class _Object:
    name: object
    point: Array  # in the `rays` frame
    size: Array  # its width and height, as tangents


class LabelMotion:
    def __init__(self, path: Path, base_T_camera: Array) -> None:
        self._path, self._base_T_camera = path, base_T_camera
        self._last: tuple[float, list[_Object]] = 0.0, []
        self._steps: list[tuple[float, float, Array]] = []  # with each object's two points

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, time_s: float, decoded: Decoded, expected: Array | None) -> None:
        """`expected` is the camera's motion since the last call; None to start afresh."""
        (last_s, before), now = self._last, self._objects(decoded)
        self._last = time_s, now
        if expected is None:
            return
        pairs, rotation = [], rotations_of(expected[:3])
        for old in before:
            bearing = _unit((old.point - expected[3:]) @ rotation)
            near = [
                new
                for new in now
                if new.name == old.name and np.linalg.norm(_unit(new.point) - bearing) < _GATE_RAD
            ]
            if len(near) == 1 and np.abs(near[0].size / old.size - 1).max() < _SAME_SIZE:
                pairs.append((old.point, near[0].point))
        if pairs:
            self._steps.append((last_s, time_s, np.array(pairs)))

    def offset_s(self) -> tuple[float, float]:
        """The offset from the odometry's clock, and its standard deviation by the bootstrap."""
        times_s = np.array([step[:2] for step in self._steps]).T
        turns, shifts = self._path.motions(*(times_s[..., None] + _OFFSETS_S))
        rotations = rotations_of(turns)
        shifts = shifts + (rotations - np.eye(3)) @ self._base_T_camera[:3, 3]
        costs = np.empty((len(self), len(_OFFSETS_S)))
        for i, (_, _, pairs) in enumerate(self._steps):
            errors = _unit((pairs[:, 0] - shifts[i, :, None]) @ rotations[i]) - _unit(pairs[:, 1])
            costs[i] = np.log1p(np.square(errors / _NOISE_RAD).sum(2)).mean(1)
        counts = np.random.default_rng(0).poisson(1.0, (_RESAMPLES, len(self)))
        spread_s = _OFFSETS_S[(counts @ costs).argmin(1)].std()
        # Without a change of turn rate the cost is flat, and its least value an accident.
        total = costs.sum(0)
        likelihood = np.exp(total.min() - total)
        mean_s = np.average(_OFFSETS_S, weights=likelihood)
        width_s = math.sqrt(np.average((_OFFSETS_S - mean_s) ** 2, weights=likelihood))
        # Objects that move fit no offset, and the least bad one means nothing.
        if total.min() > _CLEAR_SHARE * total[len(total) // 2]:
            width_s = max(width_s, abs(mean_s) / 2)
        return float(mean_s), float(max(spread_s, width_s))

    def _objects(self, decoded: Decoded) -> list[_Object]:
        camera, depth_m = decoded.frame.camera, decoded.frame.depth_m
        assert camera is not None and depth_m is not None
        objects = []
        for name, left, top, right, bottom in _boxes(decoded, camera):
            # A box that the image cuts off does not move with its object.
            if min(left, top, camera.width - right, camera.height - bottom) < 0.01 * camera.width:
                continue
            u, v = (left + right) / 2, (top + bottom) / 2
            ray = np.array([(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, 1])
            size = np.array([(right - left) / camera.fx, (bottom - top) / camera.fy])
            if 0 < (d := depth_m[int(v), int(u)]) < np.inf and size.min() > 2 * _NOISE_RAD:
                objects.append(_Object(name, self._base_T_camera[:3, :3] @ ray * d, size))
        return sorted(objects, key=lambda x: -x.size.prod())[:_MOST_OBJECTS]


def _boxes(decoded: Decoded, camera: Camera) -> list[tuple[object, float, float, float, float]]:
    """The detector's, or else those around each instance or class of the label images."""
    if decoded.boxes is not None:
        return [
            (max(x.scores, key=x.scores.__getitem__), x.left, x.top, x.right, x.bottom)
            for x in decoded.boxes
        ]
    step = math.ceil(camera.width / _WIDTH_PX)
    classes = decoded.frame.class_ids[::step, ::step]
    ids = decoded.frame.instance_ids[::step, ::step].astype(np.int64) << 16 | classes
    values, counts = np.unique(ids[::2, ::2], return_counts=True)
    boxes: list[tuple[object, float, float, float, float]] = []
    for value in values[np.argsort(-counts)[: 3 * _MOST_OBJECTS]]:
        mask = ids == value
        u, v = np.flatnonzero(mask.any(0)) * step, np.flatnonzero(mask.any(1)) * step
        boxes.append((value & 0xFFFF, u[0], v[0], u[-1] + step, v[-1] + step))
    return boxes


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
