"""Clouds that go out with every frame, written straight into the message's buffer."""

import array

import numpy as np
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from semantic_mapping.classes import palette
from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array, transform_points
from semantic_mapping.core.jit import plain
from semantic_mapping.nodes import cloud_kernels
from semantic_mapping.nodes.outputs.messages import make_cloud


def point_cloud(header: Header, points: Array, frame_T_points: Array) -> PointCloud2:
    return _placed(header, points, frame_T_points)[0]


def voxel_cloud(
    header: Header, voxels: Voxels, frame_T_points: Array, colours: Array | None = None
) -> PointCloud2:
    """With `rgb`, `instance` and `class`. Without `colours`, as `palette.semantic_colours`."""
    class_ids = plain(voxels.class_ids, np.uint16)
    instance_ids = plain(voxels.instance_ids, np.int32)
    labels = {"instance": instance_ids[:1], "class": class_ids[:1]}
    cloud, words = _placed(header, voxels.centres, frame_T_points, voxels.colours[:1], labels)
    by_class = palette.packed_rgb(palette.colour_table(tuple(voxels.class_names))).view(np.uint32)
    own = plain(voxels.colours if colours is None else colours, np.uint8)
    first = cloud.fields[3].offset // 4
    cloud_kernels.label(class_ids, instance_ids, own, by_class, colours is not None, first, words)
    return cloud


def _placed(
    header: Header,
    points: Array,
    frame_T_points: Array,
    colours: Array | None = None,
    labels: dict[str, Array] | None = None,
) -> tuple[PointCloud2, Array]:
    """A cloud in the layout that its first point gets, and its buffer as rows of 32-bit words."""
    cloud = make_cloud(header, transform_points(frame_T_points, points[:1]), colours, labels or {})
    cloud.width, cloud.row_step = len(points), len(points) * cloud.point_step
    cloud.data = array.array("B", [0]) * cloud.row_step
    words = np.frombuffer(cloud.data, np.uint32).reshape(len(points), cloud.point_step // 4)
    if cloud.fields[1].offset == 4:
        pose = plain(frame_T_points, float)
        cloud_kernels.place(plain(points, float), pose, words.view(np.float32))
    else:  # coordinates too large for float32
        words.view(float)[:, :3] = transform_points(frame_T_points, points)
    return cloud, words
