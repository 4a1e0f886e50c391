"""A small bounded transform buffer with tf2's conventions, for use with or without ROS."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array, invert, make_pose, unit_quaternion
from semantic_mapping.errors import InputError
from semantic_mapping.settings.schema import Settings

HISTORY_NS = 30 * 10**9
MAX_FRAMES = 2000
_MOST_EXTRAPOLATION_NS = 2 * 10**8
_MAX_SAMPLES = 30_000
_MAX_COORDINATE_M = 1e8

Sample = tuple[float, ...]
"""x, y, z and a unit quaternion's x, y, z, w: far cheaper to store than a matrix."""


class TransformError(InputError):
    """Two frames are not connected, or not at that time."""


def stamp_of(header: Any) -> int:
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec)


def frame_name(frame_id: str) -> str:
    """A frame's name without ROS 1's leading slash."""
    return frame_id.strip().lstrip("/")


def sample_of(position: Any, rotation: Any) -> Sample:
    """A message's position and quaternion, checked and normalised."""
    norm = math.hypot(rotation.x, rotation.y, rotation.z, rotation.w)
    if not (0.5 < norm < 2 and math.hypot(position.x, position.y, position.z) < _MAX_COORDINATE_M):
        raise TransformError(
            f"A pose has position ({position.x:g}, {position.y:g}, {position.z:g}) and a "
            f"quaternion of length {norm:g}. Its publisher must send finite numbers and a unit "
            "quaternion."
        )
    x, y, z, w = rotation.x / norm, rotation.y / norm, rotation.z / norm, rotation.w / norm
    return (position.x, position.y, position.z, x, y, z, w)


def pose_of(sample: Sample) -> Array:
    return make_pose(sample[:3], sample[3:])


def sample_from_pose(pose: Array) -> Sample:
    return (*pose[:3, 3].tolist(), *unit_quaternion(pose[:3, :3].tolist()))


def _interpolate(a: Sample, b: Sample, share: float) -> Sample:
    """A straight line for the position, and slerp (Shoemake, 1985) for the rotation."""
    cosine = sum(p * q for p, q in zip(a[3:], b[3:], strict=True))
    angle = math.acos(min(1.0, abs(cosine)))
    from_a, from_b = 1 - share, share
    if angle > 1e-6:
        from_a, from_b = (math.sin(part * angle) / math.sin(angle) for part in (from_a, from_b))
    from_b = math.copysign(from_b, cosine)
    position = (p + share * (q - p) for p, q in zip(a[:3], b[:3], strict=True))
    return (*position, *(from_a * p + from_b * q for p, q in zip(a[3:], b[3:], strict=True)))


class History:
    """One transform's last 30 seconds."""

    def __init__(self) -> None:
        self.stamps_ns: list[int] = []
        self._samples: list[Sample] = []
        self._behind = 0

    def add(self, stamp_ns: int, sample: Sample) -> None:
        stamps, samples = self.stamps_ns, self._samples
        index = bisect_left(stamps, stamp_ns)
        self._behind = self._behind + 1 if stamps and stamp_ns < stamps[-1] - 10**9 else 0
        if self._behind >= 3:  # time jumped back, so drop the samples from before the jump
            del stamps[index:], samples[index:]
        if index == len(stamps) or stamps[index] != stamp_ns:
            stamps.insert(index, stamp_ns)
            samples.insert(index, sample)
        if len(stamps) > 2:
            # Measured from the second newest stamp, so that one stray stamp cannot erase the rest.
            old = max(bisect_left(stamps, stamps[-2] - HISTORY_NS) - 1, len(stamps) - _MAX_SAMPLES)
            if old > 0:
                del stamps[:old], samples[:old]

    def at(self, stamp_ns: int) -> Array | None:
        """The interpolated pose; None outside the stamps held."""
        stamps, samples = self.stamps_ns, self._samples
        index = bisect_left(stamps, stamp_ns)
        if index < len(stamps) and stamps[index] == stamp_ns:
            return pose_of(samples[index])
        if index in (0, len(stamps)):
            return None
        share = (stamp_ns - stamps[index - 1]) / (stamps[index] - stamps[index - 1])
        return pose_of(_interpolate(samples[index - 1], samples[index], share))

    def extrapolated(self, stamp_ns: int) -> Array:
        """As `at`, but at constant velocity beyond the ends, for a short while."""
        stamps, samples = self.stamps_ns, self._samples
        if len(stamps) < 2:
            return pose_of(samples[0]) if stamps else np.eye(4)
        after = min(max(bisect_left(stamps, stamp_ns), 1), len(stamps) - 1)
        span_ns = stamps[after] - stamps[after - 1]
        most = 1 + max(2, _MOST_EXTRAPOLATION_NS / span_ns)
        share = min(max((stamp_ns - stamps[after - 1]) / span_ns, 1 - most), most)
        return pose_of(_interpolate(samples[after - 1], samples[after], share))

    def since(self, stamp_ns: int) -> list[tuple[int, Sample]]:
        first = bisect_left(self.stamps_ns, stamp_ns)
        return list(zip(self.stamps_ns[first:], self._samples[first:], strict=True))

    def gap_around(self, stamp_ns: int) -> tuple[float, float]:
        """Seconds and metres between the two samples that `at` interpolates."""
        after = bisect_left(self.stamps_ns, stamp_ns)
        before = after - (self.stamps_ns[after] != stamp_ns)
        moved_m = math.dist(self._samples[before][:3], self._samples[after][:3])
        return (self.stamps_ns[after] - self.stamps_ns[before]) / 1e9, moved_m

    def explain_gap(self, stamp_ns: int) -> str:
        """How far a stamp lies outside those held."""
        if not self.stamps_ns:
            return "it has no usable stamp"
        if stamp_ns > self.stamps_ns[-1]:
            return f"its newest is {(stamp_ns - self.stamps_ns[-1]) / 1e9:.3f} s older"
        return f"its oldest is {(self.stamps_ns[0] - stamp_ns) / 1e9:.3f} s newer"


class TransformBuffer:
    """A tree of frames. As in tf2, moving links are interpolated and never extrapolated."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._parents: dict[str, str] = {}
        self._links: dict[str, History | Array] = {}

    @property
    def frames(self) -> set[str]:
        return {*self._parents, *self._parents.values()}

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents or frame in self._parents.values()

    def add_message(self, message: Any, static: bool) -> list[str]:
        """Add a TFMessage. Unusable transforms are left out, and their faults returned."""
        faults = []
        for item in message.transforms:
            parent, child = frame_name(item.header.frame_id), frame_name(item.child_frame_id)
            try:
                sample = sample_of(item.transform.translation, item.transform.rotation)
                self.add(parent, child, None if static else stamp_of(item.header), sample)
            except TransformError as error:
                faults.append(f"TF {parent} -> {child}: {error}")
        return faults

    def link(self, parent: str, child: str) -> None:
        """Add a frame to the tree, ahead of its first transform."""
        if self._parents.get(child) != parent:
            if not parent or not child or child in self._ancestry(parent):
                raise TransformError("The link lacks a frame or closes a loop. TF must be a tree.")
            if child not in self._parents and len(self._parents) >= MAX_FRAMES:
                raise TransformError(f"TF has over {MAX_FRAMES} frames. Reuse frame names.")
            self._parents[child] = parent
            self._links[child] = History()

    def add(self, parent: str, child: str, stamp_ns: int | None, sample: Sample) -> None:
        """Add one parent_T_child; without a stamp it holds for all time."""
        self.link(parent, child)
        link = self._links.get(child)
        if stamp_ns is None:
            self._links[child] = pose_of(sample)
            return
        if not isinstance(link, History):
            link = self._links[child] = History()
        link.add(stamp_ns, sample)

    def lookup(self, target: str, source: str, stamp_ns: int | None = None) -> Array:
        """target_T_source at the stamp, or at the newest time that all links between them cover."""
        target, source = frame_name(target), frame_name(source)
        up, down = self._path(target, source)
        if stamp_ns is None:
            stamp_ns = self.latest_stamp(target, source) or 0
        root_T_source = self._compose(down, stamp_ns)
        return invert(self._compose(up, stamp_ns)) @ root_T_source if up else root_T_source

    def latest_stamp(self, target: str, source: str) -> int | None:
        """The newest stamp at which `lookup` can work; None if every link is static."""
        up, down = self._path(frame_name(target), frame_name(source))
        links = (self._links[child] for child in up + down)
        moving = [link.stamps_ns or [0] for link in links if isinstance(link, History)]
        return min((stamps[-1] for stamps in moving), default=None)

    def stamps_of(self, child: str) -> list[int]:
        """The stamps held for the link to this frame."""
        link = self._links.get(child)
        return link.stamps_ns if isinstance(link, History) else []

    def root_of(self, frame: str) -> str:
        return self._ancestry(frame)[-1]

    def has_children(self, frame: str) -> bool:
        return frame in self._parents.values()

    def moving_links(self, target: str, source: str) -> list[str] | None:
        """The children of the moving links from target to source; None if there is no path."""
        if self._ancestry(target)[-1] != self._ancestry(source)[-1]:
            return None
        up, down = self._path(target, source)
        return [child for child in up + down[::-1] if isinstance(self._links[child], History)]

    def _ancestry(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self._parents:
            line.append(self._parents[line[-1]])
        return line

    def _path(self, target: str, source: str) -> tuple[list[str], list[str]]:
        """The frames from each end up to, but excluding, their common ancestor."""
        up, down = self._ancestry(target), self._ancestry(source)
        if up[-1] != down[-1]:
            raise TransformError(self._explain_break(up, down))
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        return up, down

    def _compose(self, children: list[str], stamp_ns: int) -> Array:
        pose = np.eye(4)
        for child in children:
            link = self._links[child]
            if isinstance(link, History):
                step = link.at(stamp_ns)
                if step is None:
                    raise TransformError(
                        f"TF has no {self._parents[child]} -> {child} at {stamp_ns / 1e9:.3f} s: "
                        f"{link.explain_gap(stamp_ns)}. Check that it is still published, and on "
                        "the sensor's clock."
                    )
                link = step
            pose = link @ pose
        return pose

    def _explain_break(self, up: list[str], down: list[str]) -> str:
        frames = sorted(self.frames, key=lambda frame: (len(self._ancestry(frame)), frame))
        listed = ", ".join(frames[:20]) + (f" and {len(frames) - 20} more" * (len(frames) > 20))
        known = f"TF has the frames {listed}" if frames else "No TF has arrived"
        names = self._settings.frames
        keys = {names.map: "map", names.odom: "odom", names.base: "base"}
        unknown = [keys[end] for end in (up[0], down[0]) if end in keys and end not in frames]
        fix = "".join(f", or set frames.{key}" for key in unknown if frames)
        return (
            f"TF does not connect '{up[0]}' to '{down[0]}': the link {up[0]} -> {down[-1]} is "
            f"missing. {known}. Publish that link{fix}."
        )
