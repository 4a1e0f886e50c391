"""Thinning a frame to one Gaussian for each voxel, with voxels that grow with range."""

from semantic_mapping.core.frame_points import Geometry, point_at
from semantic_mapping.core.hash_kernels import Table, row_for
from semantic_mapping.core.jit import bare_kernel
from semantic_mapping.odometry.key_kernels import FINEST_M, key_at

# The columns of a sample: the means of x, y, z, xx, xy, xz, yy, yz and zz, and then these.
COUNT, LEVEL, NOISE, COLUMNS = 9, 10, 11, 12
_TOP_LEVEL = 7


@bare_kernel
def thin(table: Table, geometry: Geometry, least_m: float, angle_rad: float) -> None:
    """Sum the pixels with a depth above zero, in voxels of at least `least_m`.

    A voxel measures about `angle_rad`, as seen from the sensor.
    """
    slots, keys, sums = table
    depth, row = geometry[0], 0
    for v in range(depth.shape[0]):
        for u in range(depth.shape[1]):
            if depth[v, u] == 0:
                continue
            level, wanted = 0, (least_m + angle_rad * depth[v, u]) * (1 / FINEST_M)
            while (1 << level) < wanted and level < _TOP_LEVEL:
                level += 1
            x, y, z = point_at(geometry, v, u)
            key = key_at(level, x, y, z)
            if row == 0 or key != keys[row]:
                row = row_for(slots, keys, sums, key)
            s = sums[row]
            s[0], s[1], s[2] = s[0] + x, s[1] + y, s[2] + z
            s[3], s[4], s[5] = s[3] + x * x, s[4] + x * y, s[5] + x * z
            s[6], s[7], s[8] = s[6] + y * y, s[7] + y * z, s[8] + z * z
            s[COUNT], s[LEVEL] = s[COUNT] + 1, level
