"""The tracked frame's label images: track ids on the masks, with missed pixels filled in."""

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array, invert, planar_pose
from semantic_mapping.tracking import scan_kernels
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.track import InstanceTrack

_MAX_MISSED_NS = 550_000_000  # for how long a prediction may stand in for a mask
_PADDING = 0.25  # of an object's height: how far its depth may spill over its mask
_STILL_PADDING = 0.03  # what stands still leaves no trail, and may stand beside furniture
_CLEARANCE = 0.1  # of its height: lower points may be the ground


def paint_tracks(
    stamp_ns: int,
    scan: LabelledScan,
    tracks: list[InstanceTrack],
    seen: list[InstanceTrack],
    vague: Array,
    has_masks: bool,
) -> tuple[Array, Array, list[InstanceTrack]]:
    """The class image, the instance image, and the tracks that have pixels in them.

    A moving object's pixel without its id would be mapped as a trail. So unlabelled pixels in its
    box get its id: the rim that its mask left out, or all of it in a frame that missed it.
    """
    classes, instances = scan.classes, np.zeros_like(scan.labels) if has_masks else scan.labels
    for track in seen:
        s = track.segment
        if not track.confirmed:
            area = np.s_[s.window[0] : s.window[1], s.window[2] : s.window[3]]
            np.copyto(classes[area], np.uint16(UNLABELLED), where=scan.labels[area] == s.label)
            continue
        scan_kernels.paint(
            scan.depth_m,
            scan.labels,
            s.label,
            s.window,
            s.span_m,
            track.instance_id,
            instances,
            classes,
        )
    shown = [track for track in seen if track.confirmed]
    for track in tracks:
        if stamp_ns - track.seen_ns > _MAX_MISSED_NS or not (track.movable and track.confirmed):
            continue
        missed = track not in seen
        if not missed and track.moving is False:
            continue
        odom_T_box, halves_m = _padded(track, stamp_ns)
        sensor_T_box = scan.sensor_T_odom.dot(odom_T_box)
        geometry = *scan.geometry[:3], invert(sensor_T_box) / halves_m[:, None]
        bounds, ids = scan.bounds_of(sensor_T_box * halves_m), (track.instance_id, track.class_id)
        if scan_kernels.claim(geometry, *bounds, vague, *ids, instances, classes) and missed:
            shown.append(track)
    return classes, instances, shown


def _padded(track: InstanceTrack, stamp_ns: int) -> tuple[Array, Array]:
    """The pose of the box to fill, and its half sizes with a fourth entry of 1."""
    motion, last = track.coasted(stamp_ns), track.segment
    box = track.extent if motion is None else track.extent.moved(motion)
    (x, y, z), height_m = box.centre, box.size_m[2]
    padding_m = height_m * (_STILL_PADDING if track.moving is False else _PADDING)
    blur_m = min(3 * last.noise_m, height_m)
    a, b, c = (padding_m + blur_m * abs(share) for share in box.on_axes(last.ray))
    raised_m = (c + _CLEARANCE * height_m) / 2
    halves_m = box.size_m[0] / 2 + a, box.size_m[1] / 2 + b, height_m / 2 + c - raised_m, 1
    return planar_pose(x, y, box.yaw_rad, z + raised_m), np.maximum(halves_m, 1e-6)
