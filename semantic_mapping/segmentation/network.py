"""From a colour image to boxes, or to a class and an instance for each pixel."""

import logging
import re
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from semantic_mapping.classes.catalog import ClassCatalog
from semantic_mapping.core.datatypes import UNLABELLED, Box2D
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import SettingsError
from semantic_mapping.segmentation import heads
from semantic_mapping.segmentation.loading import in_short, load, prompts
from semantic_mapping.settings import Settings

_log = logging.getLogger(__name__)

_SMALLEST_PX = 480  # the shortest side that the DETR family is trained on
_STRIDE_PX = 32  # of a detector's coarsest features
_ZERO_SHOT_SCORE = 0.1  # true objects score 0.1 to 0.5; the landmarks learn which to trust


@dataclass
class Labels:
    """In the image's own pixels. Instances are numbered from 1, anew in each image."""

    boxes: list[Box2D] | None = None
    class_ids: Array | None = None  # uint16
    instance_ids: Array | None = None  # uint16


class Network:
    def __init__(self, settings: Settings) -> None:
        self._settings, name = settings.network, settings.network.model
        self._model, self._processor = load(name, self._settings.device)
        self._kind, head = self._model.config.model_type, type(self._model).__name__
        self._catalog = ClassCatalog(settings.classes)
        words = self._settings.class_words()
        self._prompts = prompts(name, self._model, words)
        self.names = dict(enumerate(words)) if self._prompts else self._own_names()
        self._min_score = self._settings.min_score
        if self._prompts:
            self._min_score = self._settings.value_or("min_score", _ZERO_SHOT_SCORE)
        self.gives_boxes = head.endswith("ForObjectDetection")
        # One architecture serves all three tasks, and its config does not say which it learnt.
        task = f"{head} {name.rstrip('/').rpartition('/')[2]}".lower()
        is_semantic = "semantic" in task or getattr(self._processor, "do_split_image", False)
        self.gives_instances = not (self.gives_boxes or is_semantic)
        self._tells_instances = bool(re.search("panoptic|instance$|[-_]instance", task))
        try:
            self.label(np.zeros((96, 128, 3), np.uint8))
        except Exception as error:  # models that need prompts or tasks fail in many ways
            raise SettingsError(
                f"The network '{name}' ({head}) cannot label a plain image: {in_short(error)}. "
                "Choose another, such as facebook/detr-resnet-50."
            ) from None
        _log.info(
            "%s has %d classes, keeps scores over %g, and runs on %s.",
            *(name, len(self.names), self._min_score, self._model.device),
        )

    def label(self, rgb: Array) -> Labels:
        import torch

        size, options = rgb.shape[:2], self._size_options(min(rgb.shape[:2]))
        inputs = self._processor(
            images=rgb, return_tensors="pt", input_data_format="channels_last", **options
        ).to(self._model.device)
        if self._prompts:
            inputs = {**inputs, **self._prompts, "interpolate_pos_encoding": bool(options)}
        with torch.inference_mode():
            outputs = self._model(**inputs)
            if self.gives_boxes:
                return self._boxes(outputs, size)
            if self.gives_instances:
                return self._segments(outputs, size)
            (classes,) = self._processor.post_process_semantic_segmentation(outputs, [size])
            return Labels(class_ids=classes.cpu().numpy().astype(np.uint16))

    def _own_names(self) -> dict[int, str]:
        """The first of each class's synonyms ("windowpane, window"), or the settings' name."""
        labels = self._model.config.id2label.items()
        names = {int(key): text.split(",")[0].strip() for key, text in labels}
        unnamed = [key for key, name in names.items() if re.fullmatch(r"LABEL_\d+", name)]
        names |= {key: self._catalog.names.get(key, names[key]) for key in unnamed}
        if left := [names[key] for key in unnamed if key not in self._catalog.names]:
            _log.warning(
                "The network does not name %d of its classes, such as %s, so they are mapped as "
                "static objects, and never as ground or movers. Set classes.names or "
                "classes.preset, or fill in id2label in its config.json.",
                *(len(left), left[0]),
            )
        return names

    def _size_options(self, short_side_px: int) -> dict[str, Any]:
        own, size_px = self._processor.size, self._settings.image_size
        if self._kind.startswith("eomt"):  # its position embedding has one size
            return {}
        if own.get("shortest_edge") and own.get("longest_edge"):
            # Enlarging a small image further only costs time.
            size_px = size_px or min(own["shortest_edge"], max(short_side_px, _SMALLEST_PX))
            return {"size": {"shortest_edge": size_px, "longest_edge": 4 * size_px}}
        if size_px and self.gives_boxes:
            size_px = max(round(size_px / _STRIDE_PX), 1) * _STRIDE_PX
        return {"size": {"height": size_px, "width": size_px}} if size_px else {}

    def _confident(self, logits: Any) -> tuple[Any, Array]:
        """Which queries are objects, and their class probabilities."""
        scores = heads.class_probabilities(logits[0], len(self.names))
        is_kept = scores.max(1).values > self._min_score
        return is_kept, scores[is_kept].cpu().numpy()

    def _boxes(self, outputs: Any, size: tuple[int, ...]) -> Labels:
        is_kept, scores = self._confident(outputs.logits)
        size_px = np.array(size[::-1])
        scale_px = np.full(2, max(size)) if self._kind == "owlv2" else size_px  # padded to a square
        shares = outputs.pred_boxes[0, is_kept].cpu().numpy()
        boxes = heads.boxes_of(scores, shares, self.names, scale_px, size_px)
        return Labels(heads.without_repeats(boxes) if self._prompts and boxes else boxes)

    def _segments(self, outputs: Any, size: tuple[int, ...]) -> Labels:
        is_detr = "pred_masks" in outputs
        is_kept, scores = self._confident(outputs["logits" if is_detr else "class_queries_logits"])
        masks = outputs["pred_masks" if is_detr else "masks_queries_logits"][0, is_kept]
        owners = heads.owners(scores.max(1), self._on_image(masks.sigmoid().cpu().numpy(), size))
        classes = {query: int(scores[query].argmax()) for query in np.unique(owners[owners >= 0])}
        things = {q: x for q, x in classes.items() if self._catalog[self.names[x]].thing}
        # A semantic model has one mask for each class, so a second one shows an instance model.
        self._tells_instances |= len(set(things.values())) < len(things)
        class_ids, instance_ids = np.full(size, UNLABELLED, "u2"), np.zeros(size, "u2")
        for query, class_id in classes.items():
            mask = owners == query
            class_ids[mask] = class_id
            if query in things:
                parts: Any = mask
                if not self._tells_instances:
                    parts = cv2.connectedComponents(mask.view(np.uint8))[1]
                instance_ids[mask] = parts[mask] + instance_ids.max()
        return Labels(None, class_ids, instance_ids)

    def _on_image(self, masks: Array, size: tuple[int, ...]) -> Array:
        is_padded = self._kind.startswith("eomt") and self._processor.do_pad  # to a square
        height, width = (max(size),) * 2 if is_padded else size
        resized = [cv2.resize(mask, (width, height))[: size[0], : size[1]] for mask in masks]
        return np.reshape(resized, (-1, *size))
