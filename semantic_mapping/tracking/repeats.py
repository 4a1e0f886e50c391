"""At a camera's full rate, a thing that cannot move looks as it did a frame ago.

Its mask is still trimmed and painted, but its points are taken only about ten times a second.
"""

from dataclasses import replace

from semantic_mapping.core.keyframes import PERIOD_NS
from semantic_mapping.tracking.masks.boxes import Cutout
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.track import InstanceTrack

_SHIFT = 0.1  # of a window's size: how far each side may have moved


class Repeats:
    """The segments of this sensor's last frames that may stand in for new ones."""

    def __init__(self, stamp_ns: int, scan: LabelledScan, tracks: list[InstanceTrack]) -> None:
        self._scan = scan
        self._recent = [
            track.segment
            for track in tracks
            if stamp_ns - track.measured_ns < PERIOD_NS
            and track.sensor == scan.name
            and scan.camera
            and not track.movable
        ]

    def find(self, label: int, window: Roi, box: Cutout | None) -> Segment | None:
        """A recent segment with about this window, whose middle pixel is unchanged; or None."""
        scan, (top, bottom, left, right) = self._scan, window
        down, across = _SHIFT * (bottom - top), _SHIFT * (right - left)
        for i, old in enumerate(self._recent):
            a, b, c, d = old.window
            if (
                max(abs(a - top), abs(b - bottom)) > down
                or max(abs(c - left), abs(d - right)) > across
            ):
                continue
            pixel, depth_m = old.middle
            if (
                pixel < scan.labels.size
                and scan.labels.item(pixel) == label
                and scan.classes.item(pixel) == old.class_id
                and abs(scan.depth_m.item(pixel) - depth_m) < _SHIFT * max(old.size_m)
                and (box is None) == (old.cutout is None)
            ):
                del self._recent[i]
                return replace(old, label=label, window=window, cutout=box)
        return None
