"""Which space has been seen to be free. Without this, empty and unknown voxels look alike."""

import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import plain
from semantic_mapping.occupancy import free_space_kernels as kernels
from semantic_mapping.occupancy.sensor.scan import RangeScan, as_input
from semantic_mapping.occupancy.sensor.sensor_kernels import Box, Sensor, depth_noise
from semantic_mapping.occupancy.window import MapWindow, as_box, as_point

_MAX_CELLS = 1 << 28  # 32 MB
_MARGIN_M = 0.2  # by which real depth and poses misplace a surface, however fine the voxels
_LONGEST_STEP = 32  # cells
_TILE_RAD = 0.012
_SHARED_CELLS = 0.4  # how far apart two rays may be and count as one
_FACES = np.vstack([-np.eye(3), np.eye(3)])[[2, 0, 1, 3, 4, 5]]  # down first, for early exit
_HERE = np.zeros((1, 3))
_LOW_DISCREPANCY = np.array([0.7548776662, 0.5698402910])  # spreads rays evenly within a tile


class FreeSpace:
    """A ring buffer of bits over the window. Cells are voxels, or larger in a vast window."""

    def __init__(self, window: MapWindow) -> None:
        self._window = window
        self._level = 0  # a cell's edge is 2^this voxels
        while np.prod(self._sides()) > _MAX_CELLS:
            self._level += 1
        self._edge, (x, y, z) = 1 << self._level, self._sides()
        self._half: Array = self._sides() // 2
        self._bits = np.zeros((z // 8, x, y + kernels.PADDING), np.uint8)
        self._centre: Array = np.zeros(3, np.int64)
        # Where the buffer is wider than the window it moves in steps, and so is seldom cleared.
        self._step = np.clip(self._half - window.half // self._edge, 1, _LONGEST_STEP)
        self._box = self._covered()
        self._frames, self._most_runs = 0, 4096
        self._around, margin = np.vstack([_HERE, _FACES * self._edge]), _MARGIN_M / window.voxel_m
        if margin > self._edge:  # but not downwards, or feet would count as part of the floor
            self._around = np.vstack([self._around, _FACES[1:] * margin])

    def follow(self, shift: Array) -> None:
        """Keep up with the window, after positions in grid have changed by `shift`."""
        shift, bits = shift // self._edge, self._bits[:, :, : -kernels.PADDING]
        if shift.any():
            bits[:] = np.roll(bits, (shift[2] // 8, shift[0], shift[1]), (0, 1, 2))
        before = self._centre + shift
        self._centre = (
            before
            + np.round((self._window.centre / self._edge - before) / self._step).astype(np.int64)
            * self._step
        )
        x, y, z = map(_entered, before.tolist(), self._centre.tolist(), self._half.tolist())
        if x:
            bits[:, x] = 0
        if y:
            bits[:, :, y] = 0
        for slot in z:
            self._bits[slot >> 3] &= 0xFF ^ 1 << (slot & 7)
        self._box = self._covered()

    def see(self, scan: RangeScan) -> None:
        """Follow one ray in each tile of the image, and stop short of the nearest surface there."""
        sensor, edge = scan.sensor, self._edge
        tile = max(1, round(_TILE_RAD * sensor.fx))
        self._frames += 1
        right, down = self._frames * _LOW_DISCREPANCY % 1
        u, v = (np.arange(offset * tile, size, tile) for offset, size in
                ((right, sensor.width), (down, sensor.height)))  # fmt: skip
        nearest = _nearest_m(scan, tile)[: len(v), : len(u)] * sensor.voxels_per_m
        nearest = np.minimum(nearest, sensor.max_range)
        reaches = np.maximum((nearest - depth_noise(sensor, nearest)) / edge - 1, 0)
        low, high = np.array(self._box) / edge
        kernels.carve(
            as_point(np.array(sensor.origin) / edge), *_directions(sensor, u, v), reaches,
            np.float32(_SHARED_CELLS * sensor.fx / tile), as_box(low, high), self._bits,
        )  # fmt: skip

    def block(self, voxels: Array, rows: Array) -> None:
        """Clear the free bits of static surfaces. A moving object leaves them set."""
        kernels.block(voxels, rows, self._level, self._bits)

    def contains(self, points_grid: Array, offsets: Array = _HERE) -> Array:
        free = np.empty(len(points_grid), bool)
        kernels.look_up(
            plain(points_grid, np.float64), offsets, self._level, self._box, self._bits, free
        )
        return free

    def surrounds(self, points_grid: Array) -> Array:
        """Whether each point is well inside free space, where no noise would put a surface."""
        return self.contains(points_grid, self._around)

    def runs(self, under_grid: float) -> tuple[Array, Array]:
        """Each upright run of free voxels that starts under a height: its lowest and its length."""
        edge = self._edge
        low, high = np.ceil(np.array(self._box) / edge).astype(np.int64)
        under = int(np.clip(np.ceil(under_grid / edge - 0.5), low[2], high[2]))
        used = np.zeros_like(self._bits[0])
        for layer in range(low[2] >> 3, (under + 7) >> 3):
            used |= self._bits[layer % len(self._bits)]
        while True:
            runs = np.empty((self._most_runs, 4), np.int32)
            count = kernels.find_runs(self._bits, used, low, high, under, runs)
            if count <= len(runs):
                break
            self._most_runs = 2 * count
        runs = runs[:count]
        if edge > 1:
            within = np.array([(x, y, edge - 1, 1 - edge) for x, y in np.ndindex(edge, edge)])
            runs = (edge * runs[:, None] + within).reshape(-1, 4)
        return runs[:, :3] + 0.5, runs[:, 3]

    def _covered(self) -> Box:
        low = np.maximum((self._centre - self._half) * self._edge, self._window.low)
        return as_box(low, np.minimum((self._centre + self._half) * self._edge, self._window.high))

    def _sides(self) -> Array:
        cells = -(-2 * self._window.half >> self._level)
        return np.array([max(8, 1 << (int(count) - 1).bit_length()) for count in cells])


def _entered(before: int, now: int, half: int) -> list[int]:
    """Along one axis, the slots that stand for other cells since the centre moved."""
    first, last = sorted((before, now))
    return [(cell + half) % (2 * half) for cell in range(first, min(last, first + 2 * half))]


def _nearest_m(scan: RangeScan, tile: int) -> Array:
    """The least range in each tile and its neighbours, so that a ray grazes no surface; or 0."""
    rows, columns = (-(-size // tile) for size in scan.ranges_m.shape)
    own = np.full((rows + 2, columns + 2), kernels.NO_DATA, np.float32)
    ranges_m = scan.ranges_m
    if scan.misses_m is not None:
        ranges_m = as_input(np.where(ranges_m > 0, ranges_m, scan.misses_m), "f4")
    kernels.nearest_in_tiles(ranges_m, tile, np.empty(columns * tile, np.float32), own)
    least = np.minimum(np.minimum(own[:-2], own[1:-1]), own[2:])
    least = np.minimum(np.minimum(least[:, :-2], least[:, 1:-1]), least[:, 2:])
    least[own[1:-1, 1:-1] == kernels.NO_DATA] = 0
    return least


def _directions(sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
    """The factors of `carve`, for these columns and rows."""
    a, b = (u - sensor.cx) / sensor.fx, (v - sensor.cy) / sensor.fy
    x, y, z = np.reshape(sensor.grid_R_sensor, (3, 3)).T
    down = np.ones((len(b), 4), np.float32)
    if sensor.pinhole:
        across, down[:, :3] = a[:, None] * x + z, b[:, None] * y
    else:
        across = np.cos(a)[:, None] * x + np.sin(a)[:, None] * y
        down[:, :3], down[:, 3] = np.sin(b)[:, None] * z, np.cos(b)
    return across.astype(np.float32), down
