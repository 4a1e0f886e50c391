"""Results as text: CSV tables and TUM trajectories."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Landmarks
from semantic_mapping.core.geometry import Array, quaternion_of


def stamp_text(stamp_ns: int) -> str:
    """Seconds, with every digit; a float would lose the last ones."""
    return "{}.{:09d}".format(*divmod(int(stamp_ns), 10**9))


def csv_cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return f"{value:.4f}" if np.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return "'" + value  # or a spreadsheet would run it as a formula
    return value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(csv_cell, header))
        writer.writerows(map(csv_cell, row) for row in rows)


def write_landmarks(path: Path, landmarks: Landmarks, beliefs: Sequence[float]) -> None:
    header = "id,class,x,y,z,class_probability,sigma_x,sigma_y,sigma_z,size_x,size_y,size_z,yaw"
    rows = (
        (
            landmarks.ids[i],
            name,
            *landmarks.positions_map[i],
            landmarks.class_probabilities[i].max(),
            *np.sqrt(landmarks.covariances_map[i].diagonal()),
            *landmarks.sizes_m[i],
            landmarks.yaws_map_rad[i],
            beliefs[i],
        )
        for i, name in enumerate(landmarks.best_classes())
        if not landmarks.is_small[i]
    )
    write_csv(path, [*header.split(","), "persistence"], rows)


def write_trajectory(path: Path, stamps_ns: Array, map_T_base: Array) -> None:
    rows = np.c_[map_T_base[:, :3, 3], quaternion_of(map_T_base)] if len(stamps_ns) else []
    line = "{} {:.4f} {:.4f} {:.4f} {:.9f} {:.9f} {:.9f} {:.9f}\n"
    with path.open("w") as file:
        for stamp_ns, row in zip(stamps_ns, rows, strict=True):
            file.write(line.format(stamp_text(stamp_ns), *row))
