"""The routing table, and the nodes' way through it, without DDS and so without lost frames."""

from typing import get_args

import numpy as np
import pytest
from scipy.spatial import cKDTree

from semantic_mapping.core.datatypes import Continuity, Corrections
from semantic_mapping.friction.friction_map import FrictionMap
from semantic_mapping.landmarks import history
from semantic_mapping.nodes.transport import wire
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.offline.pipeline import Pipeline
from semantic_mapping.offline.run import feed
from semantic_mapping.pipeline.routes import FRONT_END, ROUTES, Item
from semantic_mapping.settings import Settings, load_settings
from semantic_mapping.simulation.demo_drive import SETTINGS
from semantic_mapping.static_map.saved import saved_voxels
from semantic_mapping.storage.map_file import load_map


@pytest.fixture(autouse=True)
def every_correction_is_sent(monkeypatch):
    """A live graph lets corrections of a few millimetres wait, which would hide small faults."""
    monkeypatch.setattr(history, "_TOLERANCE", 0)


class OverTheWire(Pipeline):
    def __init__(self, *arguments):
        super().__init__(*arguments, live=True)
        self.front_end.frames_per_step = 10
        self.kinds = set()

    def _deliver(self, item):
        self.kinds.add(type(item))
        super()._deliver(wire.decode(wire.encode(item)))


def mapped(kind, bag_path, saved=None):
    settings = load_settings(overrides=SETTINGS)
    with Bag(bag_path) as bag:
        topics = choose_inputs(bag, settings)
        pipeline = kind(settings, topics, saved)
        feed(bag, topics, pipeline, None)
    while pipeline.friction.is_behind:
        pipeline.friction.flush()
    return pipeline


def assert_same_map(live, path, landmarks, voxels, friction):
    stamps_ns, map_T_base = live.slam.trajectory()
    assert np.array_equal(stamps_ns, path[0])
    assert np.abs(map_T_base - path[1]).max() < 0.001

    found = live.slam.landmarks()
    assert np.array_equal(found.ids, landmarks.ids) and len(found.ids) > 5
    assert found.best_classes() == landmarks.best_classes()
    assert np.abs(found.positions_map - landmarks.positions_map).max() < 0.001

    ours = live.occupancy.static_map.voxels(live.occupancy.particles)
    assert ours.size_m == voxels.size_m
    for a, b in (ours, voxels), (voxels, ours):  # depth crosses in whole millimetres
        assert (cKDTree(a.centres).query(b.centres)[0] < 1e-6).mean() > 0.999

    cells = friction.cells()
    differences = live.friction.map.query(cells).mean - friction.query(cells).mean
    assert np.quantile(np.abs(differences), 0.99) < 0.001


def test_every_item_has_a_route_between_stages_that_exist():
    routed = {kind for route in ROUTES for kind in route.kinds}
    assert set(get_args(Item)) - routed == {Continuity, Corrections}  # which a run carries
    names = {name for route in ROUTES for name in (route.sender, *route.receivers)}
    assert names == {FRONT_END, *Pipeline(Settings(), []).stages}


def test_live_stages_make_the_offline_map(drive):
    live, offline = mapped(OverTheWire, drive.bag), drive.results
    assert {"Frame", "Contact", "Verdicts", "CorrectionUpdate"} <= {x.__name__ for x in live.kinds}
    friction = FrictionMap.from_state(load_map(drive.map)["friction"])
    path = offline.stamps_ns, offline.map_T_base
    assert_same_map(live, path, offline.landmarks, offline.voxels, friction)


def test_live_stages_join_a_saved_map_as_the_offline_run_does(drive, next_day_bag):
    live, offline = (mapped(x, next_day_bag, load_map(drive.map)) for x in (OverTheWire, Pipeline))
    assert live.localisation.stamp_ns == offline.localisation.stamp_ns
    voxels = saved_voxels(offline.states()["static_map"])
    path, landmarks = offline.slam.trajectory(), offline.slam.landmarks()
    assert_same_map(live, path, landmarks, voxels, offline.friction.map)
