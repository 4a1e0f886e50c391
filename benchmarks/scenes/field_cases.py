"""Small bags with the properties that real drivers, simulators and robots have.

    python field_cases.py OUT [CASE...]

writes OUT/CASE/bag, and OUT/CASE/settings.yaml where a user would have to state something.
Every scene is a few boxes, so the right map is known; check_cases.py scores against them.
"""

import json
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from semantic_mapping.simulation.recorder import offered_qos

# ---------------------------------------------------------------------------------- the scene


class Box(NamedTuple):
    name: str
    low: tuple
    high: tuple

    @property
    def centre(self):
        return np.add(self.low, self.high) / 2


NAMES = ["background", "floor", "wall", "chair", "cabinet", "person"]
FLOOR = Box("floor", (-3.1, -3.1, -0.05), (7.1, 3.1, 0.0))
WALLS = [
    Box("wall", (7.1, -3.1, 0), (7.15, 3.1, 2.5)),
    Box("wall", (-3.15, -3.1, 0), (-3.1, 3.1, 2.5)),
    Box("wall", (-3.1, 3.1, 0), (7.1, 3.15, 2.5)),
    Box("wall", (-3.1, -3.15, 0), (7.1, -3.1, 2.5)),
]
CHAIR = Box("chair", (3.7, 0.7, 0), (4.3, 1.3, 0.9))
CABINET = Box("cabinet", (4.7, -1.5, 0), (5.3, -0.7, 1.3))
ROOM = [FLOOR, *WALLS, CHAIR, CABINET]

FRAMES, PERIOD_S, START_NS = 25, 0.1, 1_700_000_000 * 10**9
WIDTH, HEIGHT, FOCAL = 160, 120, 110.0
ORIGIN = np.eye(4)
OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])


def pose(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    result = np.eye(4)
    for vector in ((0, 0, yaw), (0, pitch, 0), (roll, 0, 0)):
        result[:3, :3] = result[:3, :3] @ cv2.Rodrigues(np.array(vector, float))[0]
    result[:3, 3] = x, y, z
    return result


def moved(matrix, points):
    return points @ matrix[:3, :3].T + matrix[:3, 3]


CAMERA = pose(0.2, 0, 0.8, pitch=0.15)
LIDAR = pose(0, 0, 0.7)


def drive(t):
    """1.5 m ahead, swaying a little."""
    return pose(0.6 * t, 0.05 * t, yaw=0.1 * np.sin(2 * t))


def cast(boxes, origins, directions):
    """For each ray: the multiple of its direction that hits (or NaN), and the box (or -1)."""
    best, which = np.full(len(directions), np.inf), np.full(len(directions), -1)
    directions = np.where(np.abs(directions) < 1e-12, 1e-12, directions)
    for index, box in enumerate(boxes):
        a, b = ((np.array(corner) - origins) / directions for corner in (box.low, box.high))
        near, far = np.minimum(a, b).max(1), np.maximum(a, b).min(1)
        hit = (near <= far) & (near > 0) & (near < best)
        best[hit], which[hit] = near[hit], index
    return np.where(which >= 0, best, np.nan), which


def class_ids(boxes, which):
    return np.array([NAMES.index(box.name) for box in boxes] + [0], np.uint8)[which]


def pixel_rays(focal=FOCAL):
    u, v = np.meshgrid(np.arange(WIDTH) - (WIDTH - 1) / 2, np.arange(HEIGHT) - (HEIGHT - 1) / 2)
    return np.stack([u / focal, v / focal, np.ones_like(u)], -1).reshape(-1, 3)


def view(world_T_camera, boxes=ROOM, focal=FOCAL):
    """Depth in metres, class ids and instance ids, for a camera whose x axis is the view."""
    optical = world_T_camera @ OPTICAL
    depth, which = cast(boxes, optical[:3, 3], pixel_rays(focal) @ optical[:3, :3].T)
    classes = class_ids(boxes, which)
    instances = np.where(classes >= NAMES.index("chair"), which + 1, 0).astype(np.uint16)
    return [image.reshape(HEIGHT, WIDTH) for image in (depth, classes, instances)]


def sweep(world_T_lidar, boxes=ROOM, duration_s=0.0):
    """A 32 x 360 sweep in the sensor's frame: directions, ranges and point times."""
    azimuth, elevation = np.meshgrid(
        np.radians(np.arange(360) - 180.0), np.radians(np.linspace(-25, 15, 32)), indexing="ij"
    )
    rays = np.stack(
        [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ],
        -1,
    )
    times = np.arange(360) / 360 * duration_s
    poses = np.array(
        [world_T_lidar(t) for t in times] if duration_s else [world_T_lidar(0.0)] * 360
    )
    directions = np.einsum("cij,crj->cri", poses[:, :3, :3], rays).reshape(-1, 3)
    ranges, _ = cast(boxes, np.repeat(poses[:, :3, 3], 32, 0), directions)
    return rays.reshape(-1, 3), ranges, np.repeat(times, 32)


def pixel_boxes(classes):
    """Name, centre x and y, width and height of each object in a class image."""
    for name in ("chair", "cabinet"):
        v, u = np.nonzero(classes == NAMES.index(name))
        if len(u):
            yield (
                name,
                (u.min() + u.max() + 1) / 2,
                (v.min() + v.max() + 1) / 2,
                np.ptp(u) + 1.0,
                np.ptp(v) + 1.0,
            )


# -------------------------------------------------------------------------------- the messages

TYPES = {
    "vision_msgs/VisionClass": "uint16 class_id;string class_name",
    "vision_msgs/LabelInfo": "std_msgs/Header header;VisionClass[] class_map;float32 threshold",
    "vision_msgs/ObjectHypothesis": "string class_id;float64 score",
    "vision_msgs/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis;geometry_msgs/PoseWithCovariance pose"
    ),
    "vision_msgs/Point2D": "float64 x;float64 y",
    "vision_msgs/Pose2D": "Point2D position;float64 theta",
    "vision_msgs/BoundingBox2D": "Pose2D center;float64 size_x;float64 size_y",
    "vision_msgs/BoundingBox3D": "geometry_msgs/Pose center;geometry_msgs/Vector3 size",
    "vision_msgs/Detection2D": (
        "std_msgs/Header header;ObjectHypothesisWithPose[] results;BoundingBox2D bbox;string id"
    ),
    "vision_msgs/Detection3D": (
        "std_msgs/Header header;ObjectHypothesisWithPose[] results;BoundingBox3D bbox;string id"
    ),
    "vision_msgs/Detection2DArray": "std_msgs/Header header;Detection2D[] detections",
    "vision_msgs/Detection3DArray": "std_msgs/Header header;Detection3D[] detections",
    "livox_ros_driver2/CustomPoint": (
        "uint32 offset_time;float32 x;float32 y;float32 z;uint8 reflectivity;uint8 tag;uint8 line"
    ),
    "livox_ros_driver2/CustomMsg": (
        "std_msgs/Header header;uint64 timebase;uint32 point_num;uint8 lidar_id;uint8[3] rsvd;"
        "CustomPoint[] points"
    ),
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for _name, _fields in TYPES.items():
    STORE.register(get_types_from_msg(_fields.replace(";", "\n"), _name.replace("/", "/msg/")))


def new(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def nanoseconds(t):
    return START_NS + round(t * 1e9)


def header(t, frame):
    return new(
        "std_msgs/Header", new("builtin_interfaces/Time", *divmod(nanoseconds(t), 10**9)), frame
    )


def quaternion(matrix):
    vector = cv2.Rodrigues(matrix[:3, :3].copy())[0].ravel()
    angle = np.linalg.norm(vector)
    return new(
        "geometry_msgs/Quaternion", *(vector * np.sinc(angle / 2 / np.pi) / 2), np.cos(angle / 2)
    )


def pose_message(matrix):
    return new("geometry_msgs/Pose", new("geometry_msgs/Point", *matrix[:3, 3]), quaternion(matrix))


def hypothesis(name, matrix=ORIGIN):
    where = new("geometry_msgs/PoseWithCovariance", pose_message(matrix), np.zeros(36))
    return [
        new(
            "vision_msgs/ObjectHypothesisWithPose",
            new("vision_msgs/ObjectHypothesis", name, 0.9),
            where,
        )
    ]


class Bag:
    def __init__(self):
        self.rows, self.settings = [], {}

    def write(self, topic, t, message):
        self.rows.append((nanoseconds(t), topic, message))

    def save(self, folder):
        shutil.rmtree(folder / "bag", ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        with Writer(folder / "bag", version=8) as writer:
            connections = {}
            for ns, topic, message in sorted(self.rows, key=lambda row: row[0]):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, kind, typestore=STORE, offered_qos_profiles=offered_qos(topic)
                    )
                writer.write(connections[topic], ns, STORE.serialize_cdr(message, kind))
        (folder / "settings.yaml").unlink(missing_ok=True)
        if self.settings:  # JSON is YAML
            (folder / "settings.yaml").write_text(
                json.dumps({"/**": {"ros__parameters": self.settings}}, indent=2) + "\n"
            )

    def tf(self, t, parent, child, matrix, topic="/tf"):
        transform = new(
            "geometry_msgs/Transform",
            new("geometry_msgs/Vector3", *matrix[:3, 3]),
            quaternion(matrix),
        )
        self.write(
            topic,
            t,
            new(
                "tf2_msgs/TFMessage",
                [new("geometry_msgs/TransformStamped", header(t, parent), child, transform)],
            ),
        )

    def mount(self, child, matrix, parent="base_link"):
        self.tf(-PERIOD_S, parent, child, matrix, "/tf_static")

    def odometry(self, t, matrix, topic="/odom", parent="odom", child="base_link"):
        zero, covariance = new("geometry_msgs/Vector3", 0.0, 0.0, 0.0), np.zeros(36)
        twist = new(
            "geometry_msgs/TwistWithCovariance", new("geometry_msgs/Twist", zero, zero), covariance
        )
        where = new("geometry_msgs/PoseWithCovariance", pose_message(matrix), covariance)
        self.write(topic, t, new("nav_msgs/Odometry", header(t, parent), child, where, twist))

    def poses(self, path=drive, topic="/odom", parent="odom", child="base_link"):
        for t in pose_times():
            self.odometry(t, path(t), topic, parent, child)
            self.tf(t, parent, child, path(t))

    def image(self, topic, t, pixels, encoding, frame="camera_optical"):
        data, (rows, columns) = (
            np.ascontiguousarray(pixels).view(np.uint8).ravel(),
            pixels.shape[:2],
        )
        self.write(
            topic,
            t,
            new(
                "sensor_msgs/Image",
                header(t, frame),
                rows,
                columns,
                encoding,
                0,
                data.size // rows,
                data,
            ),
        )

    def depth(
        self,
        t,
        metres,
        frame="camera_optical",
        focal=FOCAL,
        topic="/camera/depth/image_raw",
        centre=((WIDTH - 1) / 2, (HEIGHT - 1) / 2),
    ):
        self.image(
            topic, t, np.rint(np.nan_to_num(metres) * 1000).astype(np.uint16), "16UC1", frame
        )
        k = np.array([[focal, 0, centre[0]], [0, focal, centre[1]], [0, 0, 1.0]])
        fields = (
            "plumb_bob",
            np.zeros(5),
            k.ravel(),
            np.eye(3).ravel(),
            np.c_[k, np.zeros(3)].ravel(),
            0,
            0,
        )
        roi = new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        self.write(
            topic.rpartition("/")[0] + "/camera_info",
            t,
            new("sensor_msgs/CameraInfo", header(t, frame), HEIGHT, WIDTH, *fields, roi),
        )

    def labels(self, t, classes, instances, frame="camera_optical"):
        self.image("/segmentation/class", t, classes, "mono8", frame)
        self.image("/segmentation/instance", t, instances, "mono16", frame)

    def label_info(self):
        classes = [new("vision_msgs/VisionClass", i, name) for i, name in enumerate(NAMES)]
        self.write(
            "/segmentation/label_info",
            -PERIOD_S,
            new("vision_msgs/LabelInfo", header(0, ""), classes, 0.0),
        )

    def cloud(self, t, points, frame="lidar", topic="/points", **extra):
        keep = np.isfinite(points).all(1)
        columns = {**dict(zip("xyz", points.astype(np.float32).T, strict=False)), **extra}
        table = np.rec.fromarrays(
            [column[keep] for column in columns.values()], names=list(columns)
        )
        fields = [
            new("sensor_msgs/PointField", name, 4 * i, 7, 1) for i, name in enumerate(columns)
        ]  # all float32
        data = np.frombuffer(table.tobytes(), np.uint8)
        self.write(
            topic,
            t,
            new(
                "sensor_msgs/PointCloud2",
                header(t, frame),
                1,
                len(table),
                fields,
                False,
                table.itemsize,
                data.size,
                data,
                True,
            ),
        )

    def boxes_2d(self, t, rows, topic="/detections"):
        items = []
        for name, x, y, width, height in rows:
            box = new(
                "vision_msgs/BoundingBox2D",
                new("vision_msgs/Pose2D", new("vision_msgs/Point2D", x, y), 0.0),
                width,
                height,
            )
            items.append(
                new(
                    "vision_msgs/Detection2D",
                    header(t, "camera_optical"),
                    hypothesis(name),
                    box,
                    "",
                )
            )
        self.write(
            topic, t, new("vision_msgs/Detection2DArray", header(t, "camera_optical"), items)
        )


def frame_times():
    return np.arange(FRAMES) * PERIOD_S


def pose_times():
    return np.arange(-2, 2 * FRAMES + 3) * PERIOD_S / 2


def film(
    bag, boxes=ROOM, path=drive, camera=CAMERA, labelled=True, change=None, frame="camera_optical"
):
    """The camera's images; `change` may alter the three of each instant."""
    if labelled:
        bag.label_info()
    for t in frame_times():
        images = view(path(t) @ camera, boxes(t) if callable(boxes) else boxes)
        depth, classes, instances = change(t, *images) if change else images
        bag.depth(t, depth, frame)
        if labelled:
            bag.labels(t, classes, instances, frame)


def rig(bag, path=drive, camera=CAMERA):
    """Poses, and the mounts of the camera and the LiDAR."""
    bag.poses(path)
    bag.mount("camera_optical", camera @ OPTICAL)
    bag.mount("lidar", LIDAR)


# ----------------------------------------------------------------------------------- the cases

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


@case
def clean(bag):
    """The room's surfaces with their classes, and two landmarks: the chair and the cabinet."""
    rig(bag)
    film(bag)


def scan(t, path=drive, boxes=ROOM):
    """The points of an instant sweep, in the LiDAR's frame."""
    rays, ranges, _ = sweep(lambda _: path(t) @ LIDAR, boxes)
    return rays * ranges[:, None]


def each_view():
    return [(t, *view(drive(t) @ CAMERA)) for t in frame_times()]


# The obstacle grid


@case
def planar_scan(bag):
    """A 2D scanner's cloud, 17 cm above the floor: all that it hits is an obstacle in the grid."""
    rig(bag)
    angles = np.radians(np.arange(360))
    rays = np.c_[np.cos(angles), np.sin(angles), np.zeros(360)]
    for t in frame_times():
        scanner = drive(t) @ pose(z=0.17)
        ranges, _ = cast(ROOM, scanner[:3, 3], rays @ scanner[:3, :3].T)
        bag.cloud(t, moved(scanner, rays * ranges[:, None]), "odom", "/projected_scan")


def with_reflection(t, depth, classes, instances):
    """A glossy patch of floor, 1.2 x 2.4 m, returns the depth of the room's mirror image."""
    mirrored = [
        Box(box.name, (*box.low[:2], -box.high[2]), (*box.high[:2], 0.0)) for box in ROOM[1:]
    ]
    x, y, _ = moved(drive(t) @ CAMERA @ OPTICAL, pixel_rays() * depth.reshape(-1, 1)).T.reshape(
        3, HEIGHT, WIDTH
    )
    glossy = (classes == NAMES.index("floor")) & (np.abs(x - 3.0) < 0.6) & (np.abs(y) < 1.2)
    return np.where(glossy, view(drive(t) @ CAMERA, mirrored)[0], depth), classes, instances


@case
def glossy_floor(bag):
    """Reflections lie under the floor: the far wall is still an obstacle in the grid."""
    rig(bag)
    film(bag, change=with_reflection)


def approach_edge(bag, steps, labelled):
    """The floor ends at x = 3.1 m, and goes down by these steps, each 0.3 m deep."""
    bottom = -sum(steps)
    treads = [
        Box("floor", (-3.1, -3.1, bottom), (3.1 + 0.3 * i, 3.1, -sum(steps[:i])))
        for i in range(len(steps))
    ]
    walls = [wall._replace(low=(*wall.low[:2], bottom)) for wall in WALLS]
    boxes = [*treads, Box("floor", (3.1, -3.1, bottom - 0.05), (7.1, 3.1, bottom)), *walls]
    path, camera = (lambda t: pose(t)), pose(0.2, 0, 1.2, pitch=0.4)
    rig(bag, path, camera)
    film(bag, boxes, path, camera, labelled)


@case
def drop_off(bag):
    """A sheer drop of 0.6 m between two labelled floors: an obstacle along its edge."""
    approach_edge(bag, [0.6], labelled=True)


LOW_BOX = Box("background", (2.9, -0.3, 0), (3.5, 0.3, 0.18))


@case
def low_obstacle(bag):
    """An unlabelled box of 0.18 m, well over static_map.max_step_m: an obstacle in the grid."""
    rig(bag)
    film(bag, [*ROOM, LOW_BOX], labelled=False)


# Ranges


@case
def flying_pixels(bag):
    """One pixel at each depth edge lies between both surfaces: the clean scene's map."""
    random = np.random.default_rng(0)

    def mix(t, depth, classes, instances):
        beside = np.c_[depth[:, 1:], depth[:, -1:]]
        mixed = depth + (beside - depth) * random.uniform(size=depth.shape)
        return np.where(np.abs(beside - depth) > 0.5, mixed, depth), classes, instances

    rig(bag)
    film(bag, change=mix)


@case
def lidar_skew(bag):
    """Sweeps of 0.1 s with a `time` field, while turning at 1.5 rad/s: thin walls, in place."""

    def turn(t):
        return pose(0.3 * t, yaw=1.5 * t)

    rig(bag, turn)
    for t in frame_times():
        rays, ranges, times = sweep(lambda dt, t=t: turn(t + dt) @ LIDAR, duration_s=0.1)
        bag.cloud(t, rays * ranges[:, None], time=times.astype(np.float32))


@case
def own_body(bag):
    """The LiDAR sees the robot's mast, 0.4 m behind it: no obstacles along the path driven."""

    def straight(t):
        return pose(0.8 * t)

    rig(bag, straight)
    for t in frame_times():
        mast = Box("background", (0.8 * t - 0.5, -0.15, 0.3), (0.8 * t - 0.4, 0.15, 1.2))
        bag.cloud(t, scan(t, straight, [*ROOM, mast]))


@case
def misses_at_max_range(bag):
    """Rays that hit nothing are reported at exactly 5 m: no shell of voxels there, or a warning."""
    rig(bag)
    for t in frame_times():
        rays, ranges, _ = sweep(lambda _, t=t: drive(t) @ LIDAR)
        bag.cloud(t, rays * np.fmin(ranges, 5.0)[:, None])


@case
def radial_depth(bag):
    """AirSim's DepthPerspective holds distance along the ray: flat walls, or a warning."""
    rig(bag)
    for t, depth, _, _ in each_view():
        along_ray = depth * np.linalg.norm(pixel_rays(), axis=1).reshape(depth.shape)
        bag.depth(t, along_ray, topic="/airsim_node/drone/front/DepthPerspective")


@case
def stale_intrinsics(bag):
    """CameraInfo's K is for an image half as large: a warning that names CameraInfo."""
    rig(bag)
    for t, depth, _, _ in each_view():
        bag.depth(t, depth, focal=FOCAL / 2, centre=(WIDTH / 4, HEIGHT / 4))


@case
def livox_custom(bag):
    """The LiDAR is recorded as Livox CustomMsg.

    The room, or a message that asks for PointCloud2.
    """
    rig(bag)
    for t in frame_times():
        points = scan(t)[::7]
        items = [
            new("livox_ros_driver2/CustomPoint", 0, *p, 50, 0, 0)
            for p in points[np.isfinite(points).all(1)].tolist()
        ]
        fields = nanoseconds(t), len(items), 0, np.zeros(3, np.uint8), items
        bag.write(
            "/livox/lidar", t, new("livox_ros_driver2/CustomMsg", header(t, "lidar"), *fields)
        )


# Frames and cameras


@case
def cloud_in_body_axes(bag):
    """Gazebo's cloud has x ahead, but names the optical frame: the room, or a warning."""
    rig(bag)
    for t, depth, _, _ in each_view():
        bag.cloud(
            t,
            moved(OPTICAL, pixel_rays() * depth.reshape(-1, 1)),
            "camera_optical",
            "/rgbd_camera/points",
        )


@case
def cloud_in_map_frame(bag):
    """A cloud in `map`, with map -> odom in the bag's TF: the room."""
    rig(bag)
    for t in pose_times():
        bag.tf(t, "map", "odom", np.eye(4))
    for t in frame_times():
        bag.cloud(t, moved(drive(t) @ LIDAR, scan(t)), "map", "/assembled_cloud")


@case
def ned_odometry(bag):
    """A drone's frames have z down: a grid with the floor free, or a warning about the z axis."""
    flip = pose(roll=np.pi)
    bag.poses(lambda t: flip @ drive(t) @ flip, "/odom_local_ned", "world_ned", "base_link_frd")
    bag.mount("camera_optical", flip @ CAMERA @ OPTICAL, "base_link_frd")
    film(bag, labelled=False)


@case
def tilted_world(bag):
    """Odometry starts at a camera that looks 26 degrees down.

    The floor is free, or a warning about the tilt.
    """
    camera = pose(z=1.2, pitch=0.45)
    bag.poses(lambda t: np.linalg.inv(camera) @ drive(t) @ camera)
    bag.mount("camera_optical", OPTICAL)
    film(bag, camera=camera, labelled=False)


def front_and_rear(bag, front_topic, rear_topic):
    rear = pose(-0.2, 0, 0.8, pitch=0.15, yaw=np.pi)
    rig(bag)
    bag.mount("rear_optical", rear @ OPTICAL)
    for t, depth, _, _ in each_view():
        bag.depth(t, depth, topic=front_topic)
        bag.depth(
            t + 0.03, view(drive(t + 0.03) @ rear, focal=80.0)[0], "rear_optical", 80.0, rear_topic
        )


@case
def two_cameras(bag):
    """A front and a rear camera, each with its own topics: both ends of the room."""
    front_and_rear(bag, "/front/depth/image_raw", "/rear/depth/image_raw")


# Labels and detections


@case
def mask_bleed(bag):
    """Masks are one pixel too large: the clean scene's landmarks and grid."""

    def grow(t, depth, classes, instances):
        kernel = np.ones((3, 3), np.uint8)
        grown = cv2.dilate(instances, kernel)
        return depth, np.where(grown > 0, cv2.dilate(classes, kernel), classes), grown

    rig(bag)
    film(bag, change=grow)


@case
def binary_mask(bag):
    """A walker's mask is 0 or 255: no trail in the map, as with 0 or 1, or a warning about 255."""

    def boxes(t):
        return [*ROOM, Box("person", (3.0, -1.5 + 1.1 * t, 0), (3.3, -1.05 + 1.1 * t, 1.7))]

    rig(bag)
    film(bag, boxes, labelled=False)
    for t in frame_times():
        walker = view(drive(t) @ CAMERA, boxes(t))[1] == NAMES.index("person")
        bag.image("/segmentation/instance", t, walker.astype(np.uint8) * 255, "mono8")


@case
def oak_spatial(bag):
    """DepthAI's Detection3D has pixels in `bbox` and metres in the hypothesis.

    Both landmarks, in place.
    """
    rig(bag)
    film(bag, labelled=False)
    for t, _, classes, _ in each_view():
        items, optical_T_world = [], np.linalg.inv(drive(t) @ CAMERA @ OPTICAL)
        for name, x, y, width, height in pixel_boxes(classes):
            place = pose(*moved(optical_T_world, (CHAIR if name == "chair" else CABINET).centre))
            box = new(
                "vision_msgs/BoundingBox3D",
                pose_message(pose(x, y)),
                new("geometry_msgs/Vector3", width, height, 0.0),
            )
            items.append(
                new(
                    "vision_msgs/Detection3D",
                    header(t, "camera_optical"),
                    hypothesis(name, place),
                    box,
                    "",
                )
            )
        bag.write(
            "/oak/nn/spatial_detections",
            t,
            new("vision_msgs/Detection3DArray", header(t, "camera_optical"), items),
        )


def turn_to_face(bag, yaw):
    """A 3D detector looks `yaw` away from the base's x axis.

    It sees both objects, until the base turns to face them.
    """
    mount = pose(0, 0, 0.8, yaw=yaw) @ OPTICAL

    def path(t):
        return pose(0.05 * t, yaw=-yaw * np.clip((6 - t) / 3, 0, 1))

    bag.mount("detector_optical", mount)
    for t in np.arange(200) * PERIOD_S:
        bag.odometry(t, path(t))
        items = []
        for box in CHAIR, CABINET:
            x, y, z = moved(np.linalg.inv(path(t) @ mount), box.centre)
            if abs(x) < 0.7 * z:
                shape = new(
                    "vision_msgs/BoundingBox3D",
                    pose_message(pose(x, y, z)),
                    new("geometry_msgs/Vector3", 0.6, 0.9, 0.6),
                )
                items.append(
                    new(
                        "vision_msgs/Detection3D",
                        header(t, "detector_optical"),
                        hypothesis(box.name, pose(x, y, z)),
                        shape,
                        "",
                    )
                )
        bag.write(
            "/detections",
            t,
            new("vision_msgs/Detection3DArray", header(t, "detector_optical"), items),
        )


@case
def rear_detector(bag):
    """The detector looks backwards.

    Objects ahead of the base are out of its view, and stay in the map.
    """
    turn_to_face(bag, np.pi)


@case
def letterboxed_boxes(bag):
    """2D boxes are in the network's padded square image.

    Both landmarks, in place (needs a setting; not checked).
    """
    rig(bag)
    film(bag, labelled=False)
    for t, _, classes, _ in each_view():
        bag.boxes_2d(
            t,
            [
                (name, x, y + (WIDTH - HEIGHT) / 2, *size)
                for name, x, y, *size in pixel_boxes(classes)
            ],
        )


@case
def gazebo_panoptic(bag):
    """Gazebo's labels_map has the instance in two channels and the class in the last.

    The clean scene's classes.
    """
    rig(bag)
    film(bag, labelled=False)
    for t, _, classes, _ in each_view():
        bag.image(
            "/panoptic/labels_map", t, np.dstack([np.sign(classes), 0 * classes, classes]), "rgb8"
        )
    bag.settings = {"classes": {"names": NAMES}}


@case
def carla_instances(bag):
    """CARLA's instance image has the class in red and every mesh's id in green and blue.

    The clean scene's classes.
    """
    rig(bag)
    film(bag, labelled=False)
    for t, _, classes, instances in each_view():
        mesh = np.where(instances > 0, instances, 20 + classes).astype(np.uint8)
        bgra = np.dstack([np.full_like(mesh, 7), mesh, classes, np.full_like(mesh, 255)])
        bag.image("/carla/ego_vehicle/instance_segmentation_front/image", t, bgra, "bgra8")
    bag.settings = {"classes": {"names": NAMES}}


@case
def isaac_label_names(bag):
    """Isaac Sim names its class ids in a JSON string, frame by frame: the clean scene's classes."""
    rig(bag)
    film(bag, labelled=False)
    for t, _, classes, _ in each_view():
        bag.image(
            "/semantic_segmentation",
            t,
            np.where(classes > 0, classes + 1, 0).astype(np.int32),
            "32SC1",
        )
        names = {
            str(i): {"class": name}
            for i, name in enumerate(["BACKGROUND", "UNLABELLED", *NAMES[1:5]])
        }
        stamp = dict(zip(("sec", "nanosec"), divmod(nanoseconds(t), 10**9), strict=False))
        bag.write(
            "/semantic_labels",
            t,
            new("std_msgs/String", json.dumps({**names, "time_stamp": stamp})),
        )


def main(out, *names):
    if unknown := set(names) - set(CASES):
        sys.exit(f"No case {', '.join(sorted(unknown))}. Choose from: {', '.join(CASES)}.")
    for name in names or CASES:
        bag = Bag()
        CASES[name](bag)
        bag.save(Path(out) / name)
        print(f"{name}: {' '.join(CASES[name].__doc__.split())}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
