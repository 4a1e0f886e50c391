"""A few tiny frames that reach every kernel of the particle map."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from semantic_mapping.core.datatypes import Camera, Frame
from semantic_mapping.core.geometry import make_pose
from semantic_mapping.occupancy.sensor.scan import make_scan
from semantic_mapping.occupancy.templates.library import Template
from semantic_mapping.occupancy.templates.matching import match
from semantic_mapping.occupancy.window import MapWindow
from semantic_mapping.settings.occupancy import OccupancySettings
from semantic_mapping.settings.schema import Settings
from semantic_mapping.settings.sensor import SensorSettings


def exercise(new_map: Callable[[Settings], Any]) -> None:
    occupancy = OccupancySettings(voxel_size_m=0.2, window_m=4, window_height_m=4)
    settings = Settings(occupancy=occupancy, sensor=SensorSettings(noise_m=0.2))
    ids, points = np.zeros((4, 4), np.uint16), np.ones((4, 3))
    image = Frame(1, np.eye(4), ids, ids, (), Camera(4, 4, 200, 200, 1.5, 1.5), np.ones((4, 4)))
    cloud = Frame(2, np.eye(4), ids[0], ids[0], (), points_sensor=points)
    cloud.colour = np.ones((4, 3), np.uint8)
    scratch = new_map(settings)
    scratch.update(image)
    scratch.update(image)
    scratch.update(replace(image, stamp_ns=2))  # between keyframes
    scratch.update(cloud)
    scratch.update(replace(cloud, odom_T_sensor=make_pose(np.ones(3))))
    scratch.is_free(points)
    scratch.free_runs(0.0)
    scan = make_scan(image, MapWindow(occupancy), settings.sensor)
    match([Template("", points, np.ones(4), 1.0)], scan, points, np.random.default_rng(0))
