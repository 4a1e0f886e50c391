"""From Image and CompressedImage messages to arrays, without cv_bridge."""

import re
import struct
from typing import Any

import cv2
import numpy as np

from semantic_mapping.core.geometry import Array
from semantic_mapping.ingest.decoding import image_kernels
from semantic_mapping.ingest.decoding.containers import zstd_image
from semantic_mapping.ingest.refusals import Refusal
from semantic_mapping.ingest.topics import Role

MAX_PIXELS = 2**25
MAX_SIDE = 16_384

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8"
_DEPTH_HEADER_BYTES = 12
_NAMED = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
# OpenCV names a Bayer pattern by its second row, and ROS by its first.
_TO_RGB = {
    "bayer_rggb8": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr8": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg8": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg8": (1, cv2.COLOR_BayerGB2RGB),
    **dict.fromkeys(("yuv422", "uyvy"), (2, cv2.COLOR_YUV2RGB_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (2, cv2.COLOR_YUV2RGB_YUY2)),
}


def read_image(message: Any, role: Role) -> Array:
    """HxW in native byte order, or HxWx3 RGB. It may be a read-only view of the message."""
    if getattr(message, "format", "") == "zstd":
        message = zstd_image(message, role)
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "encoding"):
        return _read_raw(message, data, role)
    if "compresseddepth" in message.format.lower() or data[12:16].tobytes() == _PNG:
        return _read_compressed_depth(message.format.lower(), data, role)
    if role is not Role.COLOUR and data[:2].tobytes() == _JPEG:
        fix = "its /compressedDepth topic" if role is Role.DEPTH else "PNG or the raw topic"
        raise Refusal(
            f"bad_{role}", f"The {role} image is a JPEG, which destroys its values. Use {fix}."
        )
    return _as_rgb(_decompress(data, role), bgr="compressed rgb" not in message.format)


def read_colour(message: Any) -> Array:
    image = read_image(getattr(message, "rgb", message), Role.COLOUR)  # RGBD holds it
    if image.dtype == np.uint16:
        image = (image >> 8).astype(np.uint8)
    if image.dtype != np.uint8:
        raise Refusal("bad_colour", f"The colour image holds {image.dtype}. Check topics.colour.")
    if image.ndim == 2:
        return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)
    return np.require(image, requirements=["C", "W"])


def check_size(width: int, height: int, role: Role) -> None:
    if min(width, height) <= 0:
        raise Refusal(f"bad_{role}", f"The {role} image is {width}x{height}. Fix its publisher.")
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise Refusal(
            "image_too_large",
            f"The {role} image is {width}x{height}; the limit is {MAX_PIXELS} pixels and "
            f"{MAX_SIDE} a side. Scale it down.",
        )


def _layout(encoding: str, role: Role) -> tuple[np.dtype, int]:
    """An encoding's element type and number of channels."""
    if encoding in _TO_RGB:
        return np.dtype("u1"), _TO_RGB[encoding][0]
    if named := re.fullmatch(r"(mono|rgba?|bgra?)(8|16)", encoding):
        return np.dtype(f"u{int(named[2]) // 8}"), _NAMED[named[1]]
    if typed := re.fullmatch(r"(8[us]|16[usf]|32[usf]|64f)(?:c([134]?))?", encoding):
        kind = typed[1][-1].replace("s", "i")
        return np.dtype(f"{kind}{int(typed[1][:-1]) // 8}"), int(typed[2] or 1)
    raise Refusal(
        f"bad_{role}",
        f"The {role} image has the encoding '{encoding[:40]}', which is not supported. Use 16UC1 "
        "or 32FC1 for depth, mono8, mono16 or 32SC1 for labels, and rgb8 or bgr8 for colour.",
    )


def _read_raw(message: Any, data: Array, role: Role) -> Array:
    width, height, encoding = int(message.width), int(message.height), message.encoding.lower()
    check_size(width, height, role)
    native, channels = _layout(encoding, role)
    row_bytes = width * channels * native.itemsize
    step = int(message.step) or row_bytes
    if len(data) == row_bytes * height:  # some publishers count the step in pixels
        step = row_bytes
    if step < row_bytes or len(data) < step * (height - 1) + row_bytes:
        raise Refusal(
            f"bad_{role}",
            f"The {role} image is {width}x{height} {message.encoding}, but has a step of {step} "
            f"and {len(data)} bytes. Fix its publisher.",
        )
    stored = native.newbyteorder(">" if message.is_bigendian else "<")
    strides = (step, channels * native.itemsize, native.itemsize)
    image = np.ndarray((height, width, channels), stored, data, 0, strides).astype(
        native, copy=False
    )
    if encoding in _TO_RGB:
        return cv2.cvtColor(image, _TO_RGB[encoding][1])
    return image[..., 0] if channels == 1 else _as_rgb(image, bgr=not encoding.startswith("rgb"))


def _as_rgb(image: Array, bgr: bool) -> Array:
    if image.ndim == 2:
        return image
    if bgr and image.dtype == np.uint8:
        return cv2.cvtColor(image, cv2.COLOR_BGR2RGB if image.shape[2] == 3 else cv2.COLOR_BGRA2RGB)
    return image[..., 2::-1] if bgr else image[..., :3]


def _stated_size(data: Array) -> tuple[int, int] | None:
    """Width and height from a PNG or JPEG header, to refuse a huge image before decoding it."""
    if data[:4].tobytes() == _PNG and len(data) >= 24:
        return struct.unpack_from(">II", data.data, 16)
    at = 2
    while data[:2].tobytes() == _JPEG and at + 9 <= len(data):
        marker, length, height, width = struct.unpack_from(">xBHxHH", data.data, at)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            return width, height
        at += 1 if marker == 0xFF else 2 + length
    return None


def _decompress(data: Array, role: Role) -> Array:
    size = _stated_size(data)
    if size:
        check_size(*size, role)
    image = cv2.imdecode(data, cv2.IMREAD_UNCHANGED) if size else None
    if image is None:
        raise Refusal(
            f"bad_{role}",
            f"The compressed {role} image is damaged, or neither PNG nor JPEG. Use the raw topic.",
        )
    return image


def _read_compressed_depth(form: str, data: Array, role: Role) -> Array:
    """Decode compressedDepth: 16-bit as is; 32-bit as metres = A / (q - B), 0 for no data."""
    if data[:4].tobytes() == _PNG:  # written by a script that left out the header
        return _decompress(data, role)
    body = data[_DEPTH_HEADER_BYTES:]
    quantised = _read_rvl(body, role) if form.endswith("rvl") else _decompress(body, role)
    if not form.startswith("32f"):
        return quantised
    a, b = (np.float32(value) for value in struct.unpack_from("<ff", data.data, 4))
    with np.errstate(all="ignore"):
        depth_m = a / (quantised.astype(np.float32) - b)
    np.putmask(depth_m, quantised == 0, 0)
    return depth_m


def _read_rvl(body: Array, role: Role) -> Array:
    if len(body) >= 8:
        width, height = struct.unpack_from("<II", body.data)
        check_size(width, height, role)
        words = body[8 : len(body) // 4 * 4].copy().view("<u4")
        pixels = np.zeros(width * height, np.uint16)
        if image_kernels.decode_rvl(words, pixels):
            return pixels.reshape(height, width)
    raise Refusal(f"bad_{role}", f"The RVL {role} image is damaged. Use PNG or the raw topic.")
