"""From the messages of one instant to a `Frame`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import UNLABELLED, Box2D, Camera, Frame, SensorModel
from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding import image_kernels
from semantic_mapping.ingest.decoding.camera import Calibration, Pinhole, pinhole_for, rescaled
from semantic_mapping.ingest.decoding.clouds import read_cloud, scan_misses
from semantic_mapping.ingest.decoding.images import read_colour, read_image
from semantic_mapping.ingest.decoding.labels.ids import LabelDecoder
from semantic_mapping.ingest.decoding.labels.other_lens import OtherLens
from semantic_mapping.ingest.decoding.labels.projection import paint_cloud
from semantic_mapping.ingest.decoding.labels.views import ViewLabeller, check_view
from semantic_mapping.ingest.decoding.names import ClassNames
from semantic_mapping.ingest.decoding.ranges import body_kernels, sweep_kernels
from semantic_mapping.ingest.decoding.ranges.depth import DepthDecoder
from semantic_mapping.ingest.decoding.ranges.edges import find_flying_pixels, with_neighbours
from semantic_mapping.ingest.decoding.ranges.sweeps import Measured, SweepDecoder
from semantic_mapping.ingest.refusals import InputProblems, Refusal
from semantic_mapping.ingest.topics import Role
from semantic_mapping.settings import Settings

_BLANK_FRAMES = 15  # cameras send a few blank frames at start-up
_CLOUD_LABEL_WIDTH_PX = 960  # finer than any LiDAR


@dataclass
class Decoded:
    frame: Frame
    labelled: bool  # whether labels came with the frame
    boxes: list[Box2D] | None = None
    in_label_view: Array | None = None  # HxW bool, where the labelling camera sees only a part
    units_per_m: float = 0.0  # by which a depth image was read
    sweep: Measured | None = None


@dataclass
class Lens:
    """A camera beside the depth camera, to which the depth is not registered."""

    calibration: Calibration
    lens_T_depth: Array


def _calibration_of(lens: Lens | None) -> Calibration | None:
    return lens.calibration if lens else None


def warm_up(camera: bool = True, cloud: bool = True) -> None:
    """Compile the kernels for the inputs that may come."""
    points, cells = np.zeros((2, 3), np.float32), np.zeros((1, 1, 1), bool)
    with_neighbours(points, find_flying_pixels(points))
    if camera:
        image_kernels.scale_depth(points[0], 1.0, 0.0, 1.0, 0.0)
        image_kernels.decode_rvl(np.zeros(1, np.uint32), np.zeros(1, np.uint16))
        lens = Camera(3, 2, 1.0, 1.0, 1.0, 1.0)
        OtherLens(points, lens, lens, np.eye(4))
        body_kernels.erase_cells(points, np.ones(4), 1.0, np.zeros((3, 4)), cells)
    if cloud:
        sweep_kernels.move_points(points, points[0], np.zeros((2, 4, 4)), 0.0, 1.0)
        body_kernels.in_cells(points, np.zeros((3, 4)), cells, np.empty(2, bool))


class FrameDecoder:
    """Decodes one sensor's messages, and learns that sensor's faults.

    The caller keeps `sensor`, which gives the range limits, and `base_T_sensor` current.
    """

    def __init__(self, settings: Settings, names: ClassNames, problems: InputProblems) -> None:
        self._settings, self._names, self._problems = settings, names, problems
        given = settings.sensor
        self.sensor = SensorModel(
            "", given.min_range_m, given.max_range_m, given.noise_m, given.noise_per_m2
        )
        self.base_T_sensor = np.eye(4)
        self._depth, self._sweeps = DepthDecoder(given, problems), SweepDecoder(given, problems)
        self._own_view = ViewLabeller(settings, names, problems)
        # The cameras that label this sensor's clouds, by frame.
        self._cameras: dict[str, ViewLabeller] = {}
        self._fields = LabelDecoder(settings.classes, names, problems)
        self._colour_size: tuple[int, int] | None = None
        self._blank = 0

    def from_images(
        self,
        stamp_ns: int,
        steady_T_sensor: Array,
        messages: dict[Role, Any],
        calibration: Calibration,
        lenses: dict[Role, Lens] | None = None,
    ) -> Decoded:
        """`lenses` are the cameras of those images that are not in the depth camera's view."""
        image = read_image(messages[Role.DEPTH], Role.DEPTH)
        pinhole = self._pinhole(calibration, image.shape[1], image.shape[0])
        is_mirrored = self._settings.sensor.mirrored
        image = image[:, ::-1] if is_mirrored else image
        depth_m, sensor = self._depth.decode(
            image, pinhole, self.sensor, steady_T_sensor, self.base_T_sensor
        )
        self._note_blank(Role.DEPTH, not depth_m[::7, ::7].any() and not depth_m.any())
        lenses = lenses or {}
        label_role = next(
            (role for role in messages if role not in (Role.DEPTH, Role.COLOUR)), None
        )
        label_lens, colour_lens = lenses.get(label_role or Role.COLOUR), lenses.get(Role.COLOUR)
        label_view, label_map = self._view(label_lens, pinhole, depth_m)
        colour_view, colour_map = label_view, label_map
        if _calibration_of(colour_lens) != _calibration_of(label_lens):
            colour_view, colour_map = self._view(colour_lens, pinhole, depth_m)
        colour = self._colour(messages, colour_view)
        if is_mirrored and colour is not None:
            colour = np.ascontiguousarray(colour[:, ::-1])
        if colour_map and colour is not None:
            colour = colour_map.image(colour)
        seen = (_calibration_of(label_lens) or calibration).camera
        labels = self._own_view.read(
            messages, label_view, self._colour_size or (seen.width, seen.height)
        )
        labels = labels.mirrored() if is_mirrored else labels
        labels = label_map.labels(labels, self._names.are_things()) if label_map else labels
        names = self._names.table()
        frame = Frame(stamp_ns, steady_T_sensor, labels.class_ids, labels.instance_ids, names)
        frame.camera, frame.depth_m, frame.colour = pinhole.camera, depth_m, colour
        frame.sensor = sensor
        in_view = label_map.is_seen if label_map else None
        return Decoded(frame, labels.labelled, labels.boxes, in_view, self._depth.units_per_m)

    def from_cloud(
        self,
        stamp_ns: int,
        steady_T_cloud: Array,
        steady_T_sensor: Array,
        message: Any,
        pose_at: Callable[[int], Array] | None = None,
    ) -> Decoded:
        """`pose_at` gives steady_T_cloud at an offset in ns from the stamp, to deskew a sweep."""
        cloud = read_cloud(message)
        points, keep, sensor = self._sweeps.decode(
            cloud, self.sensor, steady_T_cloud, steady_T_sensor, self.base_T_sensor, pose_at
        )
        self._note_blank(Role.CLOUD, not len(points))
        labels, instances, colours = (
            None if x is None else x[keep] for x in (cloud.labels, cloud.instances, cloud.colours)
        )
        class_ids, instance_ids, labelled = np.full(len(points), UNLABELLED, np.uint16), None, False
        if labels is not None or instances is not None:
            with self._problems.guard(Role.CLASSES):
                class_ids, instance_ids = self._fields.decode_points(labels, instances)
                labelled = True
        if instance_ids is None:
            instance_ids = np.zeros(len(points), np.int32)
        frame = Frame(stamp_ns, steady_T_sensor, class_ids, instance_ids, self._names.table())
        frame.points_sensor, frame.colour, frame.sensor = points, colours, sensor
        if np.array_equal(steady_T_cloud, steady_T_sensor):
            frame.misses_sensor = scan_misses(message)
        if self._settings.sensor.mirrored and frame.misses_sensor is not None:
            frame.misses_sensor[:, 1] *= -1
        return Decoded(frame, labelled, sweep=self._sweeps.measured)

    def label_cloud(
        self,
        decoded: Decoded,
        camera_T_sensor: Array,
        messages: dict[Role, Any],
        calibration: Calibration,
    ) -> None:
        """Label a cloud from one camera, whose frame is optical. Call it once per camera."""
        if not messages:
            return
        role = next(iter(messages))
        with self._problems.guard(role):
            size = calibration.camera.width, calibration.camera.height
            if not all(size):
                raise Refusal("bad_camera_info", "CameraInfo has no size. Fix its publisher.")
            shrink = -(-size[0] // _CLOUD_LABEL_WIDTH_PX)
            pinhole = self._pinhole(calibration, size[0] // shrink, max(size[1] // shrink, 1))
            name = messages[role].header.frame_id
            if name not in self._cameras:
                self._cameras[name] = ViewLabeller(self._settings, self._names, self._problems)
            labels = self._cameras[name].read(messages, pinhole, size)
            if labels.labelled:
                index = list(self._cameras).index(name)
                paint_cloud(
                    decoded.frame, camera_T_sensor, pinhole.camera, labels, self._names, index
                )
                decoded.labelled = True

    def _view(
        self, lens: Lens | None, own: Pinhole, depth_m: Array
    ) -> tuple[Pinhole, OtherLens | None]:
        """A lens at no finer a resolution than the depth's, and the way from it to the depth."""
        if lens is None or not lens.calibration.camera.width:
            return own, None
        camera = lens.calibration.camera
        scale = min(own.camera.fx / camera.fx, 1.0)
        size = max(round(camera.width * scale), 1), max(round(camera.height * scale), 1)
        other = pinhole_for(lens.calibration, *size)
        return other, OtherLens(depth_m, own.camera, other.camera, lens.lens_T_depth)

    def _pinhole(self, calibration: Calibration, width: int, height: int) -> Pinhole:
        calibrated_size = self._settings.sensor.calibrated_size
        calibration = rescaled(calibration, (width, height), calibrated_size, self._problems)
        return pinhole_for(calibration, width, height)

    def _note_blank(self, role: Role, is_blank: bool) -> None:
        self._blank = self._blank + 1 if is_blank else 0
        if self._blank >= _BLANK_FRAMES:
            self._problems.warn(
                "blank_frames",
                f"{self._blank} {role} messages running hold no point between sensor.min_range_m "
                f"and sensor.max_range_m. Check the sensor, its units and topics.{role}.",
            )

    def _colour(self, messages: dict[Role, Any], pinhole: Pinhole) -> Array | None:
        """The colour image, or None if it is unusable: the frame is still mapped without it."""
        if Role.COLOUR in messages:
            with self._problems.guard(Role.COLOUR):
                image = read_colour(messages[Role.COLOUR])
                self._colour_size = (image.shape[1], image.shape[0])
                check_view(Role.COLOUR, self._colour_size, pinhole, messages)
                return pinhole.fit_colour(image)
        return None
