"""Localising by shape, in simulated buildings that share their plan and differ in their doors."""

from functools import cache

import numpy as np
import pytest

from benchmarks.places import corridors
from semantic_mapping.core.datatypes import Detection, Localisation, Observation, PoseConstraint
from semantic_mapping.core.geometry import invert, planar_pose, transform_points
from semantic_mapping.core.shapes import Lost
from semantic_mapping.errors import InputError
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.places.localizer import Localizer
from semantic_mapping.settings import Settings, load_settings

ODOM_T_WORLD = planar_pose(3, -2, 1.0, 0.7)
CLICK = np.diag([0.25, 0.25, 0, 0, 0, 0.07])  # as RViz sends it


@cache
def saved(seed, size_m=0.05):
    return corridors.saved_map(seed, size_m=size_m)


def drive(seed, from_m, seconds, odom_T_world=ODOM_T_WORLD, start_s=1.0):
    distances_m = from_m + np.arange(0, seconds, 0.2)
    return corridors.submaps(seed, distances_m, lambda pose: odom_T_world @ pose, start_s)


def error_m(localisation, odom_T_world=ODOM_T_WORLD):
    truth = invert(odom_T_world) @ localisation.odom_T_base
    return np.linalg.norm((localisation.map_T_base - truth)[:3, 3])


def until_localised(localizer, submaps):
    for submap, _ in submaps:
        for event in localizer.update(submap):
            if isinstance(event, Localisation):
                return event
    return None


@pytest.mark.slow
@pytest.mark.parametrize(("size_m", "most_m"), [(0.05, 0.06), (0.2, 0.2)])
def test_voxels_alone_are_enough_to_localise_and_to_stay_so(size_m, most_m):
    localizer, submaps = Localizer(Settings(), saved(10, size_m)), drive(10, 20, 11)
    assert error_m(until_localised(localizer, submaps)) < most_m
    for submap, truth in submaps:
        submap.odom_T_base = planar_pose(0.1, 0.1, 0) @ submap.odom_T_base
        (fix,) = localizer.update(submap)
        assert np.linalg.norm((fix.reference_T_base - truth)[:3, 3]) < most_m
    assert isinstance(fix, PoseConstraint) and fix.earlier is None


@pytest.mark.slow
def test_another_building_of_the_same_plan_is_not_taken_for_it():
    """Both have one long plain corridor, which ends at the same corner."""
    localizer = Localizer(Settings(), saved(13))
    assert until_localised(localizer, drive(15, 55.4, 14)) is None
    assert localizer.status.startswith("not localised: the surfaces")


@pytest.mark.slow
def test_a_hint_counts_at_once_if_the_surfaces_confirm_it():
    localizer = Localizer(Settings(), saved(10))
    for submap, truth in drive(10, 20, 5):  # noqa: B007
        localizer.update(submap, match=False)
    assert localizer.hint(corridors.on_route(70), CLICK) == []
    found, _ = localizer.hint(truth @ planar_pose(0.8, -0.4, 0.3), CLICK)
    assert error_m(found) < 0.06
    with pytest.raises(InputError, match="does not confirm"):
        localizer.hint(corridors.on_route(70), CLICK)
    assert localizer.status == "localised"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 11])
def test_a_robot_that_is_carried_away_notices_and_finds_itself_if_it_can(seed):
    localizer = Localizer(Settings(), saved(10))
    for submap, _ in drive(10, 2, 9):
        localizer.update(submap)
    assert localizer.status == "localised"
    after_T_world = ODOM_T_WORLD @ corridors.on_route(11) @ invert(corridors.on_route(28))
    submaps = drive(seed, 28, 11, after_T_world, start_s=10)
    events = [event for submap, _ in submaps for event in localizer.update(submap)]
    assert isinstance(events[0], Lost) and 5 * 10**9 < events[0].since_ns < 10 * 10**9
    if seed == 10:
        assert error_m(events[1], after_T_world) < 0.06 and localizer.status == "localised"
    else:
        assert len(events) == 1 and localizer.status.startswith("lost")


@pytest.mark.slow
def test_shape_refutes_objects_that_stand_alike_in_another_building():
    rng = np.random.default_rng(0)
    places = np.column_stack([np.arange(3, 24, 1.5) + rng.random(14), rng.uniform(-1, 1, (14, 2))])

    def observation(stamp_ns, truth, odom_T_base):
        seen = enumerate(transform_points(invert(truth), places))
        found = [Detection(p, {f"kind{i % 5}": 1.0}) for i, p in seen if 1.5 < p[0] < 11]
        return Observation(stamp_ns, odom_T_base, found)

    slam = ObjectSlam(Settings())
    for step in range(80):
        pose = planar_pose(0.2 * step, 0, 0)
        slam.observe(observation(step * 2 * 10**8, pose, pose))
    slam.finish()
    sections, outcomes = saved(10) | {"landmarks": slam.state()}, []
    for by_shape in (False, True):
        settings = load_settings(overrides={"relocalization.by_shape": by_shape})
        localizer = Localizer(settings, sections)
        submaps = {submap.stamp_ns: submap for submap, _ in drive(11, 2, 7)}
        for step in range(35):
            stamp_ns, truth = 10**9 + step * 2 * 10**8, corridors.on_route(2 + 0.2 * step)
            localizer.update(observation(stamp_ns, truth, ODOM_T_WORLD @ truth))
            if stamp_ns in submaps:
                localizer.update(submaps[stamp_ns])
        outcomes.append(localizer.status)
    assert outcomes[0] == "localised"
    assert "contradict the place that the objects suggest" in outcomes[1]
