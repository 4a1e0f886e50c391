"""Messages that hold other messages: the transports' compressed forms, and RealSense's RGBD."""

import struct
import zlib
from types import SimpleNamespace
from typing import Any

import zstandard

from semantic_mapping.ingest.refusals import Refusal
from semantic_mapping.ingest.topics import Role

_MOST_BYTES = 2**29
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_IMAGE_HEADER = struct.Struct("<IIBII")  # height, width, is_bigendian, step, encoding's length
_CLOUD_FIELDS = "header", "height", "width", "fields", "is_bigendian", "point_step", "row_step"


def contents(role: Role, message: Any) -> list[tuple[Role, Any]]:
    """The plain messages that this one stands for."""
    if hasattr(message, "depth_camera_info"):  # one topic may serve several roles; unpack it once
        parts = [(Role.CAMERA_INFO, message.depth_camera_info), (Role.DEPTH, message.depth)]
        if len(message.rgb.data):
            parts = [
                (Role.CAMERA_INFO, message.rgb_camera_info),
                (Role.COLOUR, message.rgb),
                *parts,
            ]
        return parts if role is Role.DEPTH else []
    if hasattr(message, "compressed_data"):
        return [(role, _cloud(message, role))]
    return [(role, message)]


def zstd_image(message: Any, role: Role) -> Any:
    """The raw Image in a message of image_transport's `zstd`."""
    data = memoryview(message.data)
    if len(data) < _IMAGE_HEADER.size:
        raise _damaged(role)
    height, width, is_bigendian, step, length = _IMAGE_HEADER.unpack_from(data)
    start = _IMAGE_HEADER.size + length
    return SimpleNamespace(
        height=height,
        width=width,
        is_bigendian=is_bigendian,
        step=step,
        encoding=bytes(data[_IMAGE_HEADER.size : start]).decode(errors="replace"),
        data=_inflated(data[start:], height * step, role),
    )


def _cloud(message: Any, role: Role) -> Any:
    """The PointCloud2 in a message of point_cloud_transport."""
    if message.format not in ("zlib", "zstd", ""):
        raise Refusal(
            f"bad_{role}",
            f"The cloud is compressed with '{message.format[:40]}', which is not supported. Use "
            "the raw topic, or its /zlib or /zstd variant.",
        )
    size = int(message.height) * max(message.row_step, int(message.width) * message.point_step)
    data = _inflated(memoryview(message.compressed_data), size, role)
    return SimpleNamespace(data=data, **{name: getattr(message, name) for name in _CLOUD_FIELDS})


def _inflated(data: memoryview, size: int, role: Role) -> bytes:
    """At most `size` bytes. The data names its codec: image_transport's `zstd` is really gzip."""
    if not 0 <= size <= _MOST_BYTES:
        raise _damaged(role)
    try:
        if data[:4] == _ZSTD_MAGIC:
            return zstandard.ZstdDecompressor().stream_reader(data).read(size)
        return zlib.decompressobj(zlib.MAX_WBITS + 32).decompress(data, size) if size else b""
    except (zlib.error, zstandard.ZstdError):
        raise _damaged(role) from None


def _damaged(role: Role) -> Refusal:
    return Refusal(f"bad_{role}", f"A compressed {role} message is damaged. Use the raw topic.")
