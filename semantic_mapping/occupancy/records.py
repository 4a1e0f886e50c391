"""The flat arrays that the kernels share.

Kernels work in the `grid` frame: `odom` shifted to near the robot and scaled so that a voxel has
edge 1. The floor of a position is then its voxel, and float32 suffices however far `odom` reaches.
"""

from typing import Any

import numpy as np

Scalar = Any
"""A NumPy number in a kernel, where its width matters; Python's numbers have 64 bits."""

_POSITION = [("x", "f4"), ("y", "f4"), ("z", "f4")]

PARTICLE = np.dtype(
    [
        *_POSITION,
        ("weight", "f4"),
        ("label", "i4"),  # the id of eq. 13: a row of `Labels`
        ("colour", "u4"),  # bytes R, G, B, 0
        ("noise", "f4"),  # depth noise of the measurements that support it
        ("voxel", "u4"),  # its row among the voxels
        ("next", "i4"),  # the next particle in that voxel, or NONE
        ("mismatches", "u1"),  # delta k of eq. 18
        ("speculative", "?"),  # born from a template, and not yet updated
        ("probation_ms", "u2"),  # see PROBATION_MS; 0 for most
        ("sensor", "u1"),  # the number of the sensor that it was born from
        ("seen_by", "u1"),  # a bit for each other sensor that has measured a surface at it
        ("tick", "u1"),  # when its own sensor last detected it; see TICK_MS
        ("top", "u1"),  # see TOP_STEPS
    ],
    align=True,
)

MEASUREMENT = np.dtype(
    [
        *_POSITION,
        ("label", "i4"),
        ("ray_x", "f4"),  # unit vector from the sensor
        ("ray_y", "f4"),
        ("ray_z", "f4"),
        ("across", "f4"),  # 1 / variance across the ray
        ("along", "f4"),  # 1 / variance along it
        ("peak", "f4"),  # the Gaussian's density at its centre
        ("mass", "f4"),  # how many of the paper's measurement points it stands for
        ("noise", "f4"),  # standard deviation of depth
        ("points", "f4"),  # pixels or LiDAR returns merged
        ("colour", "u4"),
        ("top", "f4"),  # see TOP_STEPS
        ("covered", "?"),  # a particle with its id is already in its voxel
        ("sparse", "?"),  # its surface is sampled more coarsely than the voxels
    ],
    align=True,
)

VOXEL = np.dtype(
    [
        ("x", "i2"),
        ("y", "i2"),
        ("z", "i2"),
        ("top", "u2"),  # see TOP_STEPS
        ("label", "i4"),  # the largest of eq. 21; in a SPECULATIVE voxel, the template's
        ("colour", "u4"),
        ("first", "i4"),  # its first particle; NONE in a row that is not in use
        ("next", "i4"),  # the next voxel with the same hash, or NONE
    ],
    align=True,
)

LASTING_ROW = np.dtype(
    [
        *_POSITION,  # the ray of its last hit
        ("frame", "u4"),  # the number of the last frame with a measurement in it
        ("stamp_ms", "i8"),  # of its last hit, or of when it went
        ("instance_id", "i4"),  # these four are as the particles last gave them
        ("colour", "u4"),
        ("class_id", "u2"),
        ("top", "u2"),
        ("confirmed", "?"),  # by a second hit, or by the rays beside the first
    ],
    align=True,
)

NOT_HELD, LASTING, GONE = range(3)
"""Why a voxel keeps its row without particles. GONE is remembered briefly, for objects' voxels."""

NONE = -1
"""The end of a linked list."""

EMPTY, SPECULATIVE, TRANSIENT, STATIC = range(4)
"""A voxel's state. The last two are occupied: TRANSIENT by a mover, or by what is on probation."""

UNKNOWN = 0
"""The label of surfaces that have no class."""
FRINGE = 1
"""The label of background next to a moving object: maybe part of it, so kept a frame."""

TOP_STEPS = 128
"""A `top` is the height of the highest surface in a voxel, in this many steps from its bottom."""
SAME_TOP = TOP_STEPS // 8
"""Two tops that differ by at most this belong to one surface."""
UPRIGHT = 255
"""The `top` of what a 2D scanner hit, which may be of any height."""

TICK_MS = 256
"""The unit of a clock that wraps at 256."""

PROBATION_MS = 1000
"""How long background that appears in free space must be seen before it counts as static.

It may be a moving object that the network missed. The timer runs down while seen, up while not.
"""
