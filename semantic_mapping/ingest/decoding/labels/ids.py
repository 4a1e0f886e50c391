"""From label images or fields, in any of their forms, to class ids and instance ids."""

import cv2
import numpy as np

from semantic_mapping.classes.catalog import MAX_CLASSES
from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.labels.colours import ColourReader
from semantic_mapping.ingest.decoding.labels.repairs import Repairs
from semantic_mapping.ingest.decoding.labels.runs import map_runs, runs_of
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings.classes import ClassSettings

_MOST_LISTED = 30


def _as_integers(values: Array, role: Role) -> Array:
    if values.dtype.kind != "f":
        return values
    whole = np.nan_to_num(values, nan=-1, posinf=-1, neginf=-1).clip(-1, 2**32).astype(np.int64)
    if (whole != values)[whole >= 0].any():
        raise Refusal(f"bad_{role}", f"The {role} hold fractions, not ids. Check topics.{role}.")
    return whole


def _is_void(values: Array) -> Array:
    """Which values mean unlabelled: the type's maximum, as in vision_msgs, or any negative."""
    void = values == np.iinfo(values.dtype).max
    return void | (values < 0) if values.dtype.kind == "i" else void


def _instance_ids(values: Array) -> Array:
    values = _as_integers(values, Role.INSTANCES)
    return (values.astype(np.int32) & 0x7FFFFFFF) * ~_is_void(values)


class LabelDecoder:
    """Decodes classes, instances or both: uint16 class ids, and int32 instance ids or None."""

    def __init__(self, settings: ClassSettings, names: ClassNames, problems: InputProblems) -> None:
        self._divisor, self._names, self._problems = settings.panoptic_divisor, names, problems
        self._unnamed: set[int] = set()
        roles = (Role.CLASSES, Role.INSTANCES)
        self._colours = {x: ColourReader(x, settings.channels, names, problems) for x in roles}
        self._repairs = {x: Repairs(x, settings, problems) for x in roles}

    def decode_images(
        self, classes: Array | None, instances: Array | None, stamp_ns: int
    ) -> tuple[Array, Array | None]:
        classes, instances, has_stuff_ids = self._unpack(classes, instances)
        if classes is not None and self._repairs[Role.CLASSES].is_binary(classes):
            classes, instances = self._read_class_mask(classes, instances)
        blobs = None
        if instances is not None and self._repairs[Role.INSTANCES].is_binary(instances):
            blobs = -cv2.connectedComponents((instances > 0).view(np.uint8))[1]  # < 0: not tracked
            instances = (instances > 0).view(np.uint8)
        if classes is not None:
            classes = self._names.renumbered(classes, stamp_ns)
        class_ids, instance_ids = self._decode(classes, instances)
        if has_stuff_ids and instance_ids is not None and instance_ids.shape == class_ids.shape:
            are_things = self._names.are_things()
            instance_ids *= map_runs(class_ids, lambda ids: are_things.take(ids, mode="clip"))
        return class_ids, instance_ids if blobs is None else blobs

    def decode_points(
        self, labels: Array | None, instances: Array | None
    ) -> tuple[Array, Array | None]:
        """A lone uint32 label holds the instance in its upper 16 bits, as in SemanticKITTI."""
        if (
            labels is not None
            and labels.dtype == np.uint32
            and instances is None
            and not self._divisor
        ):
            labels, instances = labels.astype(np.uint16), np.where(labels > UNLABELLED, labels, 0)
        return self._decode(labels, instances)

    def _unpack(
        self, classes: Array | None, instances: Array | None
    ) -> tuple[Array | None, Array | None, bool]:
        """Single-channel class and instance images, and whether stuff has instance ids too."""
        has_stuff_ids = False
        if instances is not None and instances.ndim == 3:
            channels = self._colours[Role.INSTANCES].read(instances)
            instances, has_stuff_ids = channels.instances, channels.classes is not None
            classes = channels.classes if has_stuff_ids else classes
        if classes is not None and classes.ndim == 3:
            channels = self._colours[Role.CLASSES].read(classes)
            classes = channels.classes
            if instances is None and channels.instances is not None and channels.instances.any():
                instances, has_stuff_ids = channels.instances, True
        classes, instances = (
            None if image is None else self._repairs[role].sharpened(image)
            for role, image in ((Role.CLASSES, classes), (Role.INSTANCES, instances))
        )
        return classes, instances, has_stuff_ids

    def _read_class_mask(
        self, mask: Array, instances: Array | None
    ) -> tuple[Array | None, Array | None]:
        """Read a class image of 0 and 255 as the second of two classes, or else as instances."""
        given = self._names.given
        # As in COCO: 0 is a person, 255 is unlabelled.
        if 0 in given and self._names.catalog[given[0]].movable:
            return mask, instances
        if set(given) - {0} == {1}:
            return (mask > 0).view(np.uint8), instances
        if not set(given) - {0}:
            return None, mask if instances is None else instances
        if 255 not in given:
            self._problems.warn(
                "binary_classes",
                "The class image holds only 0 and 255, and 255 means unlabelled. If it is a mask, "
                "give its two classes in classes.names, or point topics.instances at it.",
            )
        return mask, instances

    def _decode(self, classes: Array | None, instances: Array | None) -> tuple[Array, Array | None]:
        if classes is None and self._divisor:
            classes, instances = instances, None
        instance_ids = None if instances is None else map_runs(instances, _instance_ids)
        if classes is None:
            assert instance_ids is not None
            thing = np.uint16(self._names.id_of("object"))
            return np.where(instance_ids > 0, thing, np.uint16(UNLABELLED)), instance_ids
        values, lengths = runs_of(classes)
        values = _as_integers(values, Role.CLASSES)
        if self._divisor:
            values, run_instances = self._split_panoptic(values)
            if instance_ids is None:
                instance_ids = run_instances.repeat(lengths).reshape(classes.shape)
        return self._classes(values).repeat(lengths).reshape(classes.shape), instance_ids

    def _classes(self, values: Array) -> Array:
        names = self._names
        ids = values.astype(np.uint16, order="C")
        top = int(values.max(initial=0))
        if top >= 255 or values.dtype.kind == "i":
            void = _is_void(values) | (values == UNLABELLED if values.itemsize > 2 else False)
            # Most data sets use 255 for "ignore" in any dtype. It stays a class only if it has a
            # name.
            if 255 in names.given:
                void &= values != 255
            elif values.dtype != np.int8:
                void |= values == 255
            top = int(np.where(void, 0, values).max(initial=0))
            np.putmask(ids, void, UNLABELLED)
        if top >= MAX_CLASSES:
            raise Refusal(
                "bad_classes",
                f"The labels hold the class id {top}; the limit is {MAX_CLASSES - 1}. If they are "
                "panoptic (class * N + instance), set classes.panoptic_divisor to N.",
            )
        if top > max(names.top_id, 0):
            self._note_unnamed(np.unique(ids).tolist())
        names.table(top)
        return ids

    def _note_unnamed(self, ids: list[int]) -> None:
        self._unnamed.update(x for x in ids if x != UNLABELLED)
        unnamed = sorted(self._unnamed - self._names.given.keys())
        listed = ", ".join(map(str, unnamed[:_MOST_LISTED])) + ", ..." * (
            len(unnamed) > _MOST_LISTED
        )
        subject = f"ids {listed} have" if len(unnamed) > 1 else f"id {listed} has"
        self._problems.warn(
            "unnamed_class",
            f"Class {subject} no name. Such a class is mapped as 'class_{unnamed[-1]}': static, "
            "and not ground. Publish LabelInfo, or set classes.preset, classes.names or "
            "classes.file (or classes.panoptic_divisor, if the labels are panoptic).",
        )

    def _split_panoptic(self, values: Array) -> tuple[Array, Array]:
        """value = class * divisor + instance. Cityscapes writes stuff as its bare class id."""
        wide: Array = values.astype(np.int64 if values.itemsize > 2 else np.int32)
        void = _is_void(values)
        classes, numbers = np.divmod(wide, np.int32(self._divisor))
        names, catalog = self._names, self._names.catalog
        first = names.given.get(0)
        if first and not (catalog[first].movable or catalog[first].landmark):
            bare = classes == 0
            classes, numbers = np.where(bare, wide, classes), np.where(bare, 0, numbers)
            void_or_bare = void | bare
        else:
            void_or_bare = void
        # Cityscapes counts instances from 0, so there a 0 is one more car, and not "no instance".
        movable = [key for key, name in names.given.items() if catalog[name].movable]
        is_instance = ((numbers > 0) | np.isin(classes, movable)) & ~void_or_bare
        instances = np.where(is_instance, (wide + 1) & 0x7FFFFFFF, 0).astype(np.int32)
        return np.where(void, -1, classes), instances
