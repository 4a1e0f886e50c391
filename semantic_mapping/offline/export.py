"""A saved map in other programs' formats."""

from collections.abc import Callable, Sequence
from pathlib import Path

from semantic_mapping.core.datatypes import State, Voxels
from semantic_mapping.errors import MapFileError, UserError
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.landmarks.saved import saved_landmarks
from semantic_mapping.navigation.obstacles import saved_grid
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage import meshes
from semantic_mapping.storage.damage import naming
from semantic_mapping.storage.map_file import load_map
from semantic_mapping.storage.nav2_map import write_nav2_map
from semantic_mapping.storage.point_files import write_pcd, write_ply
from semantic_mapping.storage.tables import write_csv, write_landmarks

_FORMATS = ("ply", "pcd", "mesh", "nav2", "csv")


def export_map(path: Path, out: Path, formats: Sequence[str], settings: Settings) -> list[str]:
    """Write those formats, or all that are possible; return a line about each."""
    asked = [name.strip().lower() for names in formats for name in names.split(",")]
    if unknown := set(asked) - set(_FORMATS):
        raise UserError(f"Unknown format '{unknown.pop()}'. Choose from {', '.join(_FORMATS)}.")
    states, lines = load_map(path), []
    out.mkdir(parents=True, exist_ok=True)
    writers: dict[str, tuple[str, Callable[[Path, Voxels], None]]] = {
        "ply": ("voxels.ply", write_ply),
        "pcd": ("voxels.pcd", write_pcd),
        "mesh": ("mesh.ply", meshes.write_mesh),
        "nav2": (
            "map.yaml",
            lambda to, _: write_nav2_map(to, saved_grid(states["static_map"], settings)),
        ),
    }
    for name in asked or _FORMATS:
        try:
            with naming(path):
                if name == "csv":
                    lines += [f"Wrote {table}" for table in _write_tables(out, states)]
                else:
                    file_name, write = writers[name]
                    write(out / file_name, _voxels(states))
                    lines.append(f"Wrote {out / file_name}")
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
    meshes.show(voxels, landmarks)


def _voxels(states: dict[str, State]) -> Voxels:
    if "static_map" not in states or not len(
        (voxels := saved_voxels(states["static_map"])).centres
    ):
        raise MapFileError("The map has no voxels; they need a depth camera or a LiDAR.")
    return voxels


def _write_tables(out: Path, states: dict[str, State]) -> list[Path]:
    written = []
    if "landmarks" in states:
        written.append(out / "landmarks.csv")
        write_landmarks(written[-1], saved_landmarks(states["landmarks"]))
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
