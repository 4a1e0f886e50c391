"""Other mappers, as functions that take a frame and return the seconds that it took them.

Only the insertion is timed: each gets its input for free, and reads nothing out.
"""

import numpy as np

from benchmarks.simulation.blocks_truth import surface_points
from semantic_mapping.core.geometry import invert, transform_points

_TRUNCATION_VOXELS = 4.0  # half of Open3D's default, and faster


def octomap_timer(settings, clock):
    import octomap

    tree = octomap.OcTree(settings.occupancy.voxel_size_m)

    def seconds(frame):
        if frame.camera is None:
            points = transform_points(frame.odom_T_sensor, frame.points_sensor)
        else:
            in_range = (frame.depth_m > 0) & (frame.depth_m <= settings.sensor.max_range_m)
            points = surface_points(frame)[in_range]
        points = points[np.isfinite(points[:, 0])]
        start = clock()
        tree.insertPointCloud(points, frame.odom_T_sensor[:3, 3].copy(), discretize=True)
        return clock() - start

    return seconds


def open3d_timer(settings, clock):
    """Open3D's VoxelBlockGrid: a TSDF without colour, on one thread. It takes no clouds."""
    import open3d
    from open3d.core import Tensor, float32

    open3d.utility.set_max_threads(1)
    grid = open3d.t.geometry.VoxelBlockGrid(
        ("tsdf", "weight"), (float32, float32), (1, 1), settings.occupancy.voxel_size_m, 8, 20_000
    )
    options = 1.0, settings.sensor.max_range_m, _TRUNCATION_VOXELS

    def seconds(frame):
        if (camera := frame.camera) is None:
            return np.nan
        depth = open3d.t.geometry.Image(Tensor(np.nan_to_num(frame.depth_m, posinf=0)))
        intrinsic = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
        view = Tensor(intrinsic), Tensor(invert(frame.odom_T_sensor))
        start = clock()
        try:
            blocks = grid.compute_unique_block_coordinates(depth, *view, *options)
        except RuntimeError:  # the image has nothing in range
            return clock() - start
        grid.integrate(blocks, depth, *view, *options)
        return clock() - start

    return seconds
