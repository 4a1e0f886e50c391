"""Reading any bag as one stream: ROS 1 or 2, split or compressed, whole or cut short."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from semantic_mapping.core.paths import user_path
from semantic_mapping.core.problems import Problems
from semantic_mapping.offline.bags.bag_files import ZSTD_MAGIC, BagFile, open_files
from semantic_mapping.offline.bags.bag_salvage import Channel, Record
from semantic_mapping.offline.bags.livox import is_custom_msg, read_custom_msg
from semantic_mapping.offline.bags.message_types import typestore

_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}
_MAX_MESSAGE_BYTES = 2**30

Stream = Iterator[tuple[str, int, Any]]


class Bag:
    """A bag's folder, its metadata.yaml or one of its files. Use it in a `with` statement."""

    def __init__(self, path: str | Path) -> None:
        self.path = user_path(path)
        self.types: dict[str, str] = {}  # of every topic, even one without messages
        self.counts: Counter[str] = Counter()
        self._problems = Problems()
        self.dropped = self._problems.dropped
        self._stores: dict[Channel, Typestore] = {}
        self._stack = ExitStack()
        self._files: list[BagFile] = []
        self._derived: list[tuple[set[str], set[str], Callable[[Stream], Stream]]] = []

    def __enter__(self) -> "Bag":
        with ExitStack() as stack:
            self._files = sorted(open_files(self.path, stack), key=lambda file: file.start_ns)
            self._stack = stack.pop_all()
        for file in self._files:
            for channel, count in file.counts.items():
                if not self.counts[channel.topic]:
                    self.types[channel.topic] = _RENAMED.get(channel.type, channel.type)
                self.counts[channel.topic] += count
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def topics(self) -> dict[str, str]:
        """The type of each topic that has messages."""
        return {topic: kind for topic, kind in self.types.items() if self.counts[topic]}

    @property
    def duration_s(self) -> float:
        files = [file for file in self._files if any(file.counts.values())]
        return (max(file.end_ns for file in files) - files[0].start_ns) / 1e9 if files else 0.0

    @property
    def format(self) -> str:
        kinds = " and ".join(sorted({file.format for file in self._files}))
        return kinds + (f", {len(self._files)} files" if len(self._files) > 1 else "")

    @property
    def damage(self) -> list[str]:
        """One line for each file that could be read only in part."""
        return [file.damage for file in self._files if file.damage]

    def derive(
        self,
        topics: dict[str, tuple[str, int]],
        sources: Iterable[str],
        insert: Callable[[Stream], Stream],
    ) -> None:
        """Add topics, each with its type and count, that `insert` makes from `sources`."""
        for topic, (kind, count) in topics.items():
            self.types[topic], self.counts[topic] = kind, count
        self._derived.append((set(topics), set(sources), insert))

    def messages(self, topics: Iterable[str]) -> Stream:
        """(topic, log time, message) in log order, but static TF and class names first."""
        wanted = set(topics)
        needed = [derived for derived in self._derived if derived[0] & wanted]
        recorded = wanted.difference(*(x[0] for x in needed)).union(*(x[1] for x in needed))
        stream = self._convert(recorded)
        for _, _, insert in needed:
            stream = insert(stream)
        return (item for item in stream if item[0] in wanted)

    def _convert(self, topics: Iterable[str]) -> Stream:
        wanted = set(topics)
        first = {topic for topic in wanted if _is_latched(topic, self.types.get(topic, ""))}
        for group in (first, wanted - first):
            for channel, log_ns, data in self._records(group):
                try:
                    message = self._decode(channel, _decompressed(channel, data))
                except Exception as error:  # generated decoders fail in many ways on bad bytes
                    self._skip(channel, error)
                else:
                    yield channel.topic, log_ns, message

    def _records(self, topics: set[str]) -> Iterator[Record]:
        """Records in time order. To bound memory, only overlapping files are read together."""
        overlapping: list[BagFile] = []
        for file in [*self._files, None]:
            if overlapping and (not file or file.start_ns >= max(f.end_ns for f in overlapping)):
                streams = [part.records(topics) for part in overlapping]
                yield from heapq.merge(*streams, key=lambda record: record[1])
                overlapping = []
            if file:
                overlapping.append(file)

    def _decode(self, channel: Channel, data: bytes) -> Any:
        store = self._store(channel)
        read = partial(
            store.deserialize_ros1 if channel.ros1 else store.deserialize_cdr, typename=channel.type
        )
        return (
            read_custom_msg(data, channel.ros1, read) if is_custom_msg(channel.type) else read(data)
        )

    def _store(self, channel: Channel) -> Typestore:
        """The bag's own definition of a type, since fields differ between releases; else ours."""
        if channel not in self._stores:
            self._stores[channel] = _parse_definition(channel) or typestore()
        return self._stores[channel]

    def _skip(self, channel: Channel, error: Exception) -> None:
        self._problems.drop(
            "undecodable_message",
            f"A message on {channel.topic} does not decode as {channel.type} "
            f"({str(error)[:100] or type(error).__name__}), and all such are skipped. It is "
            "damaged, or of another release of that type: record with MCAP to store the type.",
        )


def _decompressed(channel: Channel, data: bytes) -> bytes:
    if not channel.ros1 and data[:4] == ZSTD_MAGIC:
        return zstandard.ZstdDecompressor().decompress(data, _MAX_MESSAGE_BYTES)
    return data


def _is_latched(topic: str, kind: str) -> bool:
    return kind.endswith("/LabelInfo") or (kind.endswith("/TFMessage") and "static" in topic)


def _parse_definition(channel: Channel) -> Typestore | None:
    if not channel.definition.strip():
        return None
    store = get_typestore(Stores.EMPTY)
    try:
        if "module " in channel.definition and "struct " in channel.definition:
            for part in channel.definition.split("=" * 80 + "\n"):
                if text := part.partition("\n")[2] if part.startswith("IDL: ") else part:
                    store.register(get_types_from_idl(text))
        else:
            store.register(get_types_from_msg(channel.definition, channel.type))
        store.get_msgdef(channel.type)
    except Exception:  # some recorders leave out the nested types
        return None
    return store
