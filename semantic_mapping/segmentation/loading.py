"""Loading a model and its image processor, from the Hugging Face hub or a folder."""

import importlib.util
import re
from typing import Any

from semantic_mapping.core.paths import user_path
from semantic_mapping.errors import SettingsError

_PACKAGES = ("torch", "transformers", "PIL")
_HEADS = re.compile("For(ObjectDetection|(Semantic|Instance|Universal|)Segmentation)$")
_ZERO_SHOT = ("owlvit", "owlv2")
_RESNET_DEPTHS = {"resnet50": [3, 4, 6, 3], "resnet101": [3, 4, 23, 3]}


def load(name: str, device: str) -> tuple[Any, Any]:
    """The model, ready on its device, and its processor. No code of the model's own is run."""
    if missing := [x for x in _PACKAGES if importlib.util.find_spec(x) is None]:
        raise SettingsError(
            f"The network needs {', '.join(missing)}. In the project's folder, run: "
            "pip install '.[network]'"
        )
    import huggingface_hub.utils
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    huggingface_hub.utils.enable_progress_bars()  # a download keeps its bar
    folder = user_path(name)
    if not folder.is_dir() and (name.startswith(("/", ".", "~")) or folder.exists()):
        raise SettingsError(f"The network '{name}' is no folder. Name the one with config.json.")
    source = str(folder) if folder.is_dir() else name
    try:
        config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
        architecture = (config.architectures or [config.model_type])[0]
        if not _HEADS.search(architecture):
            raise SettingsError(
                f"The network '{name}' is a {architecture}. Choose a model for object detection "
                "or segmentation, such as facebook/detr-resnet-50."
            )
        renames = _without_timm(config)
        model, report = getattr(transformers, architecture).from_pretrained(
            source, config=config, key_mapping=renames, output_loading_info=True
        )
        processor = transformers.AutoImageProcessor.from_pretrained(source, trust_remote_code=False)
    except (OSError, ValueError, ImportError, AttributeError, RuntimeError) as error:
        raise SettingsError(
            f"The network '{name}' could not be loaded. Check its name and the connection, or "
            f"give a folder that save_pretrained wrote. The cause: {in_short(error)}"
        ) from None
    if missing := sorted(report["missing_keys"]):  # transformers would fill them at random
        raise SettingsError(
            f"The network '{name}' lacks {len(missing)} of its weights, such as {missing[0]}. "
            "Choose a trained model."
        )
    return _on_device(model.eval(), device), processor


def prompts(name: str, model: Any, words: list[str]) -> dict[str, Any]:
    """A zero-shot detector's text input for these classes; empty for any other model."""
    if model.config.model_type not in _ZERO_SHOT:
        if words:
            raise SettingsError(
                f"The network '{name}' has fixed classes, so it cannot be asked for "
                f"{', '.join(words)}. Choose a zero-shot detector, such as "
                "google/owlvit-base-patch32, or leave network.classes empty."
            )
        return {}
    if not words:
        raise SettingsError(
            f"The network '{name}' finds what it is asked for. Name the classes, as with "
            "--classes pallet,door or classes:=pallet,door (the setting network.classes)."
        )
    import transformers

    try:
        tokenizer = transformers.AutoTokenizer.from_pretrained(model.name_or_path)
    except (OSError, ValueError) as error:
        raise SettingsError(f"The network '{name}' has no tokenizer: {in_short(error)}") from None
    texts = [f"a photo of a {word.replace('_', ' ')}" for word in words]
    length = model.config.text_config.max_position_embeddings
    options = {"padding": "max_length", "truncation": True, "max_length": length}
    return dict(tokenizer(texts, return_tensors="pt", **options).to(model.device))


def in_short(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


def _on_device(model: Any, device: str) -> Any:
    import torch

    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return model.to(device, torch.float32)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise SettingsError(
            f"The network cannot run on '{device}' ({in_short(error)}). Set network.device to cpu."
        ) from None


def _without_timm(config: Any) -> dict[str, str] | None:
    """Replace a DETR's timm ResNet by transformers' own, and return the weight renames.

    The two are the same network, and timm needs a torchvision built for the exact torch installed,
    which a Jetson or a CPU-only machine often lacks.
    """
    import transformers

    backbone = getattr(config, "backbone_config", None)
    depths = _RESNET_DEPTHS.get(getattr(backbone, "backbone", ""))
    if not depths or getattr(config, "dilation", False):
        return None
    assert backbone is not None
    config.backbone_config = transformers.ResNetConfig(
        depths=depths, out_indices=list(backbone.out_indices)
    )
    parts = {"conv": "convolution", "bn": "normalization"}
    renames = {
        rf"\.model\.{old}1\.": f".model.embedder.embedder.{new}." for old, new in parts.items()
    }
    for stage in range(4):
        block, own = rf"\.layer{stage + 1}\.(\d+)\.", rf".encoder.stages.{stage}.layers.\1."
        for index, (old, new) in enumerate(parts.items()):
            renames[rf"{block}downsample\.{index}\."] = f"{own}shortcut.{new}."
            renames |= {rf"{block}{old}{k + 1}\.": f"{own}layer.{k}.{new}." for k in range(3)}
    return renames
