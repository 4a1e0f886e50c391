"""The matcher's error over stretches of its path, against the variance that it states."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.figures.scenes import script
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.ingest.topics import roles_by_topic
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs, with_pose_source
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import Settings

STRETCH_M = 4.0


def matched(scene):
    """Each frame's time, pose and drift."""
    rows, drifts = [], {}
    with Bag(scene / "bag") as bag:
        topics = choose_inputs(bag, Settings())
        front_end = FrontEnd(with_pose_source(bag, topics, Settings())[0], topics)
        roles = roles_by_topic(topics)
        for topic, _, message in bag.messages(list(roles)):
            for role in roles[topic]:
                front_end.push(role, message, topic=topic)
            for item in front_end.step():
                if getattr(item, "drift", None) is not None:
                    drifts[item.stamp_ns] = item.drift
                if isinstance(item, Frame):
                    rows.append((item.stamp_ns, item.odom_T_base))
    times_s, poses = np.array([row[0] for row in rows]) / 1e9, np.array([row[1] for row in rows])
    known_s, values = np.array(sorted(drifts)) / 1e9, np.array([drifts[k] for k in sorted(drifts)])
    return times_s, poses, np.column_stack([np.interp(times_s, known_s, x) for x in values.T])


def nees(scene):
    """Of horizontal position and of heading, for each degree of freedom."""
    times_s, poses, drift = matched(scene)
    truth = np.loadtxt(scene / "truth.tum")
    truth = truth[np.unique(truth[:, 0], return_index=True)[1]]
    true, true_turns, known = script("score_building").poses_at(truth, times_s)
    true, true_turns, poses, drift = true[known], true_turns[known], poses[known], drift[known]
    ours, turns = poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3])
    steps = np.linalg.norm(np.diff(true, axis=0), axis=1)
    travel = np.r_[0, np.cumsum(steps + (true_turns[:-1].inv() * true_turns[1:]).magnitude())]
    ratios = []
    for i, j in enumerate(np.searchsorted(travel, travel + STRETCH_M)):
        if j < len(true):
            ours_R_true = turns[i] * true_turns[i].inv()
            error = (ours[j] - ours[i] - ours_R_true.apply(true[j] - true[i]))[:2]
            error_rad = (turns[j] * (ours_R_true * true_turns[j]).inv()).as_rotvec()[2]
            position, heading = drift[j] - drift[i]
            levers_m2 = np.square(ours[i + 1 : j + 1, :2] - ours[j, :2]).sum(1)
            swung = np.diff(drift[i : j + 1, 1]) @ levers_m2
            ratios.append((error @ error / (2 * position + swung), error_rad**2 / heading))
    return np.mean(ratios, axis=0)
