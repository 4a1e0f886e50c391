"""Tiny models, made here. Their last layers are set by hand, so that their answers are known."""

import importlib.util
import os

import pytest

# `make test-network` forbids leaving these out.
if not importlib.util.find_spec("torch") and not os.environ.get("SEMANTIC_MAPPING_REQUIRE_NETWORK"):
    collect_ignore_glob = ["test_*.py"]

NAMES = {"id2label": {0: "wall", 1: "chair, seat", 2: "floor"}}


def answer(layer, *bias):
    layer.weight.data.zero_()
    layer.bias.data = layer.bias.data.new_tensor(bias)


def make_model(kind):
    import transformers as hf

    resnet = hf.ResNetConfig(
        embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_indices=[1, 2, 3, 4]
    )
    layers = {"encoder_layers": 1, "decoder_layers": 2, "num_queries": 1, "backbone_config": resnet}
    edges = {"size": {"shortest_edge": 64, "longest_edge": 128}}
    if kind == "semantic":
        config = hf.SegformerConfig(
            hidden_sizes=[8] * 4, num_attention_heads=[1] * 4, depths=[1] * 4, **NAMES
        )
        model = hf.SegformerForSemanticSegmentation(config)
        answer(model.decode_head.classifier, 0, 0, 9)
        return model, hf.SegformerImageProcessor(size={"height": 64, "width": 64})
    if kind == "detection":
        model = hf.DetrForObjectDetection(hf.DetrConfig(d_model=32, **layers, **NAMES))
        answer(model.class_labels_classifier, 0, 9, 0, 0)
        answer(model.bbox_predictor.layers[-1], 0, 0, -1.0986, 0)  # centred, 1/4 wide, 1/2 high
        return model, hf.DetrImageProcessor(**edges)
    if kind == "panoptic":
        model = hf.DetrForSegmentation(hf.DetrConfig(d_model=128, **layers, **NAMES))
        answer(model.detr.class_labels_classifier, 9, 0, 0, 0)
        answer([x for x in model.mask_head.modules() if hasattr(x, "kernel_size")][-1], 9)
        return model, hf.DetrImageProcessor(**edges)
    if kind == "rt_detr":
        backbone = hf.RTDetrResNetConfig(
            embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_indices=[2, 3, 4]
        )
        layers |= {"backbone_config": backbone, "encoder_in_channels": [8] * 3, "num_queries": 2}
        model = hf.RTDetrForObjectDetection(hf.RTDetrConfig(**layers, num_labels=3))
        for head in model.model.decoder.class_embed:
            answer(head, -9, 9, 0)
        return model, hf.RTDetrImageProcessor(size={"height": 64, "width": 64})
    if kind.startswith("eomt"):
        sizes = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 1}
        sizes |= {"image_size": 64, "num_blocks": 1, "num_queries": 1}
        model = hf.EomtForUniversalSegmentation(hf.EomtConfig(**sizes, **NAMES))
        answer(model.class_predictor, 0, 9, 0, 0)
        answer(model.mask_head.fc3, *[1] * 16)
        answer(model.upscale_block.block[-1].layernorm2d, *[1] * 16)
        is_split = kind == "eomt_split"
        size = {"shortest_edge": 64, "longest_edge": None if is_split else 64}
        return model, hf.EomtImageProcessor(size=size, do_split_image=is_split, do_pad=not is_split)
    sizes = {"feature_size": 32, "mask_feature_size": 32, "hidden_dim": 32}
    model = hf.Mask2FormerForUniversalSegmentation(hf.Mask2FormerConfig(**sizes, **layers, **NAMES))
    answer(model.class_predictor, 0, 9, 0, 0)
    answer(model.model.pixel_level_module.decoder.mask_projection, *[1] * 32)
    embedder = model.model.transformer_module.decoder.mask_predictor.mask_embedder
    answer([x for x in embedder.modules() if hasattr(x, "in_features")][-1], *[1] * 32)
    return model, hf.Mask2FormerImageProcessor(**edges)


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The folder of a detection, semantic, instance or panoptic model."""
    root = tmp_path_factory.mktemp("models")

    def folder_of(kind):
        if not (root / kind).exists():
            for part in make_model(kind):
                part.save_pretrained(root / kind)
        return str(root / kind)

    return folder_of
