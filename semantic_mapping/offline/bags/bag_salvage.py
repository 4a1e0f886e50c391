"""Reading a bag file without its index, which a recorder writes last and a power cut loses.

Each scanner yields every whole message in file order. After damage it goes on at the next block.
"""

import bz2
import io
import mmap
import re
import sqlite3
import struct
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, NamedTuple

import lz4.frame
import zstandard

_MAX_BLOCK_BYTES = 2**31
_GARBAGE = (struct.error, ValueError, KeyError, IndexError)
# How a chunk starts. In MCAP: its kind, five numbers, and the compression's name.
_MCAP_CHUNK = re.compile(rb"\x06.{4}\0{4}.{28}(\0{4}|\x04\0{3}zstd|\x03\0{3}lz4)", re.DOTALL)
# In ROS 1: the header's length, and its three fields in any order.
_ROS1_CHUNK = re.compile(
    rb"[()]\0{3}(?:\x04\0{3}op=\x05|\x09\0{3}size=.{4}|.\0{3}compression=(?:none|bz2|lz4)){3}",
    re.DOTALL,
)


class Channel(NamedTuple):
    topic: str
    type: str
    definition: str
    ros1: bool


Record = tuple[Channel, int, bytes]
"""A channel, the log time in nanoseconds and the serialised message."""


def _inflate(data: bytes, compression: str) -> IO[bytes]:
    """As much of a block as can be unpacked."""
    try:
        if compression == "zstd":
            data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
        elif compression == "lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(data)
        elif compression == "bz2":
            data = bz2.BZ2Decompressor().decompress(data)
    except (zstandard.ZstdError, RuntimeError, OSError):
        data = b""
    return io.BytesIO(data)


def _read(stream: IO[bytes], size: int) -> bytes:
    """Up to `size` bytes, without allocating for a size that is garbage."""
    here = stream.tell()
    left = stream.seek(0, io.SEEK_END) - here
    stream.seek(here)
    return stream.read(min(size, left, _MAX_BLOCK_BYTES))


def _sized(stream: IO[bytes]) -> bytes:
    """Bytes that follow their 32-bit length."""
    return _read(stream, struct.unpack("<I", stream.read(4))[0])


def _scan_blocks(
    path: Path,
    start: int,
    records: Callable[[IO[bytes]], Iterator[Record]],
    chunks: Callable[[mmap.mmap, int], Iterator[int]],
) -> Iterator[Record]:
    """Read records from `start`. After each failure, resume at the next chunk."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
        while start:
            file.seek(start)
            last = start
            for record in records(file):
                last = file.tell() - 1
                yield record
            # Search from the last good record: a corrupt length may have moved the file position
            # anywhere.
            start = next(chunks(view, max(last, start) + 1), 0)


def scan_mcap(path: Path) -> Iterator[Record]:
    schemas: dict[int, tuple[str, str]] = {}
    channels: dict[int, Channel] = {}
    return _scan_blocks(
        path, 8, lambda file: _mcap_records(file, schemas, channels, in_chunk=False), _mcap_chunks
    )


def _mcap_chunks(view: mmap.mmap, at: int) -> Iterator[int]:
    """Where chunks start. Pixel data may match the pattern, but fails the length check."""
    while found := _MCAP_CHUNK.search(view, at):
        start, end, at = found.start(), found.end() + 8, found.start() + 1
        outer, inner = (int.from_bytes(view[i : i + 8], "little") for i in (start + 1, end - 8))
        if inner and start + 9 + outer == end + inner:
            yield start


def _mcap_records(
    stream: IO[bytes],
    schemas: dict[int, tuple[str, str]],
    channels: dict[int, Channel],
    in_chunk: bool,
) -> Iterator[Record]:
    schema, channel, message, chunk, data_end = 3, 4, 5, 6, 15
    with suppress(*_GARBAGE):
        while True:
            kind, size = struct.unpack("<BQ", stream.read(9))
            data = _read(stream, size)
            body = io.BytesIO(data)
            if kind == chunk and not in_chunk:
                body.seek(28)
                compression = _sized(body).decode()
                inner = _inflate(data[body.tell() + 8 :], compression)
                yield from _mcap_records(inner, schemas, channels, in_chunk=True)
            elif len(data) < size or kind in (0, data_end):
                return
            elif kind == schema:
                (key,) = struct.unpack("<H", body.read(2))
                name, _, definition = (_sized(body).decode() for _ in range(3))
                schemas[key] = (name, definition)
            elif kind == channel:
                key, schema_key = struct.unpack("<HH", body.read(4))
                name, definition = schemas.get(schema_key, ("unknown", ""))
                topic, encoding = (_sized(body).decode() for _ in range(2))
                ros1 = encoding == "ros1"
                channels[key] = Channel(topic, _with_msg(name), definition, ros1)
            elif kind == message:
                key, _, log_ns = struct.unpack_from("<HIQ", data)
                if key in channels:
                    yield channels[key], log_ns, data[22:]


def _with_msg(name: str) -> str:
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def scan_ros1(path: Path) -> Iterator[Record]:
    channels: dict[bytes, Channel] = {}
    start = len("#ROSBAG V2.0\n")
    return _scan_blocks(
        path, start, lambda file: _ros1_records(file, channels, in_chunk=False), _ros1_chunks
    )


def _ros1_chunks(view: mmap.mmap, at: int) -> Iterator[int]:
    while found := _ROS1_CHUNK.search(view, at):
        at = found.end()
        yield found.start()


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _ros1_records(
    stream: IO[bytes], channels: dict[bytes, Channel], in_chunk: bool
) -> Iterator[Record]:
    message, chunk, connection = b"\x02", b"\x05", b"\x07"
    with suppress(*_GARBAGE):
        while True:
            header = _ros1_fields(_sized(stream))
            (size,) = struct.unpack("<I", stream.read(4))
            if header[b"op"] == chunk and not in_chunk:
                # The chunk that was being written still has a length of 0.
                data = _read(stream, size or _MAX_BLOCK_BYTES)
                inner = _inflate(data, header[b"compression"].decode())
                yield from _ros1_records(inner, channels, in_chunk=True)
            elif len(data := _read(stream, size)) < size:
                return
            elif header[b"op"] == connection:
                fields = {key: value.decode() for key, value in _ros1_fields(data).items()}
                kind, definition = _with_msg(fields[b"type"]), fields[b"message_definition"]
                topic = header[b"topic"].decode()
                channels[header[b"conn"]] = Channel(topic, kind, definition, True)
            elif header[b"op"] == message and header[b"conn"] in channels:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield channels[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def scan_sqlite(path: Path) -> Iterator[Record]:
    """Walk SQLite's leaf pages directly, since its interior pages may have been cut off."""
    channels = _sqlite_channels(path)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as view:
        page_size = int.from_bytes(view[16:18], "big")
        page_size = 65536 if page_size < 512 else page_size
        leaves = []
        for start in range(page_size, len(view) - page_size + 1, page_size):
            if view[start] == 13:
                with suppress(*_GARBAGE):
                    cells = _cells(view, start)
                    leaves.append((_varint(view, _varint(view, cells[0])[1])[0], start))
        for _, start in sorted(leaves):
            for cell in _cells(view, start):
                with suppress(*_GARBAGE):
                    key, log_ns, data = _message_row(_payload(view, cell, page_size))
                    yield channels[key], log_ns, data


def _sqlite_channels(path: Path) -> dict[int, Channel]:
    channels, definitions = {}, {}
    uri = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # makes SQLite accept a short file
        with suppress(sqlite3.Error):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        for key, topic, kind in database.execute("SELECT id, name, type FROM topics"):
            channels[key] = Channel(topic, kind, definitions.get(kind, ""), False)
    return channels


def _cells(view: mmap.mmap, page: int) -> list[int]:
    (count,) = struct.unpack_from(">H", view, page + 3)
    return [page + offset for offset in struct.unpack_from(f">{count}H", view, page + 8)]


def _varint(data: mmap.mmap | bytes, at: int) -> tuple[int, int]:
    """SQLite's variable-length integer, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


def _payload(view: mmap.mmap, cell: int, page_size: int) -> bytes:
    """A row's bytes: some in its cell, and the rest in a chain of overflow pages."""
    size, at = _varint(view, cell)
    _, at = _varint(view, at)
    if size <= page_size - 35:
        return view[at : at + size]
    if size > len(view):
        raise ValueError("The row is longer than the file.")
    least = (page_size - 12) * 32 // 255 - 23
    local = least + (size - least) % (page_size - 4)
    local = local if local <= page_size - 35 else least
    parts, link = [view[at : at + local]], at + local
    for _ in range(local, size, page_size - 4):
        link = (struct.unpack_from(">I", view, link)[0] - 1) * page_size
        if not 0 < link <= len(view) - page_size:
            raise ValueError("The row goes on past the cut.")
        parts.append(view[link + 4 : link + page_size])
    return b"".join(parts)[:size]


def _message_row(row: bytes) -> tuple[int, int, bytes]:
    """The topic id, log time and data of a row; ValueError for a row of another table."""
    body, at = _varint(row, 0)
    kinds = []
    while at < body:
        kind, at = _varint(row, at)
        kinds.append(kind)
    own_id, *integer_kinds, blob = kinds
    if own_id or len(integer_kinds) != 2 or blob < 12 or blob % 2:
        raise ValueError("The row is not a message.")
    values = []
    for kind in integer_kinds:
        width = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}[kind]
        values.append(int.from_bytes(row[at : at + width], "big") if width else kind - 8)
        at += width
    return values[0], values[1], row[at:]
