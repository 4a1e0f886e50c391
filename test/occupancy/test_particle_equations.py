"""The kernels against a plain NumPy transcription of the paper's equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from occupancy_scenes import CRATE, WALL, cells, look, settings_with

from benchmarks.simulation.blocks_truth import surface_points
from semantic_mapping.core.geometry import planar_pose, transform_points
from semantic_mapping.occupancy import gating
from semantic_mapping.occupancy.labels import Labels
from semantic_mapping.occupancy.particles import Particles
from semantic_mapping.occupancy.records import NONE, PARTICLE, STATIC
from semantic_mapping.occupancy.sensor.measurements import measure
from semantic_mapping.occupancy.sensor.scan import make_scan
from semantic_mapping.occupancy.sensor.sources import Source
from semantic_mapping.occupancy.update import find_visible, update_weights
from semantic_mapping.occupancy.window import MapWindow, as_box, positions
from semantic_mapping.occupancy.workers import Workers

W_B, P_TR, S, MAX_DELTA_K, GATE = 0.05, 0.5, 1.0, 5, 2.8
NEAR_WALL = WALL.at(8.27, 0)
BOX = as_box(np.full(3, -100), np.full(3, 100))


def prepare(settings, frame):
    window, labels = MapWindow(settings.occupancy), Labels(settings)
    window.follow(frame.odom_T_sensor[:3, 3])
    labels.advance(frame)
    scan = make_scan(frame, window, settings.sensor)
    return labels, scan, measure(frame, scan, window.box, labels, Workers(1))


def holding(x, settings=None):
    """The particles, in the first rows and in order."""
    particles = Particles((settings or settings_with()).occupancy, np.random.default_rng(0))
    particles.add(x, Source(), BOX)
    return particles


def updated(x, labels, scan, z, settings):
    """The weights of the particles after the update, and those of the newborns."""
    particles = holding(x, settings)
    visible = find_visible(particles, labels.static, scan, Source())
    _, born = update_weights(
        particles, visible, labels.static, z, settings.occupancy, Source(), Workers(1)
    )
    return particles.records["weight"][: len(x)], born


def gaussians(x, z, origin):
    """N(z; x, Sigma) and the squared Mahalanobis distance, for each particle and measurement."""
    rays = positions(z) - origin
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    along = rays[:, :, None] * rays[:, None, :]
    sigma = (np.eye(3) - along) / z["across"][:, None, None] + along / z["along"][:, None, None]
    offsets = positions(x)[:, None].astype(float) - positions(z)
    squared = np.einsum("izk,zkl,izl->iz", offsets, np.linalg.inv(sigma), offsets, optimize=True)
    return np.exp(-squared / 2) / np.sqrt(np.linalg.det(2 * np.pi * sigma)), squared


def transcription(x, z, origin, settings):
    density, squared = gaussians(x, z, origin)
    gated = squared < GATE**2
    same_id = x["label"][:, None] == z["label"]
    transition = np.where(same_id, 1, P_TR if settings.filtering == "collective" else 0)  # (17)
    delta_k = np.where(same_id, 0, x["mismatches"][:, None].astype(int))
    forgetting = np.where(delta_k <= MAX_DELTA_K, np.exp(-delta_k / S), 0)  # (18)
    g = forgetting * transition * density * gated  # (16)
    p_d = settings.detection_probability * np.minimum(1, (np.exp(-squared / 2) * gated).sum(1))
    c = (p_d * x["weight"]) @ g  # (7)
    denominator = settings.clutter + W_B + c
    weights = (1 - p_d + p_d * (g @ (z["mass"] / denominator))) * x["weight"]  # (6)
    return weights, W_B * z["mass"] / denominator


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
@pytest.mark.parametrize("filtering", ["collective", "individual"])
@pytest.mark.parametrize("noise_per_m2", [0.0, 0.003])
def test_weights_follow_the_paper(sensor, filtering, noise_per_m2):
    settings = settings_with(filtering=filtering, noise_per_m2=noise_per_m2, window_m=18)
    frame = look(0, [NEAR_WALL, CRATE], planar_pose(0, 0, 0.2), sensor=sensor)
    labels, scan, z = prepare(settings, frame)
    rng = np.random.default_rng(0)
    # On the fronts of the wall and the crate, clear of silhouettes, so that all are in view.
    crate = rng.uniform([5.43, -1.8, 0.3], [5.47, -1.3, 0.8], (60, 3))
    wall = rng.uniform([8.04, 0, 0.5], [8.10, 2, 2], (90, 3))
    x = np.zeros(150, PARTICLE)
    positions(x)[:] = np.vstack([crate, wall]) / 0.2
    x["weight"], x["mismatches"] = rng.uniform(0.05, 1.5, 150), rng.integers(0, 7, 150)
    x["label"] = rng.choice(np.unique(z["label"]), 150)
    before = x["weight"].copy()

    weights, births = transcription(x, z, scan.sensor.origin, settings.occupancy)
    after, born = updated(x, labels, scan, z, settings)

    assert (weights > 1.5 * before).any() and (weights < 0.5 * before).any()
    np.testing.assert_allclose(after, weights, rtol=1e-3)
    np.testing.assert_allclose(born, births, rtol=1e-3)


def test_pairs_that_are_not_kept_are_found_again(monkeypatch):
    monkeypatch.setattr(gating, "_BATCH", 50)
    monkeypatch.setattr(gating, "_KEPT_PAIRS", 20)
    test_weights_follow_the_paper("camera", "collective", 0.003)


def test_a_particle_in_free_space_is_missed_and_a_hidden_one_is_left_alone():
    settings = settings_with()
    labels, scan, measurements = prepare(settings, look(0, [NEAR_WALL]))
    x = np.zeros(3, PARTICLE)
    positions(x)[:] = np.array([[5, 0, 1.4], [9, 0, 1.4], [-5, 0, 1.4]]) / 0.2
    x["weight"] = 1
    after, _ = updated(x, labels, scan, measurements, settings)
    assert after == pytest.approx([1 - settings.occupancy.detection_probability, 1, 1])


def test_measurements_are_the_means_of_their_cells():
    frame = look(0, [NEAR_WALL])
    z = prepare(settings_with(), frame)[2]
    points = surface_points(frame)[np.isfinite(frame.depth_m)]
    assert z["points"].sum() == len(points)
    assert len(cells(positions(z), 1) ^ cells(points)) < 0.01 * len(z)
    assert np.average(positions(z), 0, z["points"]) * 0.2 == pytest.approx(points.mean(0), abs=1e-4)


def crowd(seed, count, labels):
    rng = np.random.default_rng(seed)
    x = np.zeros(count, PARTICLE)
    positions(x)[:] = rng.uniform(-1, 1, (count, 3))
    x["weight"], x["label"] = rng.uniform(0.05, 1, count), rng.integers(2, 2 + labels, count)
    return x, holding(x)


def members(particles, voxel):
    rows, row = [], voxel["first"]
    while row != NONE:
        rows, row = [*rows, row], particles.records["next"][row]
    return particles.records[rows]


@given(st.integers(0, 1000), st.integers(1, 400), st.integers(1, 12))
def test_resampling_keeps_each_voxels_weight_and_bounds_its_particles(seed, count, labels):
    x, particles = crowd(seed, count, labels)
    particles.resample(np.ones(2 + labels, bool))
    used = particles.voxels.records["first"] != NONE
    voxels, states = particles.voxels.records[used], particles.voxels.states[used]
    assert len(voxels) == len(cells(positions(x), 1))
    for voxel, cell, state in zip(voxels, positions(voxels), states, strict=True):
        inside, after = x[(np.floor(positions(x)) == cell).all(1)], members(particles, voxel)
        assert 1 <= len(after) <= 8
        assert after["weight"].sum() == pytest.approx(inside["weight"].sum(), rel=1e-4)
        assert (state == STATIC) == (inside["weight"].sum() >= 0.25)  # (22)
        if labels <= 8 and state == STATIC:
            assert voxel["label"] == np.bincount(inside["label"], inside["weight"]).argmax()  # (21)


def test_prediction_moves_each_particle_with_its_object():
    (x, particles), static = crowd(0, 12, 3), np.ones(5, bool)
    particles.resample(static)
    motion = planar_pose(3, -1, 0.4, 0.2)
    particles.predict(static, {3: motion[:3]}, expired=[4], step_ms=100, source=Source())
    moved = np.where(x["label"][:, None] == 3, transform_points(motion, positions(x)), positions(x))
    np.testing.assert_allclose(positions(particles.records), moved, atol=1e-6)  # (14)
    assert set(x["label"]) == {2, 3, 4}
    assert np.array_equal(particles.records["weight"] == 0, x["label"] == 4)


def test_each_particle_stays_filed_under_its_voxel_through_births_moves_and_deaths():
    rng, static = np.random.default_rng(0), np.ones(6, bool)
    _, particles = crowd(0, 300, 4)
    for step in range(30):
        in_use = particles.resample(static)
        alive = np.flatnonzero(np.isfinite(particles.points[0]))
        records, voxels = particles.records[alive], particles.voxels.records
        used = voxels[voxels["first"] != NONE]
        assert len(particles) == len(alive) == sum(len(members(particles, v)) for v in used)
        assert len(used) == len(cells(positions(records), 1))
        assert np.array_equal(positions(records), particles.points[:, alive].T)
        assert np.array_equal(np.floor(positions(records)), positions(voxels[records["voxel"]]))
        assert set(np.flatnonzero(in_use[2:]) + 2) == set(records["label"])

        motions = {2 + step % 4: planar_pose(*rng.normal(0, 2, 3), 0.3)[:3]}
        expired = [2 + step // 3 % 4] * (step % 3 == 0)
        particles.refile(particles.predict(static, motions, expired, 100, Source()), BOX)
        if step % 7 == 6:
            particles.shift(np.array([3, -2, 1]))
        particles.add(crowd(step, 20, 2)[0], Source(), BOX)


@pytest.mark.parametrize("noise_per_m2", [0.0, 0.01])
@pytest.mark.parametrize("widening", [1.0, 2.0])
def test_gating_finds_the_pairs_that_a_full_search_does(noise_per_m2, widening):
    _, scan, z = prepare(settings_with(noise_per_m2=noise_per_m2), look(0, [NEAR_WALL, CRATE]))
    rng, z, x = np.random.default_rng(0), z[::20].copy(), np.zeros(1500, PARTICLE)
    positions(x)[:] = rng.choice(positions(z), len(x)) + rng.normal(0, 0.6, (len(x), 3))
    index = gating.PointIndex(positions(x).T.copy(), np.arange(len(x)), 3.0, widening)
    bounds, rows, closeness = index.pairs(z)
    found = np.zeros((len(x), len(z)))
    found[rows, np.arange(len(z)).repeat(np.diff(bounds))] = closeness
    squared = gaussians(x, z, scan.sensor.origin)[1] / widening**2
    clear = np.abs(squared - GATE**2) > 0.01
    assert len(rows) == np.count_nonzero(found) > 300
    expected = np.exp(-squared / 2) * (squared < GATE**2)
    np.testing.assert_allclose(found[clear], expected[clear], rtol=1e-3)
