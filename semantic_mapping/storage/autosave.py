"""One map file that several processes keep up to date, each its own sections."""

import fcntl
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from semantic_mapping.errors import MapFileError
from semantic_mapping.storage import journal
from semantic_mapping.storage.journal import Section
from semantic_mapping.storage.map_file import MapReader, PackedMap, new_manifest, write_packed


def save_sections(
    path: Path,
    run_id: str,
    sections: Mapping[str, bytes | Section],
    base: Mapping[str, bytes],
    keep: int,
) -> None:
    """Put `sections` into this run's file, which starts out as `base`, the map it began from.

    The file of another run is moved aside rather than overwritten: to NAME.1.smap, and on up to
    NAME.`keep`.smap. Should that run still be going, it goes on saving there.
    """
    path = path.resolve()
    news = {name: x if isinstance(x, Section) else Section(x) for name, x in sections.items()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_name(f".{path.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if current := open_run(path, run_id, keep):
                with suppress(_Damaged):
                    _update(current, run_id, news)
                    return
            if path.exists():
                _keep_as_earlier(path, keep)
            _write_anew(path, PackedMap(dict(base)), run_id, news)
    except OSError as error:
        raise MapFileError(
            f"Cannot save {path}: {error.strerror}. The last autosave and the map in memory are "
            "whole. Free some space, or set storage.autosave_file elsewhere."
        ) from None


def open_run(path: Path, run_id: str, keep: int) -> MapReader | None:
    """The one of the kept files that this run has saved to."""
    for candidate in (path, *_earlier(path.resolve(), keep)):
        with suppress(MapFileError):
            if run_id in (file := MapReader(candidate)).runs.values():
                return file
    return None


def find_run(path: Path, run_id: str, keep: int) -> tuple[Path, PackedMap | None]:
    """That file and its content; else `path` and None."""
    with suppress(MapFileError):
        if file := open_run(path, run_id, keep):
            return file.path, PackedMap({name: file.packed(name) for name in file.runs}, file.runs)
    return path, None


class _Damaged(Exception):
    """The run's file cannot be built upon."""


def _update(current: MapReader, run_id: str, news: Mapping[str, Section]) -> None:
    """The file is a journal for as long as any section is a checkpoint."""
    others = [name for name in current.runs if name not in news]
    try:
        is_baked = all(map(current.is_baked, others)) and not any(x.pages for x in news.values())
        if current.journal and not is_baked:
            journal.append(current.path, current.journal, run_id, news)
            return
        kept = PackedMap({name: current.packed(name) for name in others}, dict(current.runs))
    except (MapFileError, ValueError, KeyError) as error:
        raise _Damaged from error
    _write_anew(current.path, kept, run_id, news)


def _write_anew(path: Path, kept: PackedMap, run_id: str, news: Mapping[str, Section]) -> None:
    sections = {name: Section(data) for name, data in kept.sections.items()} | dict(news)
    runs = kept.runs | dict.fromkeys(news, run_id)
    if any(section.pages for section in news.values()):
        manifest = new_manifest({name: {"run": runs.get(name, "")} for name in sections})
        journal.create(path, manifest, sections)
    else:
        write_packed(path, PackedMap({name: x.data for name, x in sections.items()}, runs))


def _earlier(path: Path, keep: int) -> list[Path]:
    return [path.with_name(f"{path.stem}.{n}{path.suffix}") for n in range(1, keep + 1)]


def _keep_as_earlier(path: Path, keep: int) -> None:
    earlier = _earlier(path, keep)
    if earlier[0].exists() and earlier[0].samefile(path):
        return  # kept already, by a save that then failed
    for newer, older in reversed(list(pairwise(earlier))):
        if newer.exists():
            newer.replace(older)
    earlier[0].unlink(missing_ok=True)
    try:
        earlier[0].hardlink_to(path)  # so that `path` holds a good map at every moment
    except OSError:
        path.replace(earlier[0])
