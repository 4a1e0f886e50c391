"""A saved map as standard ROS 2 messages in one MCAP file, for Foxglove and Rerun."""

import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from semantic_mapping.classes.palette import packed_rgb, semantic_colours
from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.grid import Grid
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps import drawing
from semantic_mapping.maps.objects import MapObject
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.bags.message_types import typestore
from semantic_mapping.storage.atomic import replacing

_LINE_LIST, _TEXT = 5, 9  # of visualization_msgs/Marker
_FIELD_TYPES = {"<f4": 7, "<u4": 6, "<i4": 5}  # of sensor_msgs/PointField
_POINT = np.dtype(
    [*((name, "<f4") for name in ("x", "y", "z", "rgb")), ("class", "<u4"), ("instance", "<i4")]
)


def write_mcap(path: Path, site: SemanticMap) -> None:
    stamp_ns = max([0, *(each.last_seen_ns for each in site.objects)])
    messages, store = _Messages(site.settings.frames.map, stamp_ns), typestore()
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # the writer makes a bag's folder
        with Writer(Path(folder, "bag"), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            for topic, message in messages.of(site):
                kind = message.__msgtype__
                connection = writer.add_connection(topic, kind, typestore=store)
                writer.write(connection, stamp_ns, store.serialize_cdr(message, kind))
        with next(Path(folder).glob("bag/*.mcap")).open("rb") as written, replacing(path) as file:
            shutil.copyfileobj(written, file)


def _new(kind: str, *values: Any, **fields: Any) -> Any:
    return typestore().types[kind.replace("/", "/msg/")](*values, **fields)


def _pose(position: Iterable[float] = (0, 0, 0), yaw: float = 0.0) -> Any:
    half = yaw / 2 if math.isfinite(yaw) else 0.0
    rotation = _new("geometry_msgs/Quaternion", 0.0, 0.0, math.sin(half), math.cos(half))
    return _new("geometry_msgs/Pose", _new("geometry_msgs/Point", *position), rotation)


class _Messages:
    def __init__(self, frame: str, stamp_ns: int) -> None:
        self._stamp = _new("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
        self._header = _new("std_msgs/Header", self._stamp, frame)

    def of(self, site: SemanticMap) -> Iterator[tuple[str, Any]]:
        """Topics and their messages, named as the nodes name them."""
        robot, prefix = site.robot_position().tolist(), "/semantic_mapping/"
        yield "/tf_static", self._frame(robot)
        if (voxels := site.voxels()) and (grid := site.grid()):
            yield f"{prefix}static_voxels", self._cloud(voxels)
            yield f"{prefix}obstacle_grid", self._grid(grid)
        detections = [self._detection(each) for each in site.objects]
        yield (
            f"{prefix}landmark_boxes",
            _new("vision_msgs/Detection3DArray", self._header, detections),
        )
        names = saved_landmarks(site.landmarks_state).class_names
        for topic, drawings in (
            ("landmark_markers", drawing.object_drawings(site.objects, names)),
            ("region_markers", drawing.region_drawings(site.regions, robot[2])),
            ("change_markers", drawing.change_drawings(site.changes)),
        ):
            markers = [x for i, each in enumerate(drawings) for x in self._markers(i, each)]
            yield prefix + topic, _new("visualization_msgs/MarkerArray", markers)

    def _frame(self, robot: list[float]) -> Any:
        """A viewer offers only the frames that a transform names."""
        shift = _new("geometry_msgs/Vector3", *robot)
        transform = _new("geometry_msgs/Transform", shift, _pose().orientation)
        link = _new("geometry_msgs/TransformStamped", self._header, "last_position", transform)
        return _new("tf2_msgs/TFMessage", [link])

    def _cloud(self, voxels: Voxels) -> Any:
        colours = packed_rgb(semantic_colours(voxels)).view(np.uint32) | np.uint32(0xFF000000)
        columns = *voxels.centres.T, 0, voxels.class_ids, voxels.instance_ids
        table = np.zeros(len(colours), _POINT)
        for name, column in zip(_POINT.names or (), columns, strict=True):
            table[name] = column
        table["rgb"].view(np.uint32)[:] = colours  # opaque, for viewers that read an alpha
        fields = [
            _new("sensor_msgs/PointField", name, 4 * i, _FIELD_TYPES[table[name].dtype.str], 1)
            for i, name in enumerate(_POINT.names or ())
        ]
        layout = 1, len(table), fields, False, table.itemsize, table.nbytes
        return _new("sensor_msgs/PointCloud2", self._header, *layout, table.view(np.uint8), True)

    def _grid(self, grid: Grid) -> Any:
        sizes, origin = (grid.resolution_m, *grid.cells.shape[::-1]), _pose((*grid.origin_xy, 0))
        info = _new("nav_msgs/MapMetaData", self._stamp, *sizes, origin)
        return _new("nav_msgs/OccupancyGrid", self._header, info, grid.cells.ravel())

    def _detection(self, thing: MapObject) -> Any:
        pose = _pose(thing.position, thing.yaw)
        result = _new(
            "vision_msgs/ObjectHypothesisWithPose",
            _new("vision_msgs/ObjectHypothesis", thing.class_name, thing.class_probability),
            _new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        )
        box = _new("vision_msgs/BoundingBox3D", pose, _new("geometry_msgs/Vector3", *thing.size))
        return _new("vision_msgs/Detection3D", self._header, [result], box, str(thing.id))

    def _markers(self, number: int, item: drawing.Drawing) -> list[Any]:
        nothing = np.zeros(0, np.uint8)
        shared = {
            "header": self._header,
            "id": number,
            "action": 0,
            "color": _new("std_msgs/ColorRGBA", *(part / 255 for part in item.colour), 1.0),
            "lifetime": _new("builtin_interfaces/Duration", 0, 0),
            "frame_locked": False,
            "colors": [],
            "texture_resource": "",
            "texture": _new("sensor_msgs/CompressedImage", self._header, "", nothing),
            "uv_coordinates": [],
            "mesh_resource": "",
            "mesh_file": _new("visualization_msgs/MeshFile", "", nothing),
            "mesh_use_embedded_materials": False,
        }
        ends = [_new("geometry_msgs/Point", *end) for end in item.segments.reshape(-1, 3).tolist()]
        lines = {"ns": item.group, "type": _LINE_LIST, "pose": _pose(), "points": ends, "text": ""}
        label = {"ns": "labels", "type": _TEXT, "pose": _pose(item.label_at), "points": []}
        return [
            _new("visualization_msgs/Marker", scale=_new("geometry_msgs/Vector3", *scale), **fields)
            for scale, fields in (
                ((0.03, 0, 0), shared | lines),
                ((0, 0, 0.2), shared | label | {"text": item.label}),
            )
        ]
