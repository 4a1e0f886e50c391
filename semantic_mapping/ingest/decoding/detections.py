"""Reading vision_msgs and yolo_msgs detections, of ROS 1 or any ROS 2 release."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Box2D, Detection
from semantic_mapping.core.geometry import Array, make_pose, yaw_of
from semantic_mapping.core.transforms import frame_name
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.topics import Role

MAX_DETECTIONS = 1000
_MAX_COORDINATE = 1e8
_FLAT_M = 0.011  # DepthAI gives its image-space boxes a size.z of 0 or 0.01


@dataclass
class ImageDetection:
    """An image detection, in pixels of the image that the detector saw."""

    box: Box2D
    polygon: Array | None = None  # Nx2
    image_size: tuple[int, int] | None = None  # width and height, if the message says


def is_spatial(message: Any, has_depth: bool) -> bool:
    """Whether these are 3D detections. yolo_msgs can be both; with depth, its masks are better."""
    kind = type(message).__name__
    if kind.endswith(("2DArray", "3DArray")):
        return kind.endswith("3DArray")
    return not has_depth


def frame_of(message: Any) -> str:
    for item in message.detections:
        if hasattr(item, "bbox3d") and item.bbox3d.frame_id:
            return frame_name(item.bbox3d.frame_id)
        if hasattr(item, "header") and not message.header.frame_id:
            return frame_name(item.header.frame_id)
    return frame_name(message.header.frame_id)


def check_count(message: Any) -> None:
    if len(message.detections) > MAX_DETECTIONS:
        raise Refusal(
            "too_many_detections",
            f"A message holds {len(message.detections)} detections; the limit is "
            f"{MAX_DETECTIONS}. Raise the detector's threshold, or turn on its suppression.",
        )


def _track_id(item: Any) -> int:
    """A positive 31-bit number for any text; 0 for none. Trackers may count from 0."""
    text = str(getattr(item, "id", "") or getattr(item, "tracking_id", "")).strip()
    # DepthAI repeats the class in the id.
    classes = (getattr(x, "hypothesis", None) for x in getattr(item, "results", ()))
    if text in ("", "-1", *(x.class_id for x in classes if x)):
        return 0
    if text.isascii() and text.isdigit() and len(text) < 10 and int(text):
        return int(text)
    return zlib.crc32(text.encode(errors="replace")) % 2**30 + 2**30


def _score_of(result: Any) -> float:
    return getattr(result, "hypothesis", result).score


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _check_finite(*numbers: float) -> None:
    if not all(abs(number) < _MAX_COORDINATE for number in numbers):
        raise Refusal(
            "bad_detection",
            "A detection has a position, size or score that is not a finite number, and is "
            "ignored. Fix the detector.",
        )


class DetectionReader:
    """Reads detections. A bad one is dropped, and the rest of its message is used."""

    def __init__(self, min_score: float, names: ClassNames, problems: InputProblems) -> None:
        self._min_score, self._names, self._problems = min_score, names, problems
        self._has_pixel_boxes = False
        self._rows = _RowTrend()

    def spatial(self, message: Any, base_T_frame: Array) -> list[Detection] | None:
        """The 3D detections; None if all are unusable, as opposed to [] for nothing seen."""
        detections, read = [], 0
        for item in message.detections:
            with self._problems.guard(Role.DETECTIONS):
                if scores := self._scores(item):
                    detections.append(self._spatial(item, scores, base_T_frame))
                read += 1
        return detections if read or not len(message.detections) else None

    def image_detections(self, message: Any) -> list[ImageDetection]:
        image_detections = []
        for item in message.detections:
            with self._problems.guard(Role.DETECTIONS):
                if scores := self._scores(item):
                    image_detections.append(_image_detection(item, scores))
        return image_detections

    def _scores(self, item: Any) -> dict[str, float]:
        """The scores by class name; empty if the best is under the threshold."""
        if hasattr(item, "class_name"):
            pairs = [(item.class_name or item.class_id, item.score)]
        else:
            guesses = (getattr(result, "hypothesis", result) for result in item.results)
            pairs = [(x.class_id if hasattr(x, "class_id") else x.id, x.score) for x in guesses]
        _check_finite(*(score for _, score in pairs))
        top = max((score for _, score in pairs), default=0.0)
        if top == 0:  # a detector that leaves the score unset, or names no class
            return {self._names.resolve(pairs[0][0] if pairs else ""): 1.0}
        if top > 1.001 or top < 0:
            self._problems.warn(
                "score_range", f"A detection's score is {top:g}. Publish scores from 0 to 1."
            )
        scores: dict[str, float] = {}
        for label, score in pairs:
            name = self._names.resolve(label)
            scores[name] = max(scores.get(name, 1e-6), float(score / max(top, 1.0)))
        return scores if max(scores.values()) >= self._min_score else {}

    def _spatial(self, item: Any, scores: dict[str, float], base_T_frame: Array) -> Detection:
        box = item.bbox3d if hasattr(item, "bbox3d") else item.bbox
        results = getattr(item, "results", ())
        best = max(results, key=_score_of) if len(results) else None
        pose, size = box.center, _xyz(box.size)
        if best is not None and pose.position.z == 0 and abs(size[2]) < _FLAT_M and any(size):
            # No real box lies at z = 0 of a frame whose z axis looks ahead, whatever its size.
            looks_ahead, has_depth = abs(base_T_frame[2, 2]) < 0.7, best.pose.pose.position.z > 0
            self._has_pixel_boxes |= has_depth and (looks_ahead or max(size) > 2)
            if self._has_pixel_boxes or (looks_ahead and max(size) > 2):
                return self._behind_pixel_box(box, best, scores, base_T_frame)
        if not any(_xyz(pose.position)):  # some detectors fill in only the hypothesis
            if best is None or not any(_xyz(best.pose.pose.position)):
                raise Refusal(
                    "bad_detection",
                    "A detection has no 3D position. Detections in the image need topics.depth.",
                )
            pose = best.pose.pose
        quaternion = (*_xyz(pose.orientation), pose.orientation.w)
        _check_finite(*_xyz(pose.position), *size, *quaternion)
        # An identity rotation is what a detector that knows no heading leaves in the message.
        oriented = math.hypot(*quaternion[:3]) > 1e-9
        frame_T_box = make_pose(_xyz(pose.position), quaternion if oriented else (0, 0, 0, 1))
        base_T_box = base_T_frame @ frame_T_box
        size_m, yaw_rad = _upright(np.abs(size), base_T_box)
        covariance = _covariance(best, base_T_frame[:3, :3])
        yaw = yaw_rad if oriented else None
        return Detection(base_T_box[:3, 3], scores, covariance, size_m, yaw, _track_id(item))

    def _behind_pixel_box(
        self, box: Any, best: Any, scores: dict[str, float], base_T_frame: Array
    ) -> Detection:
        """DepthAI's form: `bbox` in pixels, metres in the hypothesis, and the class as the id."""
        x, y, z = _xyz(best.pose.pose.position)
        _check_finite(x, y, z, box.center.position.y)
        if z <= 0:
            raise Refusal("detection_without_depth", "")  # routine for a stereo camera
        self._rows.add(box.center.position.y, y / z)
        position = base_T_frame @ [x, -y if self._rows.is_y_up else y, z, 1]
        return Detection(position[:3], scores, _covariance(best, base_T_frame[:3, :3]))


class _RowTrend:
    """Detects DepthAI firmware with y up in an optical frame: y / z then falls with the row."""

    def __init__(self) -> None:
        self._sums = np.zeros((3, 3))
        self.is_y_up = False

    def add(self, row_px: float, slope: float) -> None:
        self._sums += np.outer([1, row_px, slope], [1, row_px, slope])
        count, mean = self._sums[0, 0], self._sums[0, 1:] / self._sums[0, 0]
        (rows, both), (_, slopes) = self._sums[1:, 1:] / count - np.outer(mean, mean)
        if rows > (0.01 * mean[0]) ** 2 and both**2 > 0.5 * rows * slopes > 0:
            self.is_y_up = both < 0


def _upright(size_m: Array, base_T_box: Array) -> tuple[Array, float]:
    """Length, width and height, and the heading of the length, whichever box axis points up."""
    up = int(np.abs(base_T_box[2, :3]).argmax())
    if up == 2:
        return size_m, yaw_of(base_T_box)
    order = [2, 1 - up, up]
    return size_m[order], math.atan2(base_T_box[1, 2], base_T_box[0, 2])


def _covariance(result: Any, rotation: Array) -> Array | None:
    if result is None or not result.pose.covariance[0] > 0:
        return None
    matrix = np.asarray(result.pose.covariance, float).reshape(6, 6)[:3, :3]
    if not np.isfinite(matrix).all():
        return None
    return rotation @ ((matrix + matrix.T) / 2) @ rotation.T


def _image_detection(item: Any, scores: dict[str, float]) -> ImageDetection:
    bbox = item.bbox
    centre = getattr(bbox.center, "position", bbox.center)
    width, height = (
        (bbox.size.x, bbox.size.y) if hasattr(bbox, "size") else (bbox.size_x, bbox.size_y)
    )
    _check_finite(centre.x, centre.y, width, height, bbox.center.theta)
    cosine, sine = abs(math.cos(bbox.center.theta)), abs(math.sin(bbox.center.theta))
    half_x = (abs(width) * cosine + abs(height) * sine) / 2
    half_y = (abs(width) * sine + abs(height) * cosine) / 2
    corners = (centre.x - half_x, centre.y - half_y, centre.x + half_x, centre.y + half_y)
    detection = ImageDetection(Box2D(*corners, scores, _track_id(item)))
    mask = getattr(item, "mask", None)
    if mask is not None and min(mask.width, mask.height) > 0:
        detection.image_size = (int(mask.width), int(mask.height))
    if mask is not None and len(mask.data) >= 3:
        detection.polygon = np.array([(point.x, point.y) for point in mask.data], float)
        _check_finite(np.abs(detection.polygon).max())
    return detection
