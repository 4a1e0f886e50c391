"""Each kind of model labels a bag, and a model that cannot is refused with the reason."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from benchmarks.scenes import field_cases as room
from semantic_mapping.core.datatypes import Frame
from semantic_mapping.errors import InputError, SettingsError
from semantic_mapping.ingest.topics import roles_by_topic
from semantic_mapping.offline.bags.bag import Bag
from semantic_mapping.offline.bags.labelling import add_network
from semantic_mapping.offline.inputs import choose_inputs
from semantic_mapping.pipeline.front_end import FrontEnd
from semantic_mapping.segmentation.network import Network
from semantic_mapping.settings import load_settings

IMAGE = np.random.default_rng(0).integers(0, 255, (120, 160, 3), np.uint8)


def settings_for(model, **more):
    return load_settings(overrides={f"network.{k}": v for k, v in {"model": model, **more}.items()})


def write_bag(folder, colour):
    """The room, with labels of its own that the network's must replace."""
    bag = room.Bag()
    room.clean(bag)
    for t in room.frame_times() if colour else ():
        bag.image("/camera/color/image_raw", t, IMAGE, "rgb8")
    bag.save(folder)
    return folder / "bag"


def test_boxes_are_in_the_images_own_pixels(tiny):
    (box,) = Network(settings_for(tiny("detection"), image_size=96)).label(IMAGE).boxes
    assert (box.left, box.top, box.right, box.bottom) == pytest.approx((60, 30, 100, 90), abs=0.1)
    assert box.scores == {"chair": pytest.approx(1, abs=0.01)}
    assert Network(settings_for(tiny("detection"), min_score=1)).label(IMAGE).boxes == []


@pytest.mark.parametrize(
    ("kind", "name", "is_thing"),
    [
        ("detection", "chair", True),
        ("semantic", "floor", False),
        ("instance", "chair", True),
        ("panoptic", "wall", False),
    ],
)
def test_a_bag_takes_the_networks_labels_at_the_rate(tiny, tmp_path, kind, name, is_thing):
    with Bag(write_bag(tmp_path, colour=True)) as bag:
        settings = add_network(bag, settings_for(tiny(kind), rate_hz=5))
        topics, outputs, stamps = choose_inputs(bag, settings), [], set()
        ingest, roles = FrontEnd(settings, topics), roles_by_topic(topics)
        for topic, log_ns, message in bag.messages(roles):
            ingest.push(roles[topic][0], message)
            outputs += ingest.step()
            stamps |= {log_ns} if topic.startswith("/network") else set()
    frames = [x for x in outputs + ingest.finish() if isinstance(x, Frame)]
    assert len(frames) == 25 and len(stamps) == 13 and not ingest.problems
    names = {x.class_names[i] for x in frames for i in np.unique(x.class_ids) if i < 65535}
    assert names == {name} and any(x.objects for x in frames) == is_thing


def test_rt_detr_takes_any_size_and_unnamed_classes_are_reported(tiny, caplog):
    boxes = Network(settings_for(tiny("rt_detr"), image_size=100)).label(IMAGE).boxes
    assert boxes[0].scores == pytest.approx({"LABEL_1": 1, "LABEL_2": 0.5}, abs=0.01)
    assert "does not name 3 of its classes" in caplog.text
    named = load_settings(overrides={"network.model": tiny("rt_detr"), "classes.preset": "coco"})
    assert Network(named).names == {0: "person", 1: "bicycle", 2: "car"}


@pytest.mark.parametrize(("kind", "gives_instances"), [("eomt", True), ("eomt_split", False)])
def test_eomt_labels_an_image(tiny, kind, gives_instances):
    labels = Network(settings_for(tiny(kind))).label(IMAGE)
    assert labels.class_ids.shape == IMAGE.shape[:2] and (labels.class_ids == 1).all()
    assert (labels.instance_ids is not None) == gives_instances


def segments(network, *masks):
    """What the network makes of confident chair queries with these masks."""
    outputs = {
        "class_queries_logits": torch.tensor([[[0, 9.0, 0, 0]] * len(masks)]),
        "masks_queries_logits": torch.tensor(np.where(masks, 9.0, -9.0))[None],
    }
    return network._segments(outputs, masks[0].shape)


def test_masks_leave_the_background_and_part_what_a_semantic_model_joins(tiny, tmp_path):
    left, right, third = np.zeros((3, 20, 30), bool)
    left[5:10, 2:8], right[5:10, 20:28], third[15:, 10:15] = True, True, True
    network = Network(settings_for(str(shutil.copytree(tiny("instance"), tmp_path / "model"))))
    labels = segments(network, left | right)
    assert np.array_equal(labels.class_ids == 1, left | right)
    assert len(np.unique(labels.instance_ids[left | right])) == 2
    # Two masks of one class show an instance model, whose objects may be occluded in the middle.
    ids = segments(network, left | right, third).instance_ids
    assert (ids[left | right] == 1).all() and (ids[third] == 2).all()


def test_words_are_refused_by_a_model_with_fixed_classes(tiny):
    with pytest.raises(SettingsError, match="zero-shot"):
        Network(settings_for(tiny("detection"), classes="pallet"))


def test_a_bag_without_colour_is_refused(tiny, tmp_path):
    with Bag(write_bag(tmp_path, colour=False)) as bag, pytest.raises(InputError, match="colour"):
        add_network(bag, settings_for(tiny("semantic")))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"architectures": ["SegformerForImageClassification"]}, "Choose a model for"),
        ({"depths": [2, 1, 1, 1]}, "lacks .* of its weights"),
        ({"model_type": "unheard_of"}, "could not be loaded"),
    ],
)
def test_unusable_models_are_refused(tiny, tmp_path, change, said):
    config = Path(shutil.copytree(tiny("semantic"), tmp_path / "model"), "config.json")
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(SettingsError, match=said):
        Network(settings_for(str(config.parent)))


def test_a_missing_folder_or_device_is_named(tiny, tmp_path):
    with pytest.raises(SettingsError, match="is no folder"):
        Network(settings_for(str(tmp_path / "absent")))
    with pytest.raises(SettingsError, match=r"network\.device"):
        Network(settings_for(tiny("semantic"), device="cuda:99"))
