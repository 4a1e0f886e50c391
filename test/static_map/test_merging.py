"""Two maps' voxels as one."""

import numpy as np
import pytest
from hall_mapping import Mapper, of_class
from scipy.spatial import KDTree

from benchmarks.simulation.hall import Laps, off_walls_m
from semantic_mapping.core.evidence import offsets_m
from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.static_map.merging import summed
from semantic_mapping.static_map.saved import saved_voxels


@pytest.fixture(scope="module")
def first():
    return Mapper().feed(Laps().frames(0.1)).state()


def test_a_map_and_its_copy_have_the_same_voxels_and_twice_the_hits(first):
    once, twice = saved_voxels(first), saved_voxels(summed(first, first, np.eye(4)))
    assert len(twice.centres) == len(once.centres)
    assert twice.evidence["hits"].sum() == 2 * once.evidence["hits"].sum() > 0


@pytest.mark.parametrize("old_format", [False, True])
def test_a_turned_map_lands_on_the_same_walls_with_its_classes(first, old_format):
    start = planar_pose(3.03, -1.1, 0.5)
    frames = list(Laps(start=start).frames(0.3))
    for frame in frames:
        frame.class_names = (*frame.class_names, "more")
    second = Mapper().feed(frames).state()
    if old_format:
        second = {name: rows for name, rows in second.items() if "evidence" not in name}
    state = summed(first, second, start)
    voxels = saved_voxels(state)
    walls, own = of_class(voxels, "wall"), of_class(saved_voxels(first), "wall")
    assert len(walls) > 1.5 * len(own) and KDTree(walls).query(own)[0].max() == 0
    points = (voxels.centres + offsets_m(voxels.evidence))[
        voxels.class_ids == voxels.class_names.index("wall")
    ]
    assert np.median(off_walls_m(points)) < (0.1 if old_format else 0.02)
    assert voxels.class_names[-1] == "more" and (state["route"][-1] == first["route"][-1]).all()
