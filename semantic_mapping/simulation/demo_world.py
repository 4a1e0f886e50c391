"""The demo's world: a ring road with an icy patch, parked and moving cars, people and barrels."""

from dataclasses import dataclass

import numpy as np

from semantic_mapping.core.geometry import Array, planar_pose

CLASS_NAMES = (
    *("unknown", "road", "ice", "gravel", "grass"),
    *("building", "tree", "car", "person", "barrel", "crate"),
)
FRICTION = {"road": 0.9, "ice": 0.15, "gravel": 0.55, "grass": 0.4}
RING_RADIUS_M = 9.0
GROUND_Z_M = 0.05  # clear of a voxel boundary, as real ground nearly always is
BARREL_TAKEN_S = 11.0

_Parts = list[tuple[float, float, float, float]]  # upright boxes: length, width, bottom, top
_SHAPES: dict[str, _Parts] = {
    "building": [(6.0, 3.0, 0.0, 4.0)],
    "tree": [(0.35, 0.35, 0.0, 2.0), (1.8, 1.8, 2.0, 3.6)],
    "car": [(3.8, 1.7, 0.2, 0.9), (2.1, 1.5, 0.9, 1.45)],
    "person": [(0.35, 0.55, 0.0, 1.7)],
    "barrel": [(0.6, 0.6, 0.0, 0.9)],
    "crate": [(0.8, 0.8, 0.0, 0.7)],
}


@dataclass(frozen=True)
class Body:
    """Something that stands on, or goes round, a circle about the ring's centre."""

    class_name: str
    radius_m: float
    angle_rad: float
    speed_mps: float = 0.0
    gone_after_s: float = np.inf

    def world_T_body(self, time_s: float) -> Array:
        angle_rad = self.angle_rad + self.speed_mps * time_s / self.radius_m
        x_m, y_m = self.radius_m * np.sin(angle_rad), -self.radius_m * np.cos(angle_rad)
        return planar_pose(x_m, y_m + RING_RADIUS_M, angle_rad, GROUND_Z_M)

    @property
    def parts(self) -> _Parts:
        return _SHAPES[self.class_name]

    @property
    def is_instance(self) -> bool:
        return self.class_name not in ("building", "tree")


def make_bodies(seed: int = 0) -> list[Body]:
    """The world's objects. The first is the barrel that is taken away."""
    rng = np.random.default_rng(seed)
    bodies = [
        Body("barrel", 11.0, 1.15, gone_after_s=BARREL_TAKEN_S),
        Body("car", RING_RADIUS_M, 0.8, speed_mps=3.1),
        Body("car", 13.4, 2.1),
        Body("car", 13.4, 4.9),
        Body("person", 15.2, 1.6, speed_mps=-1.2),
        Body("person", 15.2, 4.6, speed_mps=-1.3),
    ]
    for i, angle_rad in enumerate(np.linspace(1.6, 2 * np.pi + 0.7, 16)):
        radius_m = (11.2 if i % 3 else 6.8) + rng.uniform(-0.3, 0.3)
        name = str(rng.choice(["barrel", "crate"]))
        bodies.append(Body(name, radius_m, angle_rad + rng.uniform(-0.07, 0.07)))
    bodies += [Body("tree", 16.8, angle) for angle in np.linspace(0, 2 * np.pi, 8)[1:]]
    bodies += [Body("building", 19.5, angle + 0.45) for angle in np.linspace(0, 2 * np.pi, 8)[1:]]
    return [*bodies, Body("tree", 2.0, 1.0)]


def ground_classes(points_world: Array) -> Array:
    x_m, y_m = points_world[..., 0], points_world[..., 1] - RING_RADIUS_M
    angle_rad = np.arctan2(x_m, -y_m) % (2 * np.pi)
    surfaces = {
        "grass": np.abs(np.hypot(x_m, y_m) - RING_RADIUS_M) > 1.7,
        "ice": np.abs(angle_rad - 1.9) < 0.35,
        "gravel": np.abs(angle_rad - 4.2) < 0.5,
    }
    ids = [CLASS_NAMES.index(name) for name in surfaces]
    return np.select(list(surfaces.values()), ids, CLASS_NAMES.index("road")).astype(np.uint8)
