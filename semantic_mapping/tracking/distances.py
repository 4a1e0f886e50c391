"""How well each segment fits each track, as squared Mahalanobis distances."""

import math

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.tracking.distance_kernels import COLUMNS, COVARIANCE, SHIFT, UNSEEN, compare
from semantic_mapping.tracking.masks.segments import Segment
from semantic_mapping.tracking.track import InstanceTrack

_JITTER_M, _POINTING_RAD = 0.03, 0.01  # the errors of a pose
_PLACES = (np.arange(13) + 0.5) / 13  # of the points that are tested, in a segment


def distances(stamp_ns: int, tracks: list[InstanceTrack], segments: list[Segment]) -> Array:
    """`compare`'s four tables, with a row for each track.

    The lenient distances allow that a truncated mask may show another end of the object.
    """
    table = np.array([_track_row(track) for track in tracks])
    table[:, UNSEEN] = [min((stamp_ns - track.seen_ns) * 1e-9, 1) for track in tracks]
    for i, track in enumerate(tracks):
        if track.movable:
            shift, covariance = track.expected(stamp_ns)
            table[i, SHIFT:COVARIANCE], table[i, COVARIANCE:] = shift, covariance.ravel()
    rows = np.array([_segment_row(segment, segment.class_id) for segment in segments])
    points = [s.points.take((_PLACES * len(s.points)).astype(int), axis=0) for s in segments]
    found = np.empty((4, len(tracks), len(segments)))
    compare(table, rows, np.concatenate(points), found)
    return found


def lies_in(stamp_ns: int, track: InstanceTrack, segments: list[Segment]) -> Array:
    """Which segments lie within the track's box."""
    return distances(stamp_ns, [track], segments)[3, 0] < _JITTER_M**2 + track.segment.noise_m**2


def _segment_row(segment: Segment, class_id: int) -> list[float]:
    return [*segment.centroid, segment.truncated, class_id, math.log(max(segment.size_m) + 0.05)]


def _track_row(track: InstanceTrack) -> Array:
    """Most tracks are out of view, so a row is kept until its track is seen again."""
    if track.row is None:
        last, box = track.segment, track.extent
        length_m = max(*box.size_m[:2], box.size_m[2] * (1 if last.truncated else 0.5))
        if not track.movable:  # a box that has swallowed a neighbour must not reach for the next
            length_m = min(length_m, max(last.box_m, *last.size_m))
        jitter_m2 = _JITTER_M**2 + (_POINTING_RAD * min(last.range_m, 5)) ** 2
        row = _segment_row(last, track.class_id) + [last.noise_m * each for each in last.ray]
        row += [*box.centre, *(side_m / 2 for side_m in box.size_m), box.yaw_rad]
        row += [length_m, jitter_m2, not track.movable]
        track.row = np.array(row + [0.0] * (COLUMNS - UNSEEN))
    return track.row
