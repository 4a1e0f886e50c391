"""What the stages hand to each other.

Stamps are integer nanoseconds, lengths are metres, and poses are 4x4 float64 matrices. Within each
stream stamps never go back. Streams may lag each other, and any `Frame` may be lost.

The frames are map <- odom <- steady <- raw:
- `raw` is the robot's own odometry frame, which TF calls odom. It jumps if the odometry restarts.
- `steady` is `raw` without those jumps, and with z up (`Continuity`). Ingest works in it.
- `odom` is `steady` as scan matching refines it (`Refinement`). The stages work in it.
- `map` is `odom` as landmarks and loops correct it (`Corrections`).
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from semantic_mapping.core.geometry import Array

UNLABELLED = 65535
"""The class id of a pixel, point or voxel that has no class."""

State = dict[str, Array]
"""A stage's part of the map file: arrays of numbers or text, never of objects."""


@dataclass(frozen=True)
class Camera:
    """A pinhole without distortion, in an optical frame: z ahead, x right, y down."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float


@dataclass(frozen=True)
class SensorModel:
    """One depth camera or LiDAR. Its noise at range d is noise_m + noise_per_m2 * d^2."""

    name: str  # its TF frame
    min_range_m: float
    max_range_m: float
    noise_m: float
    noise_per_m2: float
    body_base: tuple[float, ...] = ()  # low and high corner of the robot's parts that it has learnt


@dataclass
class Patch:
    """The surface of an object that one frame shows, as a few hundred points."""

    offsets_base: Array  # Nx3 float16, from the detection's position
    spacing_m: float  # between neighbouring points
    noise_m: float  # of one depth
    floor_m: float  # the floor's height above the detection's position; NaN if unknown
    is_boxed: bool = False  # it was cut out of a 2D box, so it may hold other things


@dataclass
class Detection:
    """One object seen once, in the robot's base frame."""

    position_base: Array
    scores: dict[str, float]  # by class name; often only the best class
    covariance_base: Array | None = None  # 3x3; None if the detector gives none
    size_m: Array = field(default_factory=lambda: np.zeros(3))  # zeros if unknown
    yaw_base_rad: float | None = None
    track_id: int = 0  # 0 if untracked
    moving: bool | None = None  # None if nobody has measured it
    truncated: bool = False  # part of the object is out of view or occluded
    patch: Patch | None = None  # None from a 3D detector

    @property
    def class_name(self) -> str:
        return max(self.scores, key=self.scores.__getitem__)


@dataclass
class Box2D:
    """An image detection without a mask, in pixels of the depth image."""

    left: float
    top: float
    right: float
    bottom: float
    scores: dict[str, float]
    track_id: int = 0


@dataclass
class TrackedObject:
    """An instance in one frame.

    `odom_T_object` is a frame fixed to the object, so that its motion between any two frames is
    now @ inverse(before), however many were lost between them. It is exactly constant while the
    object stands still.
    """

    instance_id: int
    born_ns: int  # tells a reused id from the object that had it before
    class_id: int
    odom_T_object: Array
    centre_odom: Array
    size_m: Array
    velocity_odom: Array
    moving: bool | None  # None until its motion has been measured


@dataclass
class Frame:
    """One labelled depth image (`camera`, `depth_m`) or one labelled cloud (`points_sensor`).

    Labels have one entry for each pixel or point. Before tracking, instance ids are the
    network's and `objects` is empty; after it, they are those of `objects`.
    """

    stamp_ns: int
    odom_T_sensor: Array
    class_ids: Array  # uint16, as in the label image
    instance_ids: Array  # int32, 0 for none
    class_names: tuple[str, ...]  # by class id; empty text for a gap
    camera: Camera | None = None
    depth_m: Array | None = None  # float32 HxW: 0 for no data, inf for free up to the range limit
    points_sensor: Array | None = None  # float32 Nx3, all finite and in range
    colour: Array | None = None  # uint8 RGB: an image of the same view at any size, or Nx3
    objects: list[TrackedObject] = field(default_factory=list)
    sensor: SensorModel | None = None  # without one, the `sensor` settings describe it
    odom_T_base: Array | None = None  # without it, the sensor's pose stands in
    misses_sensor: Array | None = (
        None  # float32 Nx3: the ends of a 2D scan's beams that hit nothing
    )


@dataclass
class Odometry:
    stamp_ns: int
    odom_T_base: Array
    covariance: Array | None = None  # the message's 6x6 for the pose (x y z roll pitch yaw)
    twist_covariance: Array | None = None  # the message's 6x6 for the speeds, in the base frame
    drift: Array | None = None
    """From scan matching: variances of position and heading, summed since the start."""


@dataclass
class View:
    """What a camera could see: a coarse depth image, as in `Frame`, for occlusion tests."""

    base_T_sensor: Array
    camera: Camera
    depth_m: Array


@dataclass
class Observation:
    """One detector frame. No detections means that it ran and found nothing."""

    stamp_ns: int
    odom_T_base: Array
    detections: list[Detection]
    view: View | None = None  # without one, the `detector` settings give the field of view
    base_T_detector: Array | None = None  # the frame of a 3D detector's messages


@dataclass
class Surfaces:
    """The ground seen in one frame: one point and class for each friction voxel."""

    stamp_ns: int
    points_odom: Array  # Nx3 float64
    class_ids: Array
    class_names: tuple[str, ...]


@dataclass
class Contact:
    """Surface properties, such as friction, measured by touch."""

    stamp_ns: int
    position_odom: Array
    values: Array


@dataclass
class Traction:
    """A slide, which measures the friction coefficient, or a grip, which is a lower bound on it."""

    stamp_ns: int
    path_odom: Array  # Nx3, where it happened
    friction: float
    slid: bool
    radius_m: float = 0.0  # it holds this far to each side
    between_odom: Array | None = None  # Mx3: the way between slides on the same ground


@dataclass
class Continuity:
    """The offsets that hide the robot's clock jumps and odometry resets from the stages."""

    stamp_offset_ns: int = 0  # steady stamp = robot's stamp + offset
    steady_T_raw: Array = field(default_factory=lambda: np.eye(4))


@dataclass
class Refinement:
    """What scan matching has added to the odometry so far."""

    stamp_ns: int
    odom_T_steady: Array


@dataclass
class Revision:
    """A match's correction of the `Odometry` that went out before it, as poses precede frames.

    It applies in full from `stamp_ns` on, and in part since the match before, at `since_ns`.
    """

    stamp_ns: int
    since_ns: int
    new_T_old: Array
    drift: Array | None


@dataclass
class PoseConstraint:
    """A pose measured by shape: against an earlier one of this run, or else in the saved map."""

    stamp_ns: int
    odom_T_base: Array
    reference_T_base: Array  # the reference is the base at `earlier`, or else `map`
    information: Array  # 6x6, on the base's own axes, rotation first; singular where unconstrained
    earlier: Odometry | None = None


@dataclass
class Voxels:
    centres: Array  # Nx3 float64; in `odom` for the local map, in `map` for the static one
    class_ids: Array  # uint16
    instance_ids: Array  # int32, 0 for background
    colours: Array  # Nx3 uint8; zeros where no camera gave one
    class_names: tuple[str, ...]
    size_m: float
    tops_m: Array | None = None
    """float32: each voxel's highest surface, above its centre; inf if only a 2D scanner hit it."""
    evidence: Array | None = None  # `core.evidence.EVIDENCE`; only lasting voxels have it


@dataclass
class Corrections:
    """The smoothed map_T_odom at each keyframe of this run. Submaps are anchored to these."""

    stamps_ns: Array  # int64, rising, never empty
    map_T_odom: Array  # Nx4x4
    lost_ns: int | None = None
    """Set while the robot is lost in a saved map: what it has seen since then has no place."""

    def at(self, stamps_ns: int | Array) -> Array:
        """map_T_odom of the last keyframe at or before each stamp; before all, the first."""
        after = np.searchsorted(self.stamps_ns, stamps_ns, side="right")
        return self.map_T_odom[np.maximum(after - 1, 0)]


@dataclass
class Landmarks:
    """The confirmed landmarks that are still present, one row each."""

    ids: Array  # int64, never reused within a map
    positions_map: Array
    covariances_map: Array  # Nx3x3
    class_probabilities: Array  # NxC
    class_names: tuple[str, ...]  # C
    sizes_m: Array  # Nx3
    yaws_map_rad: Array  # NaN if unknown; that of a box fitted to voxels has no front
    route_map: Array = field(default_factory=lambda: np.zeros((0, 3)))
    """Mx3: the robot's x, y and yaw along its drives. Only a saved map has them."""
    is_small: Array = field(default_factory=lambda: np.zeros(0, bool))
    """Which rows are small things, such as cups: objects to find, but not to localise by."""

    def __post_init__(self) -> None:
        if not len(self.is_small):
            self.is_small = np.zeros(len(self.ids), bool)

    def without_small(self) -> "Landmarks":
        shared = "class_names", "route_map"
        own: dict[str, Any] = {k: v for k, v in vars(self).items() if k not in shared}
        return replace(self, **{name: rows[~self.is_small] for name, rows in own.items()})

    def best_classes(self) -> list[str]:
        return [self.class_names[int(row.argmax())] for row in self.class_probabilities]


@dataclass
class Sightings:
    """The landmarks that should have been seen at one stamp, and whether each was."""

    stamp_ns: int
    landmark_ids: Array
    class_names: tuple[str, ...]  # one for each landmark
    detected: Array  # bool
    miss_probabilities: Array | None = None  # P_M for each, where it differs from the detector's
    removed_ids: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # merged or pruned


@dataclass
class Verdicts:
    """The persistence filter's belief that landmarks are still there."""

    stamp_ns: int
    landmark_ids: Array
    beliefs: Array
    retired: Array  # bool


@dataclass
class Localisation:
    """Where the robot was in a saved map at one stamp."""

    stamp_ns: int
    map_T_base: Array
    odom_T_base: Array
    covariance: Array  # 6x6 of map_T_base in the map's axes: x y z roll pitch yaw
