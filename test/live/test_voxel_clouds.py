import numpy as np
import pytest

from semantic_mapping.classes import palette
from semantic_mapping.core.datatypes import UNLABELLED, Voxels
from semantic_mapping.core.geometry import planar_pose, transform_points
from semantic_mapping.nodes.outputs.messages import make_cloud, make_header
from semantic_mapping.nodes.voxel_clouds import point_cloud, voxel_cloud


@pytest.mark.parametrize("count", [0, 40])
@pytest.mark.parametrize("east_m", [3.0, 5e5])
def test_the_quick_clouds_equal_the_plain_ones(count, east_m):
    rng, header, pose = np.random.default_rng(0), make_header("odom", 1), planar_pose(east_m, 2, 0)
    voxels = Voxels(
        rng.integers(-99, 99, (count, 3)) / 4,
        rng.choice([0, 1, 7, UNLABELLED], count).astype(np.uint16),
        rng.integers(0, 999, count, np.int32),
        rng.integers(0, 256, (count, 3), np.uint8),
        ("road", "wall"),
        0.25,
    )
    voxels.colours[::3] = 0
    points = transform_points(pose, voxels.centres)
    labels = {"instance": voxels.instance_ids, "class": voxels.class_ids}
    assert point_cloud(header, voxels.centres, pose) == make_cloud(header, points)
    plain = make_cloud(header, points, palette.semantic_colours(voxels), labels)
    assert voxel_cloud(header, voxels, pose) == plain
    plain = make_cloud(header, points, voxels.colours, labels)
    assert voxel_cloud(header, voxels, pose, voxels.colours) == plain
