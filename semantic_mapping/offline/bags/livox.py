"""Reads Livox's CustomMsg points as one array: an object per point costs more than mapping it."""

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

_POINT = [("offset_time", "<u4"), ("x", "<f4"), ("y", "<f4"), ("z", "<f4")]
_POINT_BYTES = 19  # with the reflectivity, tag and line
_LITTLE_ENDIAN_CDR = b"\0\1"


def is_custom_msg(kind: str) -> bool:
    return kind.startswith("livox") and kind.endswith("/CustomMsg")


def read_custom_msg(data: bytes, ros1: bool, deserialize: Callable[[bytes], Any]) -> Any:
    """`deserialize` reads the fields before the points, or all if the layout is unexpected."""
    if not ros1 and data[:2] != _LITTLE_ENDIAN_CDR:
        return deserialize(data)
    header_end = 16 + struct.unpack_from("<I", data, 12)[0]
    # CDR aligns the timebase to 8 bytes, counted after its 4-byte header, and each point to 4.
    count_at = (header_end if ros1 else header_end + (4 - header_end) % 8) + 16
    stride = _POINT_BYTES + (not ros1)
    count, start = int.from_bytes(data[count_at : count_at + 4], "little"), count_at + 4
    if not count or not 0 <= len(data) - start - (count - 1) * stride - _POINT_BYTES < 4:
        return deserialize(data)
    message = deserialize(bytes(data[:count_at]) + bytes(4))
    message.points = np.ndarray(count, _POINT, data, start, (stride,))
    return message
