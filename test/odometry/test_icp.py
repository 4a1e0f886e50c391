"""The parts of scan matching that others build on."""

import numpy as np
import pytest
from registration_scenes import CAMERA, CORRIDOR, ROOM, view

from semantic_mapping.core.geometry import planar_pose
from semantic_mapping.odometry.icp import _gate, align, motion_between, moved
from semantic_mapping.odometry.plane_kernels import RESIDUAL
from semantic_mapping.odometry.plane_map import PlaneMap, points_with_normals
from semantic_mapping.odometry.samples import sample_frame


def samples_at(pose, blocks, k=0):
    scan = view(k, pose, blocks, width=160)
    return sample_frame(scan.frame, scan.base_T_sensor, CAMERA)


def test_normals_face_the_sensor():
    points, normals = points_with_normals(samples_at(np.eye(4), CORRIDOR))
    left = (points[:, 1] > 1) & (points[:, 2] > 0.5) & (points[:, 2] < 2.5)
    assert left.sum() > 100
    assert np.median(normals[left], axis=0) == pytest.approx([0, -1, 0], abs=0.03)


def test_a_rough_guess_converges():
    planes, true = PlaneMap(), planar_pose(0.4, 0.1, 0.1)
    planes.add(samples_at(np.eye(4), ROOM), np.eye(4))
    guess = moved(true, np.array([0.03, -0.04, 0.1, 0.2, -0.15, 0.1]))
    found = align(planes, samples_at(true, ROOM, 1), guess, 0.1**2 * np.eye(6))
    assert np.abs(motion_between(true, found.map_T_base)).max() < 0.01
    assert found.inlier_share > 0.8


def test_noisy_normals_give_no_information_along_a_corridor():
    planes, map_T_base = PlaneMap(), planar_pose(3, 4, 1.0)
    planes.add(samples_at(np.eye(4), CORRIDOR), map_T_base)
    found = align(planes, samples_at(np.eye(4), CORRIDOR, 1), map_T_base, 0.01**2 * np.eye(6))
    along, across = found.information_base.diagonal()[3:5]
    assert along < 1e-3 * across


def test_the_map_forgets_what_it_has_not_seen_for_long():
    planes, samples = PlaneMap(memory=10.0), samples_at(np.eye(4), ROOM)
    for step in range(20):
        planes.add(samples, planar_pose(100.0 * step, 0, 0), now=float(step))
    assert planes.pair(samples, np.eye(4))[1] == 0
    assert planes.pair(samples, planar_pose(1200, 0, 0))[1] == len(samples)


def test_planes_stay_exact_when_the_map_is_anchored_anew():
    planes, samples, far = PlaneMap(), samples_at(np.eye(4), ROOM), planar_pose(4e5, 5e6, 0)
    planes.add(samples, far)
    before = planes.pair(samples, far)[0]
    for step in range(1, 9):  # each time that the table grows, it is anchored at that pose
        planes.add(samples, far @ planar_pose(40.0 * step, 9, 1))
    assert len(before) > 0.9 * len(samples) and np.median(np.abs(before[:, RESIDUAL])) < 0.005
    assert planes.pair(samples, far)[0] == pytest.approx(before, abs=1e-5)


def test_a_bump_that_the_odometry_missed_is_not_taken_for_a_shift():
    """Height and distance are equally well fixed against the prior, so their axes could mix."""
    sigmas = np.array([1e-3, 1e-3, 0.02, 0.05, 0.02, 0.003])
    white = np.diag([50.0, 60, 70, 10, 80, 10])
    white[3, 5] = white[5, 3] = 0.1
    information = white / np.outer(sigmas, sigmas)
    gradient = information @ [0, 0, 0, 0, 0, 0.018]
    information, gradient, _ = _gate(information, gradient, np.diag(sigmas))
    step = np.linalg.solve(information + np.diag(sigmas**-2), gradient)
    assert np.abs(step[3:]).max() < 0.005
