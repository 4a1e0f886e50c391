"""Class labels that have bled onto the ground, where they would be mapped as obstacles.

A rim is bleed if it is level with the ground beside it, and its class rises just beyond. So a
puddle or a cable, which stays flat, keeps its label.
"""

from semantic_mapping.classes.table import ClassTable
from semantic_mapping.tracking.masks.ground_kernels import trim_rims
from semantic_mapping.tracking.scan import LabelledScan

_REACH = 1 / 80  # of the image's width


def trim_ground(scan: LabelledScan, classes: ClassTable) -> None:
    """For a depth image, and the pixels without an instance: `Background` trims the others."""
    flat, width = scan.classes.ravel(), len(scan.classes[0])
    (x, y, z, _), (fx, fy, cx, cy) = scan.odom_T_sensor[2].tolist(), scan.pinhole.tolist()
    up = x / fx, y / fy, z - x * cx / fx - y * cy / fy
    noise, reach_px = (scan.sensor.noise_m, scan.sensor.noise_per_m2), max(2, round(_REACH * width))
    for stride in 1, width:
        edges = (flat[stride:] != flat[:-stride]).nonzero()[0]
        for inner, step in (edges + stride, stride), (edges, -stride):
            own = flat[inner]
            is_thing = ~(classes.ground[own] | classes.vague[own]) & (scan.labels.take(inner) == 0)
            starts = inner[is_thing & classes.ground[flat[inner - step]]] - step
            trim_rims(scan.depth_m, up, scan.pixel_rad, noise, starts, step, reach_px, flat)
