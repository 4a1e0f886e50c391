"""A whole run in a map that has no landmarks, during which the robot is carried away."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from benchmarks.places import corridors
from semantic_mapping.offline.run import run_bag
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage.map_file import save_map


@pytest.mark.slow
def test_the_robot_is_found_again_and_the_map_is_not_spoilt(tmp_path):
    before_m, after_m = np.arange(2, 9, 0.2), np.arange(28, 41, 0.2)
    bag = corridors.record(tmp_path, corridors.carried(10, before_m, after_m))
    sections = corridors.saved_map(10, size_m=0.1)
    save_map(tmp_path / "saved.smap", sections)
    results = run_bag(bag, tmp_path / "out", Settings(), tmp_path / "saved.smap")
    for row, distance_m in ((0, before_m[0]), (-1, after_m[-1])):
        error = results.map_T_base[row] - corridors.on_route(distance_m)
        assert np.linalg.norm(error[:3, 3]) < 0.2
    old, new = saved_voxels(sections["static_map"]).centres, results.voxels.centres
    erased, misplaced = (cKDTree(a).query(b)[0] > 0.25 for a, b in ((new, old), (old, new)))
    assert results.stats["times_lost"] == 1 and erased.sum() < 50 and misplaced.sum() < 50
