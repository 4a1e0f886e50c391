"""Settings of the particle map."""

from typing import Literal

from pydantic import model_validator

from semantic_mapping.settings.base import Section, setting

_MAX_WINDOW_VOXELS = 16_384


class OccupancySettings(Section):
    """The particle map (S2MC-PHD)."""

    voxel_size_m: float = setting(0.2, "Edge of a voxel.", "m", ge=0.01, le=2, auto=True)
    window_m: float = setting(
        64.0, "Width of the local map around the sensor.", "m", gt=0, auto=True
    )
    window_height_m: float = setting(25.6, "Height of the local map.", "m", gt=0, auto=True)
    max_particles: int = setting(
        1_000_000, "Memory bound; at it the window shrinks.", ge=1000, le=100_000_000
    )
    filtering: Literal["collective", "individual"] = setting(
        "collective", "Whether a measurement also supports particles with another id."
    )
    detection_probability: float = setting(
        0.9, "Chance that a surface in plain view is measured (P_d).", gt=0, lt=1
    )
    clutter: float = setting(0.01, "False measurements a voxel and frame (kappa).", gt=0, le=0.5)
    occupied_weight: float = setting(
        0.25, "Weight that makes a voxel occupied; a clear surface has 1.", gt=0, lt=1
    )
    coast_s: float = setting(6.0, "How long a moving object is kept unseen.", "s", ge=0)
    templates_per_class: int = setting(
        4, "Shapes remembered for each class; 0 switches the memory off.", ge=0, le=64
    )
    threads: int = setting(
        0, "Threads of the particle map; 0 takes half of the cores, up to 4.", ge=0, le=64
    )

    @model_validator(mode="after")
    def _window_suits_voxels(self) -> "OccupancySettings":
        for name in ("window_m", "window_height_m"):
            voxels = getattr(self, name) / self.voxel_size_m
            if not 4 <= voxels <= _MAX_WINDOW_VOXELS:
                raise ValueError(
                    f"{name} is {voxels:.0f} times voxel_size_m; "
                    f"it should be 4 to {_MAX_WINDOW_VOXELS} times."
                )
        return self
