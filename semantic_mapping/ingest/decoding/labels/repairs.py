"""Faults of one topic's label images that show over several frames."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding.labels.blending import blend_width_px, sharpen
from semantic_mapping.ingest.refusals import InputProblems
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings.classes import ClassSettings

_FIRST_CHECKS, _CHECK_PERIOD = 5, 30


class Repairs:
    def __init__(self, role: Role, settings: ClassSettings, problems: InputProblems) -> None:
        self._role, self._problems = role, problems
        self._interpolated = settings.value_or("interpolated", None)  # None: the votes decide
        self._count = self._verdicts = self._votes = 0
        self._width_px = 2
        self._has_ids = False

    def sharpened(self, image: Array) -> Array:
        """The image without the false ids of interpolation."""
        if self._interpolated is False:
            return image
        if self._verdicts < _FIRST_CHECKS or self._count % _CHECK_PERIOD == 0:
            self._check_edges(image)
        self._count += 1
        return sharpen(image, self._width_px) if self._interpolated or self._votes > 0 else image

    def is_binary(self, image: Array) -> bool:
        """Whether this is a mask of 0 and 255. Once other ids have come, 255 means unlabelled."""
        if self._has_ids:
            return False
        top = image.max()
        is_white = top == 255 or (top == 65535 and image.dtype == np.uint16)
        self._has_ids = bool(top) and not (is_white and ((image == 0) | (image == top)).all())
        return bool(top) and not self._has_ids and not image.all()

    def _check_edges(self, image: Array) -> None:
        width_px = blend_width_px(image)
        # Images that cannot tell, such as those of two classes, are not examined for ever.
        self._verdicts += width_px is not None or self._count > _CHECK_PERIOD
        if width_px is None:
            return
        self._votes += 1 if width_px else -1
        self._width_px = width_px or self._width_px
        if self._votes > 0 and self._interpolated is None:
            self._problems.warn(
                f"interpolated_{self._role}",
                f"The {self._role} image was resized with interpolation: its edges hold ids "
                "between those of their two sides. They are repaired, at the cost of thin things. "
                "Resize by nearest neighbour, or set classes.interpolated to true or false.",
            )
