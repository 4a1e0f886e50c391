"""The report's pictures."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from semantic_mapping.classes import palette
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.grid import OCCUPIED, Grid
from semantic_mapping.maps.drawing import Drawing
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.offline.report.scene import Scene, by_class
from semantic_mapping.offline.results import Results

_MOST_IN_LEGEND = 14
_MOST_PIXELS = 900  # per side; above the picture's resolution, thin walls would vanish
_CLEARANCE_TINT = 0, 70, 130  # taken from white
_GRID_SHADES = {"unknown": (205, 212, 212), "free": (255, 255, 255), "occupied": (0, 0, 0)}


def pictures(scene: Scene) -> Iterator[tuple[str, Figure]]:
    """Each picture that the run has data for, with its title."""
    results = scene.results
    made = SemanticMap(results.map.sections | {"static_map": results.static_map}, results.settings)
    cut = ", without its ceiling" if len(scene.ceiling.centres) else ""
    yield f"The lasting map from above{cut}", _plan(scene)
    if grid := made.grid():
        yield "Nav2's grid", _nav2_grid(grid, scene)
    if any(moving == 1 for *_, moving in results.objects):
        yield "Speeds of the tracked objects", _speeds(results)
    if len(results.friction_points_map):
        yield "Friction: the 5% quantile (grey: floor of unknown grip)", _friction(results)


def class_legend(scene: Scene, class_ids: Array, names: tuple[str, ...]) -> list[Patch]:
    shown = list(by_class(class_ids, names))[:_MOST_IN_LEGEND]
    return [Patch(color=tuple(scene.colour(name) / 255), label=name[:30]) for name in shown]


def add_legend(axes: Axes, handles: list) -> None:
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)


def _plan(scene: Scene) -> Figure:
    figure, axes = _plan_axes()
    results, voxels = scene.results, scene.voxels
    _draw_from_above(axes, voxels.centres, scene.colours(voxels), voxels.size_m, shade=True)
    lines = axes.plot(*results.odometry_xy.T, "--", color="tab:red", lw=0.8, label="odometry")
    lines.append(_draw_path(axes, results, "black"))
    for name, count in Counter(scene.landmark_classes.tolist()).most_common():
        xy = results.landmarks.positions_map[scene.landmark_classes == name, :2]
        colour, label = scene.colour(name) / 255, f"landmark: {name[:30]} ({count})"
        lines += axes.plot(*xy.T, "D", color=colour, mec="black", markersize=6, label=label)
    _draw_outlines(axes, scene.outlines)
    classes = class_legend(scene, voxels.class_ids, voxels.class_names)
    add_legend(axes, [*lines[: _MOST_IN_LEGEND + 2], *classes])
    return figure


def _nav2_grid(grid: Grid, scene: Scene) -> Figure:
    figure, axes = _plan_axes()
    axes.set_facecolor(tuple(np.divide(_GRID_SHADES["unknown"], 255)))
    row, column = np.nonzero(grid.cells >= 0)
    costs = grid.cells[row, column, None] / OCCUPIED
    xy = grid.origin_xy + (np.c_[column, row] + 0.5) * grid.resolution_m
    shades = np.where(costs == 1, _GRID_SHADES["occupied"], 255 - costs * _CLEARANCE_TINT)
    _draw_from_above(axes, np.c_[xy, costs], shades, grid.resolution_m)
    _draw_outlines(axes, scene.regions)
    patches = [
        Patch(facecolor=tuple(np.divide(shade, 255)), edgecolor="grey", label=name)
        for name, shade in _GRID_SHADES.items()
    ]
    add_legend(axes, [*patches, _draw_path(axes, scene.results, "tab:blue")])
    return figure


def _friction(results: Results) -> Figure:
    figure, axes = _plan_axes()
    colours = palette.grip_colours(results.friction_lower)
    _draw_from_above(axes, results.friction_points_map, colours, results.friction_size_m)
    _draw_path(axes, results, "black")
    handles = []
    for slid, marker, name in (1, "X", "slid (measured)"), (0, "^", "gripped (at least)"):
        x, y, _, friction, _ = results.traction[results.traction[:, 4] == slid].T
        if len(x):
            colours = palette.grip_colours(friction) / 255
            label = f"{name}: {len(x)}, {friction.min():.2f} to {friction.max():.2f}"
            handles.append(
                axes.scatter(x, y, 70, colours, marker=marker, ec="k", zorder=3, label=label)
            )
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    scale = ListedColormap(palette.grip_colours(np.linspace(0, 1, 64)) / 255)
    figure.colorbar(ScalarMappable(Normalize(0, 1), scale), ax=axes, shrink=0.7)
    return figure


def _speeds(results: Results) -> Figure:
    figure = Figure((11, 3.2), layout="constrained")
    axes = figure.add_subplot(xlabel="frame", ylabel="speed (m/s)")
    tracks = defaultdict(list)
    for frame, _, instance, name, *values in results.objects:
        tracks[f"{name[:30]}, track {instance}"].append((frame, np.linalg.norm(values[3:6])))
    movers, standing = [], []
    for label, rows in tracks.items():
        frames, speeds = np.array(rows).T
        if np.median(speeds) > 0:
            movers += axes.plot(frames, speeds, ".", markersize=4, label=label)
        else:
            standing += rows
    axes.plot(*np.reshape(standing, (-1, 2)).T, ".", markersize=2, color="silver")
    add_legend(axes, [*movers[:_MOST_IN_LEGEND], Patch(color="silver", label="standing")])
    return figure


def _plan_axes() -> tuple[Figure, Axes]:
    figure = Figure((11, 7), layout="constrained")
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")
    axes.use_sticky_edges = False
    return figure, axes


def _draw_outlines(axes: Axes, drawings: list[Drawing]) -> None:
    for each in drawings:
        colour = tuple(np.divide(each.colour, 255))
        axes.plot(*each.segments[..., :2].T, color=colour, lw=2)
        plate = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
        axes.annotate(
            each.label[:30],
            (each.label_at[0], each.label_at[1]),
            (0, 9),
            textcoords="offset points",
            ha="center",
            color=colour,
            fontsize=9,
            bbox=plate,
        )


def _draw_path(axes: Axes, results: Results, colour: str) -> Line2D:
    return axes.plot(*results.map_T_base[:, :2, 3].T, color=colour, lw=1.1, label="path")[0]


def _draw_from_above(
    axes: Axes, centres: Array, colours: Array, size_m: float, shade: bool = False
) -> None:
    """Each column shows its highest voxel; with `shade`, darker the higher it is."""
    if not len(centres):
        return
    low = centres[:, :2].min(0)
    size_m *= np.ceil(max(np.ptp(centres[:, :2], axis=0).max() / size_m / _MOST_PIXELS, 1))
    order = np.argsort(centres[:, 2])
    column, row = np.floor((centres[order, :2] - low) / size_m + 0.499).astype(int).T
    bottom_m, top_m = np.percentile(centres[:, 2], (3, 97))
    heights = np.clip((centres[order, 2:] - bottom_m) / max(top_m - bottom_m, 1.0), 0, 1)
    image = np.zeros((row.max() + 1, column.max() + 1, 4), np.uint8)
    image[row, column] = np.c_[colours[order] * (1 - 0.5 * shade * heights), np.full(len(row), 255)]
    left, bottom = low - size_m / 2
    extent = left, left + image.shape[1] * size_m, bottom, bottom + image.shape[0] * size_m
    axes.imshow(image, origin="lower", extent=extent, interpolation="nearest")
