"""The 3D view: viewer.js, and the map packed for it."""

import base64
import json
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from semantic_mapping.classes.palette import grip_colours
from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.core.geometry import Array
from semantic_mapping.core.voxels import point_keys, select
from semantic_mapping.maps.drawing import Drawing, object_drawings
from semantic_mapping.maps.objects import MapObject
from semantic_mapping.maps.text import numbers, time_text
from semantic_mapping.offline.report.scene import NO_CLASS, Scene, by_class
from semantic_mapping.offline.results import Results

_MOST_VOXELS = 300_000  # beyond that, turning the view stutters
_MOST_CLASSES = 24
_MOST_PATH_POINTS = 3000
_HTML = """<div id="viewer">
<canvas width="860" height="600" tabindex="0" aria-label="The map in 3D"></canvas>
<div><form></form><table id="facts" aria-live="polite"></table></div></div>
<p>Click an object's diamond for what is known of it. Drag or use the arrow keys to turn, scroll to
zoom, drag with Shift to move, and double-click to reset.</p>
<script id="map" type="application/json">{data}</script>
<script type="module">{program}</script>"""


def viewer(scene: Scene) -> str:
    results = scene.results
    path = results.map_T_base[:, :3, 3]
    # A browser's float32 needs an origin nearby.
    origin = np.concatenate([path[:1], results.voxels.centres[:1], np.zeros((1, 3))])[0]
    step = len(path) // _MOST_PATH_POINTS + 1
    data = {
        "layers": _layers(scene, origin),
        "path": (path[::step] - origin).round(3).tolist(),
        "landmarks": [
            {
                "name": each.class_name,
                "at": (each.position - origin).round(3).tolist(),
                "colour": scene.colour(each.class_name).tolist(),
                "box": _ends(next(object_drawings([each], ())), origin),
                "facts": _facts(each, results),
            }
            for each in results.map.objects
        ],
        "outlines": [
            {"name": each.label, "colour": each.colour, "ends": _ends(each, origin)}
            for each in scene.outlines
        ],
    }
    program = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")
    return _HTML.format(data=json.dumps(data).replace("<", "\\u003c"), program=program)


def _ends(drawing: Drawing, origin: Array) -> list[list[float]]:
    return (drawing.segments.reshape(-1, 3) - origin).round(3).tolist()


def _facts(thing: MapObject, results: Results) -> dict[str, str]:
    """What a click on the object shows."""
    is_relabelled = thing.class_name != thing.detected_class
    origin = f"detected as {thing.detected_class}" * is_relabelled
    changes = (each for each in results.changes or () if each.id == thing.id)
    facts = {
        "id": str(thing.id),
        "class": f"{thing.class_name} ({origin or format(thing.class_probability, '.0%')})",
        "position (m)": numbers(thing.position, ", "),
        "size (m)": numbers(thing.size, " x ") if any(thing.size) else "",
        "yaw (rad)": numbers([thing.yaw]),
        "still there": numbers([thing.persistence]),
        "last seen": time_text(thing.last_seen_ns),
        "in": ", ".join(x.name for x in results.map.regions if x.holds(thing.position)),
        "change": ", ".join(f"{x.change}, noticed {time_text(x.stamp_ns)}" for x in changes),
    }
    return {name: text for name, text in facts.items() if text not in ("", "-")}


def _layers(scene: Scene, origin: Array) -> list[dict[str, Any]]:
    """Sets of cubes that can be switched: one for each class, the ceiling, and friction."""
    results, size_m = scene.results, scene.voxels.size_m
    while len(np.unique(point_keys(results.voxels.centres, size_m))) > _MOST_VOXELS:
        size_m *= 2
    classes = list(by_class(scene.voxels.class_ids, scene.voxels.class_names).items())
    if rare := [rows for _, rows in classes[_MOST_CLASSES:]]:
        classes[_MOST_CLASSES:] = [("other classes", np.concatenate(rare))]
    layers: list[dict[str, Any]] = []
    for name, rows in classes:
        swatch = scene.colour(name if len(layers) < _MOST_CLASSES else NO_CLASS).tolist()
        voxels = replace(select(scene.voxels, rows), size_m=size_m)
        layers.append({"name": name, "swatch": swatch, "on": True} | _packed(scene, voxels, origin))
    if len(scene.ceiling.centres):
        voxels = replace(scene.ceiling, size_m=size_m)
        layers.append({"name": "Ceiling", "on": False} | _packed(scene, voxels, origin))
    if len(results.friction_points_map):
        colours, size_m = grip_colours(results.friction_lower), results.friction_size_m
        cubes = _cubes(results.friction_points_map, size_m, origin, colours, colours)
        layers.append({"name": "Friction", "on": False, "fixedColours": True} | cubes)
    return layers


def _packed(scene: Scene, voxels: Voxels, origin: Array) -> dict[str, Any]:
    return _cubes(voxels.centres, voxels.size_m, origin, scene.colours(voxels), voxels.colours)


def _cubes(
    centres: Array, size_m: float, origin: Array, by_class: Array, by_camera: Array
) -> dict[str, Any]:
    """Nine int32 planes: x, y and z in cells, and both colours in steps of 8.

    The values are delta-coded in cell order, which compresses well.
    """
    rows = np.unique(point_keys(centres, size_m), return_index=True)[1]
    cells = np.floor(centres[rows] / size_m)
    planes = np.c_[cells - cells[0], by_class[rows] // 8, by_camera[rows] // 8].astype("<i4").T
    steps = np.diff(planes, prepend=0).astype("<i4")
    return {
        "size": size_m,
        "first": ((cells[0] + 0.5) * size_m - origin).tolist(),
        "hasCamera": bool(by_camera.any()),
        "planes": base64.b64encode(zlib.compress(steps.tobytes())).decode(),
    }
