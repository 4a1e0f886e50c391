"""The files of a bag. Intact ones are read through their index, damaged ones sequentially."""

import logging
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import zstandard
from rosbags import rosbag1, rosbag2

from semantic_mapping.errors import InputError
from semantic_mapping.offline.bags import bag_salvage
from semantic_mapping.offline.bags.bag_salvage import Channel, Record

_log = logging.getLogger(__name__)

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

# By suffix: the name, the first bytes, the salvager and the tool that repairs such a file.
_FORMATS = {
    ".mcap": ("ROS 2 MCAP", b"\x89MCAP", bag_salvage.scan_mcap, "mcap recover"),
    ".db3": ("ROS 2 SQLite", b"SQLite format 3", bag_salvage.scan_sqlite, "sqlite3 FILE .recover"),
    ".bag": ("ROS 1", b"#ROSBAG V2.0", bag_salvage.scan_ros1, "rosbag reindex"),
}
_FILE_NAME = re.compile(r"[^.].*\.(mcap|db3|bag)(\.zstd?|\.active)?", re.IGNORECASE)


class BagFile:
    def __init__(self, path: Path, suffix: str, name: str, stack: ExitStack) -> None:
        self.format, _, self._scan, self._repair = _FORMATS[suffix]
        self.counts: Counter[Channel] = Counter()
        self.start_ns, self.end_ns = 2**63 - 1, 0
        self.damage = ""
        self._path, self._name = path, name
        self._reader: Any = None
        self._channels: dict[int, Channel] = {}
        try:
            self._open_index(suffix == ".bag", stack)
        except Exception:  # on a damaged file the readers fail in many ways
            self._survey()

    def records(self, topics: set[str]) -> Iterator[Record]:
        if not any(count and channel.topic in topics for channel, count in self.counts.items()):
            return
        delivered = 0
        if self._reader:
            connections = [c for c in self._reader.connections if c.topic in topics]
            try:
                for connection, log_ns, data in self._reader.messages(connections):
                    yield self._channels[connection.id], log_ns, data
                    delivered += 1
                return
            except Exception:  # the index is whole, but a block that it points to is not
                self._report("is damaged inside; the messages around the damage are used")
        salvaged = (record for record in self._scan(self._path) if record[0].topic in topics)
        yield from islice(salvaged, delivered, None)

    def _open_index(self, ros1: bool, stack: ExitStack) -> None:
        reader: Any = rosbag1.Reader(self._path) if ros1 else rosbag2.Reader(self._path)
        reader.open()
        stack.callback(reader.close)
        for connection in reader.connections:
            channel = Channel(connection.topic, connection.msgtype, connection.msgdef.data, ros1)
            self._channels[connection.id] = channel
            self.counts[channel] += connection.msgcount
        self.start_ns, self.end_ns = reader.start_time, reader.end_time - 1
        self._reader = reader

    def _survey(self) -> None:
        self.counts.clear()
        for channel, log_ns, _ in self._scan(self._path):
            self.counts[channel] += 1
            self.start_ns, self.end_ns = min(self.start_ns, log_ns), max(self.end_ns, log_ns)
        self._report(f"is truncated or damaged; {self.counts.total()} messages could be read")

    def _report(self, what: str) -> None:
        if not self.damage:
            self.damage = f"{self._name} {what}. `{self._repair}` repairs it for other tools."
            _log.warning("%s", self.damage)


def open_files(path: Path, stack: ExitStack) -> list[BagFile]:
    """Every readable file of the bag. metadata.yaml is not needed."""
    files = []
    try:
        paths = _find_files(path)
        for part in paths:
            plain = _decompress(part, stack)
            suffix = _sniff(plain)
            if suffix:
                files.append(BagFile(_prepare(plain, suffix, stack), suffix, part.name, stack))
            elif len(paths) > 1:
                _log.warning("%s is empty, truncated or not a bag, and is skipped.", part)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from None
    if not files:
        raise InputError(f"{path} is empty or not a bag. Give a ROS 2 bag's folder or a .bag file.")
    if all(file.damage and not file.counts for file in files):
        raise InputError(f"{path} is truncated or damaged before its first whole message.")
    return files


def _find_files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"There is no bag at {path}. Check the path.")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path]
    found = {p.name: p for p in path.iterdir() if p.is_file() and _FILE_NAME.fullmatch(p.name)}
    if not found:
        inner = sorted(str(marker.parent) for marker in path.glob("*/metadata.yaml"))
        hint = f"Did you mean {' or '.join(inner[:3])}?" if inner else "Give the bag's own folder."
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file. {hint}")
    _warn_of_missing(path, set(found))
    # A player that was interrupted leaves the unpacked file beside the compressed one.
    return [file for name, file in sorted(found.items()) if f"{name}.zstd" not in found]


def _warn_of_missing(folder: Path, present: set[str]) -> None:
    with suppress(OSError):
        text = (folder / "metadata.yaml").read_text(errors="replace")
        listed = re.findall(r"^\s*- (?:.*/)?([^/:\n]+\.(?:mcap|db3)(?:\.zstd)?)$", text, re.M)
        if missing := [name for name in listed if not {name, name[:-5]} & present]:
            _log.warning("%s lacks %s, which its metadata.yaml lists.", folder, ", ".join(missing))


def _sniff(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((suffix for suffix, form in _FORMATS.items() if start.startswith(form[1])), None)


def _scratch(name: str, stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bag-")), name)


def _decompress(path: Path, stack: ExitStack) -> Path:
    """Unpack a zstd-compressed file to disk, as far as it can be read."""
    with path.open("rb") as packed:
        if packed.read(4) != ZSTD_MAGIC:
            return path
        packed.seek(0)
        plain = _scratch(path.stem, stack)
        with plain.open("wb") as out, suppress(zstandard.ZstdError):
            zstandard.ZstdDecompressor().copy_stream(packed, out)
    return plain


def _prepare(path: Path, suffix: str, stack: ExitStack) -> Path:
    """A path from which rosbags, which goes by the suffix, can read all the file's messages."""
    journal = path.with_name(path.name + "-wal")
    if suffix == ".db3" and journal.exists() and journal.stat().st_size:
        # After a power cut the newest messages are in the journal. Merge it into a copy.
        copy = _scratch("bag.db3", stack)
        shutil.copyfile(path, copy)
        shutil.copyfile(journal, f"{copy}-wal")
        with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return copy
    # SQLite is given the path as a URI, in which these characters mean something else.
    if path.suffix == suffix and not set("?#%") & set(str(path)):
        return path
    link = _scratch(f"bag{suffix}", stack)
    link.symlink_to(path.resolve())
    return link
