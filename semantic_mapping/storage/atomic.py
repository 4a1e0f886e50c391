"""Replacing a file so that a kill or a full disk leaves the old one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yields a new file beside `path`, which replaces `path` once all of it is on the disk."""
    path = path.resolve()
    _remove_leftovers(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # the rename must survive a power cut too
    finally:
        os.close(folder)


def _remove_leftovers(path: Path) -> None:
    """Delete the partial files that killed writers left behind."""
    for other in path.parent.iterdir():
        pid = other.name.removeprefix(f".{path.name}.").removesuffix(".partial")
        is_partial = pid.isdigit() and other.name == f".{path.name}.{pid}.partial"
        if is_partial and not Path("/proc", pid).exists():
            other.unlink(missing_ok=True)
