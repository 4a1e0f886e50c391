"""One camera's label images and 2D detections, resampled to a pinhole camera's pixels."""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Box2D
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.transforms import stamp_of
from semantic_mapping.ingest.decoding.camera import Pinhole, same_shape
from semantic_mapping.ingest.decoding.detections import DetectionReader, ImageDetection
from semantic_mapping.ingest.decoding.images import read_image
from semantic_mapping.ingest.decoding.labels.ids import LabelDecoder
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings import Settings

Size = tuple[int, int]


@dataclass
class ImageLabels:
    class_ids: Array
    instance_ids: Array
    boxes: list[Box2D] | None = None  # where the detections have no masks
    labelled: bool = False  # whether labels arrived and could be read

    def mirrored(self) -> "ImageLabels":
        width = self.class_ids.shape[1]
        classes, instances = (x[:, ::-1].copy() for x in (self.class_ids, self.instance_ids))
        boxes = self.boxes and [
            replace(box, left=width - box.right, right=width - box.left) for box in self.boxes
        ]
        return ImageLabels(classes, instances, boxes, self.labelled)


class ViewLabeller:
    """Reads one camera's labels. Unreadable ones are reported, and the frame is still used."""

    def __init__(self, settings: Settings, names: ClassNames, problems: InputProblems) -> None:
        self._settings, self._names, self._problems = settings.classes, names, problems
        self._decoder = LabelDecoder(settings.classes, names, problems)
        self._detections = DetectionReader(settings.ingest.min_score, names, problems)
        self._may_stretch = settings.ingest.stretched_labels

    def read(self, messages: dict[Role, Any], pinhole: Pinhole, seen_size: Size) -> ImageLabels:
        """`seen_size` is the size of the detector's image, unless the detections give it."""
        class_ids, instance_ids = self._read_images(messages, pinhole)
        shape = (pinhole.camera.height, pinhole.camera.width)
        labels = ImageLabels(
            np.full(shape, UNLABELLED, np.uint16) if class_ids is None else class_ids,
            np.zeros(shape, np.int32) if instance_ids is None else instance_ids,
            labelled=class_ids is not None,
        )
        if instance_ids is None and Role.DETECTIONS in messages:
            with self._problems.guard(Role.DETECTIONS):
                detections = self._detections.image_detections(messages[Role.DETECTIONS])
                self._draw(detections, seen_size, pinhole, labels)
                labels.labelled = True
        return labels

    def _read_images(
        self, messages: dict[Role, Any], pinhole: Pinhole
    ) -> tuple[Array | None, Array | None]:
        images = {}
        for role in (Role.CLASSES, Role.INSTANCES):
            if role in messages:
                with self._problems.guard(role):
                    image = self._unpadded(read_image(messages[role], role), pinhole)
                    if not self._may_stretch:
                        check_view(role, (image.shape[1], image.shape[0]), pinhole, messages)
                    images[role] = image
        if images:
            role = next(iter(images))
            with self._problems.guard(role):
                class_ids, instance_ids = self._decoder.decode_images(
                    images.get(Role.CLASSES),
                    images.get(Role.INSTANCES),
                    stamp_of(messages[role].header),
                )
                fitted = None if instance_ids is None else pinhole.fit(instance_ids)
                return pinhole.fit(class_ids, UNLABELLED), fitted
        return None, None

    def _unpadded(self, image: Array, pinhole: Pinhole) -> Array:
        size, letterbox = (image.shape[1], image.shape[0]), tuple(self._settings.letterbox)
        if not letterbox or not same_shape(size, letterbox):
            return image
        corner, extent = self._view_within(size, pinhole)
        (left, top), (right, bottom) = np.rint([corner, corner + extent]).astype(int)
        return image[top:bottom, left:right]

    def _view_within(self, padded: Size, pinhole: Pinhole) -> tuple[Array, Array]:
        """The top left corner and the size of the camera's view in a padded image."""
        view = np.array([pinhole.camera.width, pinhole.camera.height])
        extent = view * (padded / view).min()
        return (padded - extent) / 2 * self._settings.letterbox_centred, extent

    def _draw(
        self, detections: list[ImageDetection], size: Size, pinhole: Pinhole, labels: ImageLabels
    ) -> None:
        """Fill masks into the label images; where there are no masks, keep the boxes."""
        corner, extent = self._view_of(detections, size, pinhole)
        scale = np.array([pinhole.camera.width, pinhole.camera.height]) / extent
        for detection in detections:
            for name in detection.box.scores:
                self._names.id_of(name)
        masks = [(x.box, x.polygon) for x in detections if x.polygon is not None]
        if not masks:
            labels.boxes = _fit_boxes([x.box for x in detections], corner, scale, pinhole)
        # The smaller of two overlapping masks is usually the one in front.
        masks.sort(key=lambda mask: -cv2.contourArea(mask[1].astype(np.float32)))
        for index, (box, polygon) in enumerate(masks):
            pixels = pinhole.fit_pixels((polygon - corner + 0.5) * scale - 0.5)
            outline = [np.rint(pixels.clip(-30_000, 30_000)).astype(np.int32)]
            class_id = self._names.id_of(max(box.scores, key=box.scores.__getitem__))
            cv2.fillPoly(labels.class_ids, outline, class_id)
            cv2.fillPoly(labels.instance_ids, outline, box.track_id or -1 - index)  # < 0: untracked

    def _view_of(
        self, detections: list[ImageDetection], size: Size, pinhole: Pinhole
    ) -> tuple[Array, Array]:
        """The top left corner and the size of the camera's view in the detections' pixels."""
        if letterbox := self._settings.letterbox:
            return self._view_within((letterbox[0], letterbox[1]), pinhole)
        size = next((x.image_size for x in detections if x.image_size), size)
        size = size if all(size) else (pinhole.camera.width, pinhole.camera.height)
        if not self._may_stretch:
            check_view(Role.DETECTIONS, size, pinhole)
        for box in (detection.box for detection in detections):
            x, y = (box.left + box.right) / 2, (box.top + box.bottom) / 2
            if x > size[0] or y > size[1]:
                self._problems.warn(
                    "box_outside_image",
                    f"A 2D box has its centre at ({x:.0f}, {y:.0f}), outside the image of "
                    f"{size[0]}x{size[1]}. If boxes are in the network's resized or padded "
                    "image, set classes.letterbox to its width and height.",
                )
        return np.zeros(2), np.array(size, float)


def check_view(
    role: Role, size: Size, pinhole: Pinhole, messages: dict[Role, Any] | None = None
) -> None:
    camera = pinhole.camera
    if same_shape(size, (camera.width, camera.height)):
        return
    own, depths = (
        f" in frame '{messages[x].header.frame_id}'" if messages and x in messages else ""
        for x in (role, Role.DEPTH)
    )
    reference = "CameraInfo" if messages and Role.DEPTH not in messages else "the depth"
    fixes = (
        " If the whole view was padded, set classes.letterbox; if it was only resized, set "
        "ingest.stretched_labels."
    )
    raise Refusal(
        "size_mismatch",
        f"The {role} image is {size[0]}x{size[1]}{own}, but {reference} is {camera.width}x"
        f"{camera.height}{depths}, so they do not show the same view. Point topics.depth at "
        "depth that is registered to the colour camera, and undo any cropping."
        + ("" if role is Role.COLOUR else fixes),
    )


def _fit_boxes(boxes: list[Box2D], corner: Array, scale: Array, pinhole: Pinhole) -> list[Box2D]:
    """Map boxes to the pinhole image by their sides' midpoints, which distortion moves least."""
    if not boxes:
        return []
    middles = []
    for box in boxes:
        x, y = (box.left + box.right) / 2, (box.top + box.bottom) / 2
        middles += [box.left, y, x, box.top, box.right, y, x, box.bottom]
    fitted = pinhole.fit_pixels((np.reshape(middles, (-1, 2)) - corner) * scale).reshape(-1, 8)
    return [
        Box2D(left, top, right, bottom, box.scores, box.track_id)
        for box, (left, _, _, top, right, _, _, bottom) in zip(boxes, fitted.tolist(), strict=True)
    ]
