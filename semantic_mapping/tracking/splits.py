"""A network may split one object into several masks for a frame or two."""

import numpy as np

from semantic_mapping.tracking.distances import lies_in
from semantic_mapping.tracking.masks.segments import Segment, cut_segment
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.track import InstanceTrack

_KNOWN = 3.0  # the class votes that a track needs before its box is trusted
_LASTING_LOOKS = 3  # masks that stay apart this long are two objects, which had been taken for one


def join_splits(
    stamp_ns: int, scan: LabelledScan, segments: list[Segment], matches: dict[int, InstanceTrack]
) -> list[tuple[Segment, InstanceTrack | None]]:
    """Each object's segment, and its track if it has one.

    A mask without a track that lies in the box of a seen object of its class is part of that one.
    """
    whole = dict(enumerate(segments))
    for i, track in matches.items():
        loose = [j for j in whole if j not in matches and whole[j].class_id == track.class_id]
        if loose and track.votes[track.class_id] >= _KNOWN:
            inside = lies_in(stamp_ns, track, [whole[j] for j in loose])
            parts = np.compress(inside, loose).tolist()
        else:
            parts = []
        track.split_looks = track.split_looks + 1 if parts else 0
        if parts and track.split_looks <= _LASTING_LOOKS:
            whole[i] = _join(scan, whole[i], [whole.pop(j) for j in parts])
    return [(segment, matches.get(i)) for i, segment in whole.items()]


def _join(scan: LabelledScan, main: Segment, parts: list[Segment]) -> Segment:
    tops, bottoms, lefts, rights = zip(*(each.window for each in (main, *parts)), strict=True)
    window = min(tops), max(bottoms), min(lefts), max(rights)
    labels = scan.labels[window[0] : window[1], window[2] : window[3]]
    for part in parts:
        labels[labels == part.label] = main.label
    return cut_segment(scan, main.label, window, main.cutout) or main
