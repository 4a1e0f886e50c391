"""Who may import whom."""

import ast
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2] / "semantic_mapping"
SHARED = {"__init__", "__version__", "errors", "core", "classes", "settings"}
STAGES = {
    *(
        "ingest",
        "tracking",
        "odometry",
        "calibration",
        "segmentation",
        "occupancy",
        "static_map",
        "navigation",
    ),
    *("landmarks", "persistence", "places", "friction"),
}
NODES_KERNELS = {"nodes.cloud_kernels", "nodes.transport.depth_codec"}  # which need no ROS
# Besides the shared packages: whole packages, or a stage's entry points.
MAY_USE = {
    **dict.fromkeys(SHARED | STAGES | {"storage"}, ()),
    "maps": {
        *("storage", "landmarks.saved", "static_map.saved", "persistence", "friction"),
        *("navigation.obstacles", "places.shape", "landmarks.objects", "static_map.merging"),
    },
    "pipeline": STAGES | {"maps"},
    "calibration": {"ingest", "odometry"},
    "places": {"odometry", "static_map.saved", "landmarks.saved"},
    "occupancy": {"static_map.saved.saved_voxels"},  # for its public name
    "navigation": {
        "static_map.static_map",
        "static_map.saved",
        "static_map.scene",
        "friction.friction_map",
    },
    "__main__": {"cli"},
    "cli": STAGES | {"maps", "storage", "offline", "simulation"} | NODES_KERNELS,
    "offline": STAGES | {"maps", "pipeline", "storage", "simulation"},
    "simulation": STAGES | {"offline"},
    "nodes": STAGES | {"maps", "pipeline", "storage", "offline.bags", "msg", "srv"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"relative import in {path}"
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_stages_stand_alone_and_only_nodes_know_ros():
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        assert part in MAY_USE, f"say in MAY_USE what {part} may import"
        allowed = tuple(f"{name}." for name in (part, *SHARED, *MAY_USE[part]))
        for top, *rest in imports(path):
            assert part == "nodes" or not (top == "rclpy" or top.endswith("_msgs")), path
            name = ".".join(rest)
            assert top != "semantic_mapping" or f"{name}.".startswith(allowed), f"{path}: {name}"


def test_every_public_name_imports_from_where_the_manual_says():
    table = (SOURCE.parent / "docs" / "library.md").read_text()
    names = re.findall(r"^\| `([\w.]+)", table, re.MULTILINE)
    assert "occupancy.static_map_state.saved_voxels" in names
    for name in names:
        assert callable(pkgutil.resolve_name(f"semantic_mapping.{name}"))


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("cli", "numpy pydantic"),
        ("persistence.filter", "numba gtsam cv2"),
        ("friction.friction_map", "gtsam cv2 matplotlib numba scipy"),
        ("occupancy.particle_map", "gtsam matplotlib open3d"),
        ("landmarks.saved", "gtsam numba"),
        ("places.localizer", "gtsam numba scipy"),
    ],
)
def test_heavy_libraries_stay_out(module, unwanted):
    program = f"import sys, semantic_mapping.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not set(unwanted.split()) & set(loaded)
