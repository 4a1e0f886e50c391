"""A grid as the PGM and YAML pair that Nav2's map server reads."""

from pathlib import Path

import numpy as np
import yaml

from semantic_mapping.core.grid import Grid


def write_nav2_map(yaml_path: Path, grid: Grid) -> None:
    image_path = yaml_path.with_suffix(".pgm")
    # The server takes 1 - shade / 255 as the occupancy: 205 lies between the thresholds below.
    shades = np.select([grid.cells == 100, grid.cells == 0], [0, 254], 205).astype(np.uint8)
    has_costs = ((grid.cells > 0) & (grid.cells < 100)).any()
    if has_costs:  # in the raw mode a shade is the cell's value, and 255 is unknown
        shades = grid.cells.astype(np.uint8)
    rows, columns = shades.shape
    image_path.write_bytes(f"P5\n{columns} {rows}\n255\n".encode() + shades[::-1].tobytes())
    description = {
        "image": image_path.name,
        "mode": "raw" if has_costs else "trinary",
        "resolution": float(grid.resolution_m),
        "origin": [*map(float, grid.origin_xy), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.15,
    }
    yaml_path.write_text(yaml.safe_dump(description, sort_keys=False, default_flow_style=None))
