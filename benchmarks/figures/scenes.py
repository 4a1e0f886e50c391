"""Generated bags, kept in a folder that several checkouts may share."""

import ast
import importlib
import os
import subprocess
import sys
import tempfile
import zlib
from functools import cache
from pathlib import Path

from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

from benchmarks.paths import ROOT, SCENES

CACHE = Path(os.environ.get("SEMANTIC_MAPPING_SCENES", ROOT / "out/figures/scenes")).resolve()


def script(name):
    """A module of benchmarks/scenes. They stand alone, and import each other by bare names."""
    if str(SCENES) not in sys.path:
        sys.path.append(str(SCENES))
    return importlib.import_module(name)


def cached(name, write):
    """The folder that `write(folder)` makes. It gets its name only once it is whole."""
    folder = CACHE / name
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE, prefix=".") as temporary:
            write(Path(temporary, "scene"))
            try:
                Path(temporary, "scene").rename(folder)
            except OSError:
                if not folder.exists():  # otherwise another process wrote it meanwhile
                    raise
    return folder


@cache
def version(name):
    """A checksum of a script and the scripts that it imports, so that an edit renews its bags."""
    tree = ast.parse((SCENES / f"{name}.py").read_text())
    modules = [node.module for node in tree.body if isinstance(node, ast.ImportFrom)]
    modules += [a.name for node in tree.body if isinstance(node, ast.Import) for a in node.names]
    others = [version(module) for module in modules if (SCENES / f"{module}.py").exists()]
    return f"{zlib.crc32(' '.join([ast.unparse(tree), *others]).encode()):08x}"


def generated(name, *options, source=None):
    """What `benchmarks/scenes/NAME.py [SOURCE] OUT OPTIONS` writes."""
    options = [str(option) for option in options]
    words = [name, *([source.name] if source else []), *(each.lstrip("-") for each in options)]

    def write(folder):
        command = [sys.executable, SCENES / f"{name}.py", *([source] if source else []), folder]
        subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)

    return cached("-".join([*words, version(name)]), write)


def span(recording, first, last=1.0):
    """A copy with only that part of the bag, in shares of its length. The truth stays whole."""

    def write(folder):
        folder.mkdir()
        for path in recording.iterdir():
            if path.name != "bag":
                (folder / path.name).symlink_to(path.resolve())
        with (
            AnyReader([recording / "bag"]) as reader,
            Writer(folder / "bag", version=8, storage_plugin=StoragePlugin.MCAP) as writer,
        ):
            first_ns, last_ns = (
                reader.start_time + int(s * reader.duration) for s in (first, last)
            )
            copies = {
                each.id: writer.add_connection(
                    each.topic,
                    each.msgtype,
                    typestore=reader.typestore,
                    offered_qos_profiles=each.ext.offered_qos_profiles,
                )
                for each in reader.connections
            }
            for connection, ns, raw in reader.messages():
                is_latched = connection.topic == "/tf_static" or connection.msgcount == 1
                if ns <= last_ns and (ns >= first_ns or is_latched):
                    writer.write(copies[connection.id], max(ns, first_ns), raw)

    return cached(f"{recording.name}-span-{first:g}-{last:g}", write)
