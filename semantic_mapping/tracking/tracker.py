"""Instance tracking: from a labelled frame to objects with ids and motion, and detections."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.classes.table import ClassTable
from semantic_mapping.core.datatypes import Box2D, Camera, Frame, Observation, View
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.problems import Problems
from semantic_mapping.settings import Settings
from semantic_mapping.tracking.association import Associator
from semantic_mapping.tracking.masks.background import Background, Floor
from semantic_mapping.tracking.masks.boxes import Cutout, label_boxes
from semantic_mapping.tracking.masks.components import label_components
from semantic_mapping.tracking.masks.ground import trim_ground
from semantic_mapping.tracking.masks.painting import paint_tracks
from semantic_mapping.tracking.masks.segments import Segment, cut_segment
from semantic_mapping.tracking.motion.free_space import Look
from semantic_mapping.tracking.repeats import Repeats
from semantic_mapping.tracking.scan import LabelledScan
from semantic_mapping.tracking.scan_kernels import Roi
from semantic_mapping.tracking.splits import join_splits
from semantic_mapping.tracking.track import InstanceTrack
from semantic_mapping.tracking.warm_up import exercise

_FIRST_OWN_ID = 100_000  # above those of a 16-bit instance image
_VIEW_WIDTH_PX = 96
_KEPT_SCORES, _MOST_WORTH = 500, 1.25


class Tracker:
    """With `in_place`, it may change the label arrays that it is given, which spares two copies."""

    def __init__(self, settings: Settings, in_place: bool = False) -> None:
        self._in_place = in_place
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._settings = settings
        self._classes = ClassTable(ClassCatalog(settings.classes))
        self._associators: dict[str, Associator] = {}  # by sensor
        self._floor = Floor()
        self._scores: deque[float] = deque(maxlen=_KEPT_SCORES)
        self._tracks: dict[int, InstanceTrack] = {}
        self._next_id = _FIRST_OWN_ID

    def warm_up(self, camera: bool = True, colour: bool = True, boxes: bool = True) -> None:
        """Compile the kernels: those for clouds, and for the other inputs that may come.

        `colour` has no effect, as tracking does not read the colour image.
        """
        exercise(lambda settings: Tracker(settings).update, camera, boxes)

    def update(
        self,
        frame: Frame,
        odom_T_base: Array,
        boxes: list[Box2D] | None = None,
        drift: Array | None = None,
    ) -> tuple[Frame, Observation]:
        """The frame with our instance ids and its objects, and what the detector saw in it.

        A frame without labels gets those of the objects that were seen just before. Frames of
        several sensors may alternate. `drift` is scan matching's, as in `Odometry`.
        """
        self._classes.use(frame.class_names)
        if not self._in_place:
            classes, instances = frame.class_ids.copy(), frame.instance_ids.copy()
            frame = replace(frame, class_ids=classes, instance_ids=instances)
        scan = LabelledScan(frame, self._settings.sensor, drift)
        self._forget(frame.stamp_ns)
        masks, cutouts = self._find_masks(scan, boxes or [])
        seen = self._follow(frame, scan, masks, cutouts)

        classes, instances, shown = paint_tracks(
            frame.stamp_ns,
            scan,
            list(self._tracks.values()),
            seen,
            self._classes.vague,
            bool(masks),
        )
        tracked = replace(
            frame,
            class_ids=classes.reshape(frame.class_ids.shape),
            instance_ids=instances.reshape(frame.class_ids.shape),
            class_names=self._classes.names,
            objects=[track.as_object(frame.stamp_ns) for track in shown],
        )
        base_T_odom = invert(odom_T_base)
        floor_m = self._floor.height_m
        detections = [track.as_detection(base_T_odom, self._classes, floor_m) for track in seen]
        view = _coarse_view(scan, base_T_odom)
        return tracked, Observation(frame.stamp_ns, odom_T_base, detections, view)

    def _find_masks(
        self, scan: LabelledScan, boxes: list[Box2D]
    ) -> tuple[dict[int, Roi], dict[int, Cutout]]:
        """Each mask's window by its label, and the boxes that masks were cut from."""
        limit, cutouts = self._settings.tracking.max_objects, dict[int, Cutout]()
        if scan.camera and self._classes.has_ground:
            trim_ground(scan, self._classes)
        windows, overflow = scan.windows(limit)
        if not (windows or boxes) and label_components(scan, self._classes.movable):
            windows, overflow = scan.windows(limit)
        if scan.camera and (boxes or windows):
            background = Background(scan, self._floor)
            for label, window in windows.items():
                background.trim_mask(label, window, self._classes)
            if boxes:
                cutouts, without_depth = label_boxes(scan, background, boxes, self._classes)
                self._weigh(boxes, list(cutouts.values()))
                if without_depth:
                    self._problems.drop("box_without_depth", count=without_depth)
                windows, overflow = scan.windows(limit)
        elif boxes:
            self._problems.drop(
                "box_without_camera", "2D boxes need a depth image, not a cloud.", len(boxes)
            )
        if overflow:
            advice = f"A frame has over {limit} instances; raise tracking.max_objects to track all."
            self._problems.drop("too_many_instances", advice)
        return windows, cutouts

    def _weigh(self, boxes: list[Box2D], cutouts: list[Cutout]) -> None:
        """Detectors differ in the scale of their scores, so each counts relative to the mean."""
        best = (max(box.scores.values(), default=0.0) for box in boxes)
        self._scores.extend(score for score in best if 0 < score < math.inf)
        if self._scores:
            mean = sum(self._scores) / len(self._scores)
            for cutout in cutouts:
                cutout.worth = min(max(cutout.scores.values()) / mean, _MOST_WORTH)

    def _follow(
        self, frame: Frame, scan: LabelledScan, masks: dict[int, Roi], cutouts: dict[int, Cutout]
    ) -> list[InstanceTrack]:
        """Give each mask to its track, or to a new one."""
        if not masks:
            return []
        tracks = list(self._tracks.values())
        repeats = Repeats(frame.stamp_ns, scan, tracks)
        each = [(label, window, cutouts.get(label)) for label, window in masks.items()]
        cut = (repeats.find(*mask) or cut_segment(scan, *mask) for mask in each)
        segments = [s for s in cut if s and not self._classes.ground[s.class_id]]
        if scan.name not in self._associators:
            self._associators[scan.name] = Associator(scan.name, frame.stamp_ns)
        matches = self._associators[scan.name].match(frame.stamp_ns, tracks, segments, set(masks))
        taken = {track.instance_id for track in matches.values()}
        taken |= {track.instance_id for track in tracks if track.sensor != scan.name}
        seen = []
        for segment, track in join_splits(frame.stamp_ns, scan, segments, matches):
            if track is None:
                instance_id = self._new_id(scan.name, segment, taken)
                track = InstanceTrack(instance_id, frame.stamp_ns, segment, self._settings)
                self._tracks[instance_id] = track
                taken.add(instance_id)
            track.see(Look(frame.stamp_ns, scan, segment), self._classes)
            seen.append(track)
        return seen

    def _new_id(self, sensor: str, segment: Segment, taken: set[int]) -> int:
        """The network's id if it tracks them, replacing any lost track with that id; else ours.

        Each sensor's network counts on its own, so only the first one's ids are kept.
        """
        first, associator = next(iter(self._associators.items()))
        tracked = sensor == first and associator.ids_are_tracked
        if tracked and segment.label > 0 and segment.label not in taken:
            return segment.label
        while True:
            self._next_id = self._next_id + 1 if self._next_id < 2**31 - 1 else _FIRST_OWN_ID
            if self._next_id not in self._tracks:
                return self._next_id

    def _forget(self, stamp_ns: int) -> None:
        alive = [track for track in self._tracks.values() if track.is_alive(stamp_ns)]
        alive.sort(key=lambda track: -track.seen_ns)
        self._tracks = {t.instance_id: t for t in alive[: self._settings.tracking.max_objects]}


def _coarse_view(scan: LabelledScan, base_T_odom: Array) -> View | None:
    if scan.camera is None:
        return None
    full = scan.camera
    step = min(-(-full.width // _VIEW_WIDTH_PX), full.height)
    first = step // 2
    # Rounded to 0.4%, as it travels between nodes, so that they decide as an offline run does.
    bits = scan.depth_m[first::step, first::step].astype(np.float32).view(np.uint32)
    depth_m = ((bits + 0x8000) & 0xFFFF0000).view(np.float32)
    focal = (full.fx / step, full.fy / step)
    centre = ((full.cx - first) / step, (full.cy - first) / step)
    camera = Camera(depth_m.shape[1], depth_m.shape[0], *focal, *centre)
    return View(base_T_odom @ scan.odom_T_sensor, camera, depth_m)
