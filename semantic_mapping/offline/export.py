"""A saved map in other programs' formats."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from semantic_mapping.core.datatypes import Voxels
from semantic_mapping.errors import MapFileError, UserError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.landmarks.objects.labels import with_objects
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.maps.semantic_map import SemanticMap
from semantic_mapping.maps.text import write_changes, write_json
from semantic_mapping.maps.zones import with_speed_zones
from semantic_mapping.offline.bags.map_mcap import write_mcap
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage import meshes
from semantic_mapping.storage.damage import naming
from semantic_mapping.storage.map_file import load_map
from semantic_mapping.storage.nav2_map import write_nav2_map
from semantic_mapping.storage.point_files import write_pcd, write_ply
from semantic_mapping.storage.tables import write_csv, write_landmarks

Writer = Callable[[Path, SemanticMap], list[Path]]

_NO_VOXELS = "The map has no voxels; they need a depth camera or a LiDAR."


def export_map(path: Path, out: Path, formats: Sequence[str], settings: Settings) -> list[str]:
    """Write those formats, or all that are possible; return a line about each."""
    asked = [name.strip().lower() for names in formats for name in names.split(",")]
    if unknown := set(asked) - set(_WRITERS):
        raise UserError(f"Unknown format '{unknown.pop()}'. Choose from {', '.join(_WRITERS)}.")
    site, lines = SemanticMap.load(path, settings), []
    out.mkdir(parents=True, exist_ok=True)
    for name in asked or _WRITERS:
        try:
            with naming(path):
                lines += [f"Wrote {written}" for written in _WRITERS[name](out, site)]
        except UserError as error:
            if asked:
                raise
            lines.append(f"No {name}: {error}")
    return lines


def view_map(path: Path) -> None:
    states = load_map(path)
    with naming(path):
        voxels = saved_voxels(states["static_map"]) if "static_map" in states else None
        landmarks = saved_landmarks(states["landmarks"]) if "landmarks" in states else None
    meshes.show(voxels and with_objects(voxels, states.get("landmarks")), landmarks)


def _of_voxels(name: str, write: Callable[[Path, Voxels], None]) -> Writer:
    def write_voxels(out: Path, site: SemanticMap) -> list[Path]:
        if (voxels := site.voxels()) is None:
            raise MapFileError(_NO_VOXELS)
        write(out / name, voxels)
        return [out / name]

    return write_voxels


def _of_map(name: str, write: Callable[[Path, SemanticMap], None]) -> Writer:
    def write_map(out: Path, site: SemanticMap) -> list[Path]:
        write(out / name, site)
        return [out / name]

    return write_map


def _write_nav2(out: Path, site: SemanticMap) -> list[Path]:
    if (grid := site.grid()) is None:
        raise MapFileError(_NO_VOXELS)
    write_nav2_map(out / "map.yaml", grid)
    if not any(region.max_speed_mps for region in site.regions):
        return [out / "map.yaml"]
    unlimited = replace(grid, cells=0 * grid.cells)
    mask = with_speed_zones(unlimited, site.regions, site.settings.speed_mask)
    write_nav2_map(out / "speed_mask.yaml", mask)
    return [out / "map.yaml", out / "speed_mask.yaml"]


def _write_tables(out: Path, site: SemanticMap) -> list[Path]:
    written, states = [], site.sections
    if "landmarks" in states:
        written.append(out / "landmarks.csv")
        beliefs = [each.persistence for each in site.objects]
        write_landmarks(written[-1], saved_landmarks(states["landmarks"]), beliefs)
    if site.changes:
        written.append(out / "changes.csv")
        write_changes(written[-1], site.changes)
    if "friction" in states:
        friction = FrictionMap.from_state(states["friction"])
        centres, found = friction.layer()
        kinds = "mean", "stddev", "lower"
        header = [*"xyz", "class", *(f"{p}_{k}" for k in kinds for p in friction.property_names)]
        names = (found.class_names[i] for i in found.class_probabilities.argmax(1))
        rows = zip(centres, names, found.mean, found.stddev, found.lower, strict=True)
        written.append(out / "friction.csv")
        write_csv(written[-1], header, ((*xyz, name, *m, *s, *q) for xyz, name, m, s, q in rows))
    return written


_WRITERS: dict[str, Writer] = {
    "ply": _of_voxels("voxels.ply", write_ply),
    "pcd": _of_voxels("voxels.pcd", write_pcd),
    "mesh": _of_voxels("mesh.ply", meshes.write_mesh),
    "nav2": _write_nav2,
    "csv": _write_tables,
    "json": _of_map("map.json", write_json),
    "mcap": _of_map("map.mcap", write_mcap),
}
