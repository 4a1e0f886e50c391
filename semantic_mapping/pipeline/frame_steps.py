"""Each sensor's frames, in order: decode, size the maps, match the scan, track, find the ground."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semantic_mapping.calibration.calibrator import Calibrator
from semantic_mapping.calibration.findings import Findings
from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import (
    Frame,
    Observation,
    Odometry,
    Refinement,
    Revision,
    Surfaces,
    TrackedObject,
    View,
)
from semantic_mapping.core.geometry import Array, invert
from semantic_mapping.core.keyframes import Keyframes
from semantic_mapping.core.shapes import Submap
from semantic_mapping.core.stage_times import StageTimes
from semantic_mapping.friction import surfaces
from semantic_mapping.friction.floor import FloorFinder
from semantic_mapping.ingest.decoding import frames
from semantic_mapping.ingest.decoding.frames import Decoded
from semantic_mapping.ingest.poses.lookup import Poses
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.sensors.late_labels import restricted
from semantic_mapping.ingest.sensors.sensor import FrameMessages
from semantic_mapping.ingest.topics import CLOUD_ROLES, Role
from semantic_mapping.odometry.matcher import Match, ScanInput, ScanMatcher
from semantic_mapping.pipeline.sizing import Sizing
from semantic_mapping.places.shape.submaps import SubmapBuilder
from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import with_values
from semantic_mapping.settings.sizes import Sizes
from semantic_mapping.tracking.tracker import Tracker

_VIEW_AGE_NS = 3 * 10**8
_IMU_LEAD_NS = 10**8

Sensed = Frame | Observation | Surfaces | Submap | Odometry | Refinement | Revision


class FrameSteps:
    def __init__(
        self,
        settings: Settings,
        catalog: ClassCatalog,
        sizes: Sizes,
        poses: Poses,
        times: StageTimes,
        problems: InputProblems,
        findings: Findings,
    ) -> None:
        """`sizes` is shared with the caller, and is completed at the first frame."""
        self.tracker = Tracker(settings, in_place=True)
        self.calibrator: Calibrator | None = None
        self._findings = findings
        self._given, self._catalog, self._sizes = settings, catalog, sizes
        self._poses, self._times, self._problems = poses, times, problems
        self._settings, self._applied = settings, Sizes()
        self._matcher, self._submaps = ScanMatcher(settings, problems), SubmapBuilder(settings)
        self.slips = self._matcher.slips
        self._matched_with: Refinement | None = None
        self._matched_ns = 0
        self._unmatched: deque[tuple[FrameMessages, Decoded, Array]] = deque()
        self._movers: list[TrackedObject] = []
        self._last_seen: Observation | None = None
        self._floors: dict[object, FloorFinder] = defaultdict(FloorFinder)
        self._keyframes, self._sizing = Keyframes(), Sizing(settings, sizes, problems)

    def warm_up(self, roles: set[Role]) -> None:
        camera = Role.DEPTH in roles
        frames.warm_up(camera, cloud=bool(roles & {*CLOUD_ROLES}))
        self._matcher.warm_up()  # calibration needs its kernels too
        self.tracker.warm_up(camera, Role.COLOUR in roles, Role.DETECTIONS in roles)
        surfaces.warm_up()

    def process(self, messages: FrameMessages, expected_sensors: int) -> Iterator[Sensed]:
        return self._each(self._sizing.take(messages, expected_sensors))

    def finish(self) -> Iterator[Sensed]:
        yield from self._each(self._sizing.release())
        yield from self._take(self._matcher.finish())
        self.slips.finish()
        if self.calibrator:
            self.calibrator.finish()

    def _each(self, frames: list[FrameMessages]) -> Iterator[Sensed]:
        if self._sizes != self._applied:
            self._settings, self._applied = with_values(self._given, self._sizes), dict(self._sizes)
        for messages in frames:
            with self._problems.guard(messages.sensor.stream.role):
                yield from self._match(messages)

    def _match(self, messages: FrameMessages) -> Iterator[Sensed]:
        decoded, steady_T_base = messages.sensor.decode(messages), messages.posed.steady_T_base
        base_T_sensor = invert(steady_T_base) @ decoded.frame.odom_T_sensor
        poses = self._poses
        if self.calibrator is None:
            self.calibrator = Calibrator(self._findings, poses, messages.posed.stamp_ns)
        with self._times.of("calibration"):
            self.calibrator.see(messages, decoded, base_T_sensor)
        if not (
            poses.by_scan_matching or (self._given.registration.enabled and not poses.is_fixed)
        ):
            yield from self._track(messages, decoded, steady_T_base)
            return
        if poses.refinement is not self._matched_with:  # adopted from an earlier process
            self._matcher.resume(poses.refined(steady_T_base), steady_T_base)
            self._matched_with = poses.refinement
        scan = ScanInput(decoded.frame, base_T_sensor, steady_T_base, decoded.boxes, self._movers)
        scan.up_base = poses.up_base()
        if poses.by_scan_matching:
            scan.steady_T_base = None
        elif imu := poses.imu_since(self._matched_ns - _IMU_LEAD_NS):
            scan.rates = imu.stamps_ns, imu.rates_base_radps
        with self._times.of("registration"):
            matches = self._matcher.update(scan)
        self._unmatched.append((messages, decoded, base_T_sensor))
        yield from self._take(matches)

    def view_at(self, stamp_ns: int, odom_T_base: Array) -> View | None:
        """The latest depth image as seen from that pose, if it is of about that time."""
        last = self._last_seen
        if last is None or last.view is None or abs(last.stamp_ns - stamp_ns) > _VIEW_AGE_NS:
            return None
        base_T_sensor = invert(odom_T_base) @ last.odom_T_base @ last.view.base_T_sensor
        return replace(last.view, base_T_sensor=base_T_sensor)

    def _take(self, matches: list[Match]) -> Iterator[Sensed]:
        for match, (messages, decoded, base_T_sensor) in [
            (match, self._unmatched.popleft()) for match in matches
        ]:
            poses, odom_T_base = self._poses, match.odom_T_base
            if odom_T_base is None:
                self._problems.refuse(messages.sensor.stream.role, "tracking_lost")
                continue
            if poses.by_scan_matching:
                poses.push_matched(match.stamp_ns, odom_T_base)
                yield Odometry(match.stamp_ns, odom_T_base, drift=match.drift)
            else:
                yield from self._refine(match, messages.posed.steady_T_base)
            if not np.array_equal(odom_T_base, messages.posed.steady_T_base):
                decoded.frame.odom_T_sensor = odom_T_base @ base_T_sensor
            yield from self._track(messages, decoded, odom_T_base, match.drift)

    def _refine(self, match: Match, steady_T_base: Array) -> Iterator[Refinement | Revision]:
        """Correct the odometry from here on, and that which has gone out since the last match."""
        assert match.odom_T_base is not None
        poses, before = self._poses, self._poses.refined(steady_T_base)
        if not np.allclose(match.odom_T_base, before, 0, 1e-9):
            refinement = Refinement(match.stamp_ns, match.odom_T_base @ invert(steady_T_base))
            poses.refinement = self._matched_with = refinement
            yield refinement
            new_T_old = match.odom_T_base @ invert(before)
            yield Revision(match.stamp_ns, self._matched_ns, new_T_old, match.drift)
        if match.drift is None or match.drift is not poses.drift:  # else the frame was skipped
            poses.drift, self._matched_ns = match.drift, match.stamp_ns

    def _track(
        self,
        messages: FrameMessages,
        decoded: Decoded,
        odom_T_base: Array,
        drift: Array | None = None,
    ) -> Iterator[Sensed]:
        decoded.frame.odom_T_base = odom_T_base
        is_labelled = messages.sensor.move_late_labels(messages, decoded)
        frame, observation = self.tracker.update(decoded.frame, odom_T_base, decoded.boxes, drift)
        self._movers, self._last_seen = [x for x in frame.objects if x.moving], observation
        messages.sensor.learn_noise(frame)
        yield frame
        # Where no network looked, seeing no objects does not mean that they are gone.
        if decoded.labelled and not messages.is_between_labels:
            for mask in is_labelled, decoded.in_label_view:
                if mask is not None and observation.view:
                    observation = replace(observation, view=restricted(observation.view, mask))
            yield observation
        votes = decoded.labelled and self._keyframes.take(messages.sensor, frame.stamp_ns)
        if votes and (ground := surfaces.find_surfaces(frame, self._settings, self._catalog)):
            yield ground
        elif messages.sensor.stream.role is not Role.SCAN and not surfaces.names_ground(
            frame, self._catalog
        ):
            voxel_m = self._settings.friction.voxel_size_m
            if ground := self._floors[messages.sensor].find(frame, voxel_m):
                yield ground
        if self._given.registration.enabled:
            with self._times.of("registration"):
                submap = self._submaps.update(frame, odom_T_base)
            if submap:
                yield submap
