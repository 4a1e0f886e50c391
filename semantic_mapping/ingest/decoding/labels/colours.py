"""Label images of three channels: a palette, or a simulator's ids packed into the channels."""

from dataclasses import dataclass

import cv2
import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.labels.runs import runs_of
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.topics import Role

_TOP_CARLA_TAG = 29
_MOST_GAZEBO_INSTANCES = 512  # per class
_PALETTE_FIX = (
    "Set classes.preset, give each class a colour in classes.file, or point topics.classes at "
    "integer ids. For a simulator's ids in the channels, set classes.channels."
)


@dataclass
class Channels:
    """What one image holds, as integers."""

    classes: Array | None
    instances: Array | None


def pack(rgb: Array) -> Array:
    if rgb.dtype == np.uint8:
        return cv2.cvtColor(rgb, cv2.COLOR_RGB2BGRA).view("<i4")[..., 0] & 0xFFFFFF
    red, green, blue = (rgb[..., channel].astype(np.int32) for channel in range(3))
    return red << 16 | green << 8 | blue


class ColourReader:
    """Reads one topic's images. Unless `layout` is given, it is inferred from the colours."""

    def __init__(self, role: Role, layout: str, names: ClassNames, problems: InputProblems) -> None:
        self._role, self._layout, self._names, self._problems = role, layout, names, problems

    def read(self, rgb: Array) -> Channels:
        layout = self._find_layout(rgb) if self._layout == "auto" else self._layout
        if layout == "grey" and self._role is Role.CLASSES:
            return Channels(rgb[..., 0].copy(), None)
        if layout not in ("gazebo", "carla") and self._role is Role.INSTANCES:
            return Channels(None, pack(rgb))
        colours, lengths = runs_of(pack(rgb))
        red, green, blue = (
            each.astype(np.uint8) for each in (colours >> 16, colours >> 8, colours)
        )
        if layout == "gazebo":  # the instance counts from 1 within each class
            runs = [blue, colours * (red != green)]
        elif layout == "carla":  # the semantic camera leaves green and blue at 0
            runs = [red, colours * (green | blue > 0)]
        else:
            runs = [self._from_palette(colours, lengths)]
        classes, *instances = (each.repeat(lengths).reshape(rgb.shape[:2]) for each in runs)
        return Channels(classes, instances[0] if instances else None)

    def _find_layout(self, rgb: Array) -> str:
        """Infer the layout. An image with two colours besides black fixes it permanently."""
        step = max(1, min(rgb.shape[:2]) // 100)
        colours = np.unique(runs_of(pack(rgb[::step, ::step]))[0])
        colours = colours[colours > 0]
        layout = self._layout_of(colours)
        if len(colours) >= 2 and layout != "grey":
            self._layout = layout
        return layout

    def _layout_of(self, colours: Array) -> str:
        palette, of_classes = self._palette(), self._role is Role.CLASSES
        red, green, blue = colours >> 16, colours >> 8 & 255, colours & 255
        is_grey = (red == green) & (green == blue)
        if of_classes and palette and (not len(colours) or np.isin(colours, list(palette)).any()):
            return "palette"
        if is_grey.all():  # ids that an image library has turned into grey RGB
            return "grey"
        counts = (green << 8 | red)[~is_grey]  # Gazebo's background is grey
        fits_gazebo = blue.all() and 0 < counts.min() < 64 and counts.max() < _MOST_GAZEBO_INSTANCES
        fits_carla = red.any() and red.max() <= max(_TOP_CARLA_TAG, min(self._names.top_id, 63))
        has_ids = (colours & 0xFFFF) > 0
        if not of_classes and fits_carla and has_ids.mean() > 0.5 and np.ptp(red[red > 0]):
            return "gazebo" if fits_gazebo and _repeats(counts) else "carla"
        if fits_gazebo and (of_classes or len(colours) > 1):
            return "gazebo"
        return "carla" if fits_carla and of_classes else "palette"

    def _palette(self) -> dict[int, int]:
        """Class ids by packed colour."""
        by_colour = {}
        for class_id, name in sorted(self._names.given.items(), reverse=True):
            if colour := self._names.catalog.colour(name):
                by_colour[colour[0] << 16 | colour[1] << 8 | colour[2]] = class_id
        return by_colour

    def _from_palette(self, colours: Array, lengths: Array) -> Array:
        """The class of each run of a colour."""
        by_colour = self._palette()
        if not by_colour:
            raise Refusal(
                "bad_classes", f"The class image is in colour, but has no palette. {_PALETTE_FIX}"
            )
        palette, class_ids = np.array(sorted(({0: UNLABELLED} | by_colour).items())).T
        nearest = palette.searchsorted(colours).clip(max=len(palette) - 1)
        unmatched = palette[nearest] != colours
        if (share := lengths[unmatched].sum() / lengths.sum()) > 0.05:
            swapped = (colours & 255) << 16 | colours & 0xFF00 | colours >> 16
            self._report_unmatched(share, np.average(~np.isin(swapped, palette), weights=lengths))
        return np.where(unmatched, UNLABELLED, class_ids[nearest]).astype(np.uint16)

    def _report_unmatched(self, share: float, share_if_swapped: float) -> None:
        message = f"{share:.0%} of the class image's pixels match no colour of the palette. "
        if share_if_swapped < share / 2:
            message += (
                f"With red and blue swapped only {share_if_swapped:.0%} do not: the publisher "
                "should change the encoding field between rgb8 and bgr8."
            )
        else:
            message += _PALETTE_FIX
        if share > 0.9:
            raise Refusal("unmatched_colours", message)
        self._problems.warn("unmatched_colours", message)


def _repeats(counts: Array) -> bool:
    """Whether instance 1 repeats: it does in each Gazebo class, while CARLA's ids are unique."""
    return int(np.sum(counts == 1)) > 1
