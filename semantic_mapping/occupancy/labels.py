"""What each particle id stands for, and how it moves: the paper's instance hash map."""

from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog, canonical
from semantic_mapping.core.datatypes import UNLABELLED, Frame, TrackedObject
from semantic_mapping.core.geometry import Array, invert, make_pose, transform_points
from semantic_mapping.core.hash_kernels import numbered
from semantic_mapping.occupancy.records import UNKNOWN
from semantic_mapping.occupancy.templates.library import Template
from semantic_mapping.settings.schema import Settings

_NO_CLASS = {"unknown", "unlabeled", "unlabelled", "background", "void"}
_VELOCITY_SPAN_NS = 650_000_000


@dataclass
class Instance:
    object: TrackedObject  # where its particles are now
    seen_ns: int
    checked_ns: int  # for completeness, by the memory module
    velocities: list[tuple[int, Array]] = field(default_factory=list)  # recent, with stamps
    template: Template | None = None  # the last one made of it
    template_voxels: int = 0
    checked_particles: int = 0
    match_ns: float = 0  # when to try templates on it; inf for never again
    failed_matches: int = 0

    @property
    def is_fresh(self) -> bool:
        return self.seen_ns > self.checked_ns


class Labels:
    """A label is a row of these arrays: one for each background class and each object."""

    def __init__(self, settings: Settings) -> None:
        self._catalog = ClassCatalog(settings.classes)
        self._coast_ns = round(settings.occupancy.coast_s * 1e9)
        self._voxel_m = settings.occupancy.voxel_size_m
        self._of_class: dict[int, int] = {}
        self._of_instance: dict[int, int] = {}  # the newest object with each id
        self._spare: list[int] = []
        self.stamp_ns = 0
        self.class_names: tuple[str, ...] = ()
        self.instances: dict[int, Instance] = {}  # by label
        self.class_ids = np.full(2, UNLABELLED, np.uint16)
        self.instance_ids = np.zeros(2, np.int32)
        self.static = np.array([True, False])  # for UNKNOWN and FRINGE
        self.may_hide_movers = np.array([True, False])  # background other than ground
        self.passing = np.array([False, False])  # people and the like: standing, they do not last

    def __len__(self) -> int:
        return len(self.class_ids)

    def advance(self, frame: Frame) -> tuple[dict[int, Array], list[int]]:
        """Each moved label's rigid motion in odom since the last frame, and the expired labels."""
        elapsed_s = (frame.stamp_ns - self.stamp_ns) / 1e9
        self.stamp_ns = frame.stamp_ns
        if frame.class_names and frame.class_names != self.class_names:
            self.class_names = frame.class_names
            self._of_class.clear()
        motions, expired = {}, []
        for seen in frame.objects:
            label = self._label_of_object(seen)
            if seen.moving and self.instances[label].object.moving is None:
                expired.append(label)  # its particles were left behind while its motion was unknown
            motions[label] = self._follow(self.instances[label], seen)
            self._describe(label, seen.class_id, seen.instance_id, seen.moving)
        for label, instance in self.instances.items():
            if instance.seen_ns == self.stamp_ns or self.static[label]:
                continue
            if self.stamp_ns - instance.seen_ns > self._coast_ns:
                expired.append(label)
            elif instance.object.moving:
                motions[label] = _coast(instance, elapsed_s)
                self.static[label] = not instance.object.moving
        return {label: m for label, m in motions.items() if m is not None}, expired

    def of(self, class_ids: Array, instance_ids: Array) -> Array:
        """The label of each point. An instance that was not tracked counts as its class."""
        distinct, numbers = numbered(instance_ids.astype(np.int64) << 16 | class_ids)
        labels = [
            self._of_instance.get(code >> 16) or self._label_of_class(code & 0xFFFF)
            for code in distinct.tolist()
        ]
        return np.array(labels, np.int32).take(numbers)

    def release(self, in_use: Array) -> None:
        """Forget the objects that are unseen and have no particles left."""
        for label, instance in list(self.instances.items()):
            if not in_use[label] and instance.seen_ns != self.stamp_ns:
                del self.instances[label]
                if self._of_instance.get(instance.object.instance_id) == label:
                    del self._of_instance[instance.object.instance_id]
                self._spare.append(label)

    def objects(self) -> list[TrackedObject]:
        return [
            instance.object
            for instance in self.instances.values()
            if instance.seen_ns == self.stamp_ns or instance.object.moving
        ]

    def class_name(self, class_id: int) -> str:
        return canonical(self.class_names[class_id]) if class_id < len(self.class_names) else ""

    def _follow(self, instance: Instance, seen: TrackedObject) -> Array | None:
        before, instance.object, instance.seen_ns = instance.object, seen, self.stamp_ns
        if seen.moving is not None:
            recent = [v for v in instance.velocities if self.stamp_ns - v[0] < _VELOCITY_SPAN_NS]
            instance.velocities = [*recent, (self.stamp_ns, seen.velocity_odom * seen.moving)]
        if seen.odom_T_object.tolist() == before.odom_T_object.tolist():
            return None
        motion = seen.odom_T_object @ invert(before.odom_T_object)
        shift_m = np.linalg.norm(transform_points(motion, before.centre_odom) - before.centre_odom)
        parked = seen.moving is False and before.moving is False and shift_m < self._voxel_m
        return None if parked else motion

    def _label_of_object(self, seen: TrackedObject) -> int:
        label = self._of_instance.get(seen.instance_id)
        if label is None or self.instances[label].object.born_ns != seen.born_ns:
            label = self._of_instance[seen.instance_id] = self._new_label()
            self.instances[label] = Instance(seen, self.stamp_ns, self.stamp_ns)
        return label

    def _label_of_class(self, class_id: int) -> int:
        if class_id not in self._of_class:
            if class_id == UNLABELLED or self.class_name(class_id) in _NO_CLASS:
                return UNKNOWN
            known = np.flatnonzero((self.class_ids == class_id) & (self.instance_ids == 0))
            label = self._of_class[class_id] = int(known[0]) if len(known) else self._new_label()
            self._describe(label, class_id, 0, None)
        return self._of_class[class_id]

    def _new_label(self) -> int:
        if self._spare:
            return self._spare.pop()
        self.class_ids = np.append(self.class_ids, np.uint16(UNLABELLED))
        self.instance_ids = np.append(self.instance_ids, np.int32(0))
        self.static = np.append(self.static, False)
        self.may_hide_movers = np.append(self.may_hide_movers, False)
        self.passing = np.append(self.passing, False)
        return len(self) - 1

    def _describe(self, label: int, class_id: int, instance_id: int, moving: bool | None) -> None:
        self.class_ids[label], self.instance_ids[label] = class_id, instance_id
        kind = self._catalog[self.class_name(class_id)]
        self.static[label] = not (kind.movable if moving is None else moving)
        self.may_hide_movers[label] = not (instance_id or kind.ground or kind.movable)
        self.passing[label] = kind.movable and not kind.landmark


def _coast(instance: Instance, elapsed_s: float) -> Array:
    """Predict an unseen object at constant velocity.

    The last sightings show only a small part of it and give the worst velocities, so take a median.
    """
    before = instance.object
    axes = zip(*(velocity.tolist() for _, velocity in instance.velocities), strict=True)
    velocity = np.array([median(axis) for axis in axes])
    motion = make_pose(velocity * elapsed_s)
    instance.object = replace(
        before,
        odom_T_object=motion @ before.odom_T_object,
        centre_odom=before.centre_odom + motion[:3, 3],
        velocity_odom=velocity,
        moving=bool(velocity.any()),
    )
    return motion
