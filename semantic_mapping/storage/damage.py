"""Turning whatever a damaged map raises into one error that names the file."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import zstandard

from semantic_mapping.errors import MapFileError

# All the ways in which zipfile, json and NumPy report bytes that are not what they expect.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    zstandard.ZstdError,
    struct.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
    OSError,
)


class DamagedMapError(MapFileError):
    """The file can be opened, but its bytes are not those that were saved."""

    def __init__(self, source: Path | str, cause: object) -> None:
        super().__init__(source, cause)
        self.source, self.cause = source, cause

    def __str__(self) -> str:
        return (
            f"{self.source} is damaged or is not a map file ({self.cause}). "
            "Use a backup, or map again."
        )


@contextmanager
def reading(source: Path | str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise DamagedMapError(source, error) from None


def named(error: MapFileError, source: Path | str | None) -> MapFileError:
    """The error with the file's name in front. A stage sees only arrays, so it cannot name it."""
    return MapFileError(f"{source}: {error}") if source and str(source) not in str(error) else error


@contextmanager
def naming(source: Path | str | None) -> Iterator[None]:
    """Put this around code that gives a file's sections to the stages."""
    try:
        yield
    except DamagedMapError:
        raise
    except MapFileError as error:
        raise named(error, source) from None
