"""Loops closed by shape alone, in a ring of simulated corridors."""

import numpy as np
import pytest

from benchmarks.places import corridors
from semantic_mapping.core.datatypes import Odometry
from semantic_mapping.core.geometry import angle_of, invert, planar_pose
from semantic_mapping.landmarks.slam import ObjectSlam
from semantic_mapping.places.shape.loops import LoopCloser
from semantic_mapping.places.shape.recognition import Recogniser
from semantic_mapping.places.shape.surface import Surface
from semantic_mapping.settings import Settings
from semantic_mapping.static_map.saved import saved_voxels


@pytest.mark.slow
def test_a_loop_closes_with_no_objects_and_only_where_the_robot_has_been():
    slam, loops, truths, closed = ObjectSlam(Settings()), LoopCloser(Settings()), {}, []
    wheels = corridors.Wheels(slip=planar_pose(0.004, 0, 0.0005))
    for submap, truth in corridors.submaps(3, np.arange(0, corridors.LAP_M + 14, 0.4), wheels):
        truths[submap.stamp_ns] = truth
        slam.add_odometry(Odometry(submap.stamp_ns, submap.odom_T_base))
        if loops.add(submap) and (loop := loops.close(slam.corrections())):
            error = invert(loop.reference_T_base) @ invert(truths[loop.earlier.stamp_ns]) @ truth
            assert np.linalg.norm(error[:3, 3]) < 0.15 and angle_of(error) < 0.02
            closed.append(slam.constrain(loop))
    assert sum(closed) >= 2
    assert np.linalg.norm((submap.odom_T_base - truth)[:3, 3]) > 0.8
    assert np.linalg.norm((slam.map_T_odom @ submap.odom_T_base - truth)[:3, 3]) < 0.2


def test_a_plain_corridor_fixes_the_pose_across_it_but_not_along_it():
    plain = [corridors.office.block(0, (-20, 20), sides, (0, 2.6)) for sides in ((1, 2), (-2, -1))]
    boxes = [*corridors.building(0)[:2], *plain]
    voxels = saved_voxels(corridors.saved_map(boxes, np.arange(1, 12, 0.4))["static_map"])
    ((submap, truth),) = corridors.submaps(boxes, np.arange(4, 6.1, 0.2))
    recogniser = Recogniser(Settings(), Surface(voxels.centres, 0.1))
    fit = recogniser.check([submap], planar_pose(0.3, 0.2, 0) @ truth)
    assert recogniser.confirms(fit) and not fit.is_constrained
    assert (fit.target_T_base - truth)[:2, 3] == pytest.approx([0.3, 0], abs=0.04)
    along = np.r_[0, 0, 0, truth[0, :3]]
    assert along @ fit.information @ along < 1 and fit.information[4, 4] > 1000
