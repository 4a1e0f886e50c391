"""The picture of one frame: the local map, beside the images that it came from."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from semantic_mapping.core.ceiling import overhead
from semantic_mapping.core.datatypes import Frame, Voxels
from semantic_mapping.core.geometry import Array, invert, planar_pose, transform_points
from semantic_mapping.core.voxels import KEY_STEPS, among, point_keys, select
from semantic_mapping.offline.report.pictures import add_legend, class_legend
from semantic_mapping.offline.report.scene import NO_CLASS, Scene, by_class
from semantic_mapping.offline.results import Moment

_MOST_CUBES = 120_000
_MOST_NAMED = 16
_LEAST_NAMED_SHARE = 0.001  # of the image
_TAG_SHARE = np.array([0.16, 0.04])  # a label's width and height, as fractions of the image's width
_TAG = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
# The three faces of a unit cube that face a viewer above, behind and to the left; their shades.
_FACES = 0.5 * np.array(
    [
        [[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]],
        [[-1, -1, -1], [-1, 1, -1], [-1, 1, 1], [-1, -1, 1]],
        [[-1, 1, -1], [1, 1, -1], [1, 1, 1], [-1, 1, 1]],
    ]
)
_SHADES = np.array([1.0, 0.8, 0.62])
_ACROSS_FACES = np.array([KEY_STEPS[2], -KEY_STEPS[0], KEY_STEPS[1]])
# Rows: right, up and away, as that viewer sees them.
_VIEW = np.array([[-0.5, -0.866, 0], [0.663, -0.383, 0.643], [0.557, -0.321, -0.766]])


def sample_frame(scene: Scene, moment: Moment) -> Figure:
    figure, frame = Figure((11, 6), layout="constrained"), moment.frame
    if frame.depth_m is None:
        axes = figure.subplot_mosaic("m")
    else:
        axes = figure.subplot_mosaic("ml;md", width_ratios=[3, 2])
        _draw_labels(axes["l"], scene, frame, frame.depth_m > 0)
        depth_m = np.where(frame.depth_m > 0, frame.depth_m, np.nan)
        scale = axes["d"].inset_axes((0, -0.07, 1, 0.04))
        figure.colorbar(axes["d"].imshow(depth_m, cmap="turbo_r"), scale, orientation="horizontal")
        axes["d"].set_title("depth (m)", fontsize=9)
        axes["l"].set_anchor("S")
        axes["d"].set_anchor("N")
    voxels = select(moment.voxels, ~overhead(moment.voxels, frame.odom_T_sensor[2, 3]))
    _draw_local_map(axes["m"], scene, frame, voxels)
    add_legend(axes["m"], class_legend(scene, voxels.class_ids, voxels.class_names))
    for panel in axes.values():
        panel.set_axis_off()
    return figure


def _draw_labels(axes: Axes, scene: Scene, frame: Frame, has_depth: Array) -> None:
    """The camera's image, tinted by class, with each instance outlined and named."""
    height, width = frame.class_ids.shape
    extent = -0.5, width - 0.5, height - 0.5, -0.5
    if frame.colour is not None:
        axes.imshow(frame.colour, extent=extent)
    tint, instance_ids = np.zeros((height * width, 4), np.uint8), frame.instance_ids.ravel()
    segments = []
    for name, pixels in by_class(frame.class_ids.ravel(), frame.class_names).items():
        if name != NO_CLASS:
            tint[pixels] = *scene.colour(name), 255 if frame.colour is None else 130
            owners = instance_ids[pixels]
            segments += [(name, pixels[owners == owner]) for owner in np.unique(owners)]
    # Pixels without depth may have no instance id either, so they make no outline.
    ids = np.pad(np.where(has_depth, frame.instance_ids, np.nan), ((0, 1), (0, 1)), "edge")
    steps = np.abs([ids[1:, :-1] - ids[:-1, :-1], ids[:-1, 1:] - ids[:-1, :-1]])
    tint[(steps > 0).any(0).ravel()] = 255
    axes.imshow(tint.reshape(height, width, 4), extent=extent, interpolation="antialiased")
    named: list[Array] = []
    for name, pixels in sorted(segments, key=lambda item: -len(item[1]))[:_MOST_NAMED]:
        places = np.c_[pixels % width, pixels // width]
        place = places[np.abs(places - np.median(places, 0)).sum(1).argmin()]
        hides = any((np.abs(place - other) < width * _TAG_SHARE).all() for other in named)
        if len(pixels) >= _LEAST_NAMED_SHARE * len(tint) and not hides:
            named.append(place)
            axes.text(place[0], place[1], name[:30], size=7, ha="center", va="center", bbox=_TAG)
    axes.set_title("classes and tracked instances" if segments else "no labels", fontsize=9)
    axes.set_visible(bool(segments) or frame.colour is not None)


def _draw_local_map(axes: Axes, scene: Scene, frame: Frame, voxels: Voxels) -> None:
    ahead = frame.odom_T_sensor[:3, 2 if frame.camera else 0]
    # Keeps cubes axis-aligned.
    yaw_rad = np.round(np.arctan2(ahead[1], ahead[0]) / (np.pi / 2)) * np.pi / 2
    x_m, y_m, z_m = frame.odom_T_sensor[:3, 3]
    view_T_odom = invert(planar_pose(x_m, y_m, yaw_rad, z_m))
    centres = transform_points(view_T_odom, voxels.centres)
    _draw_cubes(axes, centres, scene.colours(voxels), voxels.size_m)
    axes.plot(0, 0, "^", color="black", markeredgecolor="white", markersize=10)
    for item in (item for item in frame.objects if item.moving):
        top = item.centre_odom + np.array([0, 0, item.size_m[2] / 2 + 0.3])
        ends = np.array([top, top + 0.7 * item.velocity_odom])
        tail, tip = transform_points(view_T_odom, ends) @ _VIEW[:2].T
        arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 1.5}
        axes.annotate("", tuple(tip), tuple(tail), arrowprops=arrow, annotation_clip=False)
        speed = f"{np.linalg.norm(item.velocity_odom):.1f} m/s"
        axes.annotate(speed, tuple(tail), (0, 6), textcoords="offset points", size=8, bbox=_TAG)


def _draw_cubes(axes: Axes, centres: Array, colours: Array, size_m: float) -> None:
    nearest = np.argsort(np.linalg.norm(centres, axis=1))[:_MOST_CUBES]
    order = nearest[np.argsort(-centres[nearest] @ _VIEW[2])]  # far to near
    keys = point_keys(centres[order] - centres[:1] + size_m / 2, size_m)
    cube, face = np.nonzero(~among(keys[:, None] + _ACROSS_FACES, keys))
    corners = (centres[order[cube], None] + size_m * _FACES[face]) @ _VIEW[:2].T
    shaded = colours[order[cube]] / 255 * _SHADES[face, None]
    axes.add_collection(PolyCollection(corners, facecolors=shaded, antialiaseds=False))  # type: ignore[arg-type]
    axes.autoscale(tight=True)
    axes.set_aspect("equal")
