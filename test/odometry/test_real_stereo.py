"""Scan matching on a real recording."""

import pytest

from semantic_mapping.core.datatypes import Frame, Refinement
from semantic_mapping.ingest.topics import roles_by_topic
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.settings import Settings


@pytest.mark.slow
def test_kittis_stereo_depth_does_not_bend_its_good_poses(shared):
    kinds = []
    with Bag(shared / "data" / "kitti_0003" / "bag") as bag:
        topics = choose_inputs(bag, Settings())
        ingest, roles = FrontEnd(Settings(), topics), roles_by_topic(topics)
        for topic, _, message in bag.messages(list(roles)):
            for role in roles[topic]:
                ingest.push(role, message, topic=topic)
                kinds += map(type, ingest.step())
    assert kinds.count(Frame) > 50
    assert ingest.poses.drift is not None and Refinement not in kinds
