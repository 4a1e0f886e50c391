"""The range, voxels and window that suit a scene (docs/methods/automatic-settings.md)."""

from collections.abc import Mapping
from contextlib import suppress

from semantic_mapping.core.datatypes import State
from semantic_mapping.settings.schema import Settings

Sizes = dict[str, float]
"""Values by dotted setting name."""

VOXEL, WINDOW, FRICTION_VOXEL = (
    "occupancy.voxel_size_m",
    "occupancy.window_m",
    "friction.voxel_size_m",
)

DERIVED = VOXEL, WINDOW, "occupancy.window_height_m", FRICTION_VOXEL, "sensor.max_range_m"

# Each row: the scene's largest extent, the voxel size, a camera's range and a LiDAR's range.
_SCALES_M = ((8.0, 0.05, 8.0, 25.0), (12.0, 0.1, 15.0, 25.0), (float("inf"), 0.2, 30.0, 50.0))
_LIDAR_VOXEL_M = 0.1  # finer voxels would show the rings of its beams, not surfaces
_WINDOW_VOXELS, _WINDOW_RANGES = 320, 2.0
_HEIGHT_VOXELS = 128


def range_for(extent_m: float, is_lidar: bool, voxel_m: float | None) -> float:
    """The range for a scene of that extent; voxels that are known to be coarse reach further."""
    rows = (row for row in _SCALES_M if extent_m <= row[0] and (voxel_m or 0) <= 1.5 * row[1])
    return next(rows, _SCALES_M[-1])[3 if is_lidar else 2]


def known_voxel_m(settings: Settings, sizes: Sizes) -> float | None:
    return settings.occupancy.value_or("voxel_size_m", sizes.get(VOXEL))


def scene_sizes(settings: Settings, known: Sizes, extent_m: float, is_lidar: bool) -> Sizes:
    """All sizes, given those `known` already and the range within which most of a frame lies."""
    range_m = range_for(extent_m, is_lidar, known_voxel_m(settings, known))
    range_m = settings.sensor.value_or("max_range_m", range_m)
    extent_m = min(extent_m, range_m)
    voxel_m = known_voxel_m(settings, known) or max(
        next(row[1] for row in _SCALES_M if extent_m <= row[0]), _LIDAR_VOXEL_M * is_lidar
    )
    # A LiDAR's far points serve scan matching, but are too sparse for voxels.
    window_m = max(_WINDOW_VOXELS * voxel_m, _WINDOW_RANGES * min(range_m, 30.0) * (not is_lidar))
    return {
        VOXEL: voxel_m,
        WINDOW: round(window_m, 3),
        "occupancy.window_height_m": round(max(_HEIGHT_VOXELS * voxel_m, 6.4), 3),
        FRICTION_VOXEL: min(max(2 * voxel_m, 0.1), settings.friction.voxel_size_m),
    } | known


def saved_sizes(sections: Mapping[str, State]) -> Sizes:
    """The voxel sizes of a saved map. A damaged section is reported by the stage that loads it."""
    sizes = {}
    for key, name, least_m, most_m in (
        (VOXEL, "static_map", 0.01, 2),
        (FRICTION_VOXEL, "friction", 0.02, 10),
    ):
        with suppress(KeyError, TypeError, ValueError):
            size_m = float(sections[name]["voxel_size_m"])
            is_empty = name == "static_map" and not len(sections[name]["cells"])
            if least_m <= size_m <= most_m and not is_empty:
                sizes[key] = size_m
    return sizes
