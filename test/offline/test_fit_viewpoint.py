"""`fit-viewpoint` on a recording whose detector is surer from in front."""

import numpy as np
import pytest

from semantic_mapping.core.geometry import invert, planar_pose, quaternion_of
from semantic_mapping.offline.viewpoint import learn_viewpoint_model
from semantic_mapping.places.objects.viewpoint import ViewpointModel
from semantic_mapping.settings import Settings
from semantic_mapping.simulation.recorder import Recorder


class DetectionRecorder(Recorder):
    def chair(self, base_T_chair, score):
        make = self._make
        pose = make(
            "geometry_msgs/msg/Pose",
            make("geometry_msgs/msg/Point", *base_T_chair[:3, 3]),
            make("geometry_msgs/msg/Quaternion", *quaternion_of(base_T_chair)),
        )
        results = [
            make(
                "vision_msgs/msg/ObjectHypothesisWithPose",
                make("vision_msgs/msg/ObjectHypothesis", name, value),
                make("geometry_msgs/msg/PoseWithCovariance", pose, np.zeros(36)),
            )
            for name, value in (("chair", score), ("bench", 1 - score))
        ]
        box = make(
            "vision_msgs/msg/BoundingBox3D", pose, make("geometry_msgs/msg/Vector3", 1, 1, 1)
        )
        chair = self._stamped("vision_msgs/msg/Detection3D", "base_link", results, box, "")
        self._write(
            "/detections", self._stamped("vision_msgs/msg/Detection3DArray", "base_link", [chair])
        )


@pytest.mark.slow
def test_the_model_learns_the_sure_and_the_unsure_side(tmp_path):
    with DetectionRecorder(tmp_path / "bag", 10**18) as bag:
        for angle in np.linspace(0.01, 4 * np.pi, 300):
            odom_T_base = planar_pose(4 * np.cos(angle), 4 * np.sin(angle), angle + np.pi)
            bag.transform("/tf", "odom", "base_link", odom_T_base)
            bag.chair(invert(odom_T_base), 0.75 + 0.2 * np.cos(angle))
            bag.stamp_ns += 2 * 10**8
    learn_viewpoint_model(tmp_path / "bag", Settings(), lambda *_: None).save(tmp_path / "m.json")
    model = ViewpointModel.load(tmp_path / "m.json")
    around = model.classes["chair"].means[:, model.score_names.index("chair")]
    np.testing.assert_allclose(around[[0, len(around) // 2]], [0.95, 0.55], atol=0.03)
