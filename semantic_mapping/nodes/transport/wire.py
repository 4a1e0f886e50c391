"""The stages' data as bytes, for the private topics between nodes.

A packet is compressed MessagePack. Only the dataclasses of
`datatypes` can be built from one, so unlike a pickle it cannot run code.
"""

import dataclasses
from typing import Any

import msgpack
import numpy as np
import zstandard

from semantic_mapping import __version__
from semantic_mapping.core import datatypes, shapes
from semantic_mapping.core.datatypes import (
    Continuity,
    Frame,
    Odometry,
    Refinement,
    View,
)
from semantic_mapping.core.geometry import Array
from semantic_mapping.errors import InputError
from semantic_mapping.maps.annotations import Clearing, Region, Zones
from semantic_mapping.pipeline.corrections import CorrectionUpdate


@dataclasses.dataclass
class Run:
    """One mapping run, as ingest announces it. Each node fetches its `sections` apart."""

    id: str
    continuity: Continuity = dataclasses.field(default_factory=Continuity)
    odom_frame: str = ""  # as the robot's messages name them
    base_frame: str = ""
    launch_map_path: str = ""  # as ingest was started, whatever was loaded since
    map_path: str = ""
    sections: dict[str, bytes] = dataclasses.field(default_factory=dict)
    checksums: dict[str, int] = dataclasses.field(default_factory=dict)  # of those
    replaces: tuple[str, ...] = ()  # ids of the runs that nodes are to leave for this one
    sizes: dict[str, float] = dataclasses.field(default_factory=dict)  # of the maps, by setting
    # Only in echoes:
    last_odometry: Odometry | None = None  # the landmark node's, without the refinement
    refinement: Refinement | None = None


@dataclasses.dataclass
class LastPose:
    """Where a landmark node that has no autosave stood in the saved map."""

    odometry: Odometry
    map_T_odom: Array


_TYPES: dict[str, Any] = {
    **{
        name: kind
        for name, kind in (vars(datatypes) | vars(shapes)).items()
        if dataclasses.is_dataclass(kind)
    },
    **{kind.__name__: kind for kind in (Clearing, Region, Zones)},
    "Run": Run,
    "LastPose": LastPose,
    "CorrectionUpdate": CorrectionUpdate,
}
_TAG = 0  # not text, so that no class name can be taken for it
_COLOUR_WIDTH = 320  # enough to colour voxels


def encode(value: Any) -> bytes:
    return zstandard.compress(_pack(__version__) + _pack(value), 1)


def decode(data: Any) -> Any:
    try:
        packed = zstandard.decompress(data)
        if not packed.startswith(ours := _pack(__version__)):
            raise InputError(f"A node of another release is running beside {__version__}.")
        return _unpack(memoryview(packed)[len(ours) :])
    except (zstandard.ZstdError, msgpack.UnpackException, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Unreadable packet on a private topic: {error}. Run one release on every computer."
        ) from None


def _pack(value: Any) -> bytes:
    return msgpack.packb(value, default=_as_tagged, strict_types=True)


def _unpack(data: memoryview) -> Any:
    return msgpack.unpackb(data, object_hook=_from_tagged, strict_map_key=False)


def _as_tagged(value: Any) -> Any:
    """What MessagePack has no type for, as a map with the type's name under `_TAG`."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {
            _TAG: "array",
            "dtype": value.dtype.str,
            "shape": [*value.shape],
            "data": value.tobytes(),
        }
    if isinstance(value, tuple):
        return {_TAG: "tuple", "items": [*value]}
    fields = vars(_shrink(value) if isinstance(value, Frame) else value)
    if isinstance(value, View):
        fields = fields | {"depth_m": _upper_halves(value.depth_m)}
    return {_TAG: type(value).__name__, **fields}


def _from_tagged(fields: dict[Any, Any]) -> Any:
    tag = fields.pop(_TAG, None)
    if tag == "array":
        # A copy is aligned and writable, as the kernels were compiled to expect.
        return np.frombuffer(fields["data"], fields["dtype"]).reshape(fields["shape"]).copy()
    if tag == "tuple":
        return tuple(fields["items"])
    if tag == "Frame" and fields["depth_m"] is not None:
        from semantic_mapping.nodes.transport import depth_codec

        depth_m = fields["depth_m"] = depth_codec.expand(*fields["depth_m"])
        for name in ("class_ids", "instance_ids"):
            fields[name] = np.repeat(*fields[name]).reshape(depth_m.shape)
    if tag == "View":
        fields["depth_m"] = (fields["depth_m"].astype(np.uint32) << 16).view(np.float32)
    return fields if tag is None else _TYPES[tag](**fields)


def _shrink(frame: Frame) -> Frame:
    if frame.depth_m is None:
        return frame
    from semantic_mapping.nodes.transport import depth_codec  # most nodes are spared Numba

    colour = frame.colour
    if colour is not None:
        step = max(colour.shape[1] // _COLOUR_WIDTH, 1)
        colour = colour[step // 2 :: step].take(np.arange(step // 2, colour.shape[1], step), 1)
    labels = {name: _runs(getattr(frame, name)) for name in ("class_ids", "instance_ids")}
    packed: Any = depth_codec.pack(frame.depth_m)
    return dataclasses.replace(frame, depth_m=packed, colour=colour, **labels)


def _runs(image: Array) -> Any:
    """Each run of equal pixels, as its value and its length."""
    pixels = image.ravel()
    ends = np.append(np.flatnonzero(pixels[1:] != pixels[:-1]), len(pixels) - 1)
    return pixels[ends], np.diff(ends, prepend=-1).astype(np.uint32)


def _upper_halves(depth_m: Array) -> Array:
    """Floats rounded to 0.4%: ample for occlusion, and ingest keeps thousands of these images."""
    return ((depth_m.astype(np.float32).view(np.uint32) + 0x8000) >> 16).astype(np.uint16)
