"""One map file that several processes keep up to date, each its own sections."""

import fcntl
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count, pairwise
from pathlib import Path
from typing import Any

from semantic_mapping.errors import MapFileError
from semantic_mapping.storage import journal
from semantic_mapping.storage.atomic import replacing
from semantic_mapping.storage.damage import DAMAGE, DamagedMapError
from semantic_mapping.storage.journal import Section
from semantic_mapping.storage.map_file import MapReader, PackedMap, new_manifest, write_packed
from semantic_mapping.storage.salvage import Salvage, describe, salvage
from semantic_mapping.storage.sections import from_section

_log = logging.getLogger(__name__)

Warn = Callable[[str], object]


def save_sections(
    path: Path,
    run_id: str,
    sections: Mapping[str, bytes | Section],
    base: Mapping[str, bytes],
    keep: int,
    warn: Warn = _log.warning,
) -> None:
    """Put `sections` into this run's file, which starts out as `base`, the map it began from.

    The file of another run is moved aside rather than overwritten: to NAME.1.smap, and on up to
    NAME.`keep`.smap. Should that run still be going, it goes on saving there. A damaged file is
    repaired first, and `warn` is told what was lost.
    """
    path = path.resolve()
    news = {name: x if isinstance(x, Section) else Section(x) for name, x in sections.items()}
    with _writing(path):
        try:
            _save(path, run_id, news, base, keep)
        except DamagedMapError as error:
            _repair(error, salvage(Path(error.source)), base, warn)
            _save(path, run_id, news, base, keep)


def saved_states(
    path: Path,
    run_id: str,
    wanted: Callable[[str], bool],
    base: Mapping[str, bytes],
    keep: int,
    warn: Warn = _log.warning,
) -> dict[str, Any]:
    """The states of the wanted sections that this run has saved, checked down to each tile.

    Of a damaged file they are what is still whole. The file is then repaired, so that no later
    save builds on a damaged tile.
    """

    def own(runs: Mapping[str, str]) -> list[str]:
        return [name for name in runs if runs[name] == run_id and wanted(name)]

    def read() -> dict[str, Any]:
        if not (file := open_run(path, run_id, keep)):
            return {}
        states = {name: file.checked_state(name) for name in own(file.runs)}
        if losses := {name: loss for name, loss in file.losses.items() if wanted(name)}:
            warn(f"{file.path} was damaged, and has been repaired. {describe(losses)}")
        return states

    with suppress(DamagedMapError):
        return read()
    found = None
    try:
        with _writing(path.resolve()):
            try:
                return read()  # another node may have repaired it while this one waited
            except DamagedMapError as error:
                _repair(error, found := salvage(Path(error.source)), base, warn)
    except MapFileError as error:  # the disk is full or read-only
        found = found or salvage(path)
        warn(f"{path} is damaged, and cannot be repaired. {describe(found.losses)} {error}")
    names = [name for name in own(found.runs) if name in found.sections]
    return {name: from_section(name, found.sections[name], path) for name in names}


def open_run(path: Path, run_id: str, keep: int) -> MapReader | None:
    """The kept file that this run has saved to.

    Raises DamagedMapError if there is none and `path` is damaged, since that may be the one.
    """
    damage = None
    for candidate in (path, *_earlier(path.resolve(), keep)):
        try:
            if run_id in (file := MapReader(candidate)).runs.values():
                return file
        except DamagedMapError as error:
            if candidate == path:
                damage = error
        except MapFileError:
            continue  # it is missing, or a newer release wrote it
    if damage:
        raise damage
    return None


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_name(f".{path.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
    except OSError as error:
        raise MapFileError(
            f"Cannot save {path}: {error.strerror}. The last autosave is untouched. "
            "Free some space, or set storage.autosave_file elsewhere."
        ) from None


def _save(
    path: Path, run_id: str, news: Mapping[str, Section], base: Mapping[str, bytes], keep: int
) -> None:
    if not (current := open_run(path, run_id, keep)):
        if path.exists():
            _keep_as_earlier(path, keep)
        _write_anew(path, PackedMap(dict(base)), run_id, news)
        return
    # The file is a journal for as long as any section is a checkpoint.
    others = [name for name in current.runs if name not in news]
    is_baked = all(map(current.is_baked, others)) and not any(x.pages for x in news.values())
    if current.journal and not is_baked:
        try:
            journal.append(current.path, current.journal, run_id, news)
        except OSError:
            raise  # the disk is full or read-only, which is no damage
        except DAMAGE as error:
            raise DamagedMapError(current.path, error) from None
    else:
        losses = {name: loss for name, loss in current.losses.items() if name not in news}
        kept = PackedMap({name: current.packed(name) for name in others}, current.runs, losses)
        _write_anew(current.path, kept, run_id, news)


def _write_anew(path: Path, kept: PackedMap, run_id: str, news: Mapping[str, Section]) -> None:
    sections = {name: Section(data) for name, data in kept.sections.items()} | dict(news)
    _write(path, sections, kept.runs | dict.fromkeys(news, run_id), kept.losses)


def _write(
    path: Path, sections: Mapping[str, Section], runs: dict[str, str], losses: dict[str, str]
) -> None:
    if any(section.pages for section in sections.values()):
        entries = {name: {"run": runs.get(name, "")} for name in sections}
        journal.create(path, new_manifest(entries, losses), sections)
    else:
        write_packed(path, PackedMap({name: x.data for name, x in sections.items()}, runs, losses))


def _repair(error: DamagedMapError, found: Salvage, base: Mapping[str, bytes], warn: Warn) -> None:
    """Replace the damaged file by what is whole in it, and keep it under another name."""
    path = Path(error.source).resolve()
    loss = describe(found.losses) if found.sections else "Nothing in it is whole."
    text = f"{path} is damaged ({error.cause}). {loss}"
    try:
        text += f" The damaged file is kept as {_keep_as_damaged(path).name}."
    finally:
        warn(text)
    if found.sections:
        from_base = {name: Section(base[name]) for name in found.losses if name in base}
        runs = {name: found.runs[name] for name in found.sections}
        _write(path, from_base | found.sections, runs, found.losses)
    else:
        path.unlink()


def _keep_as_damaged(path: Path) -> Path:
    """Unlike the autosaves of earlier runs, these files are never deleted."""
    names = (f"{path.stem}.damaged{f'.{n}' if n > 1 else ''}{path.suffix}" for n in count(1))
    kept = next(x for x in map(path.with_name, names) if not x.exists() or x.samefile(path))
    if not kept.exists():
        try:
            kept.hardlink_to(path)
        except OSError:  # FAT has no links
            with path.open("rb") as old, replacing(kept) as copy:
                shutil.copyfileobj(old, copy)
    return kept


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
