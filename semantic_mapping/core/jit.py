"""The one way in which hot loops are compiled."""

import ast
import os
import pkgutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from semantic_mapping.core.geometry import Array

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, and cache the machine code on disk."""
    return _compile(function)


def inline_kernel(function: F) -> F:
    """As `kernel`, for a small helper that takes arrays: inlining spares their reference counts."""
    return _compile(function, inline="always")


def bare_kernel(function: F) -> F:
    """As `kernel`, without reference counts, which cost an atomic operation for each array passed.

    Neither the function nor any that it calls may create or copy an array.
    """
    return _compile(function, **_if_known(_nrt=False))


def inner_kernel(function: F) -> F:
    """For a helper of kernels: it compiles once, with no wrapper for Python, and LLVM inlines it.

    As in `bare_kernel`, it may not create or copy an array.
    """
    options = _if_known(_nrt=False, forceinline=True)
    return cast(F, register_jitable(error_model="numpy", **options)(function))


def plain(array: Array, dtype: type) -> Array:
    """The one kind of array that kernels are compiled for: contiguous, aligned and writable."""
    return np.require(array, dtype, ["C", "W", "A"])


def _private(name: str) -> Any:
    """A private part of Numba, or None if this release lacks it. Each only saves time."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of the undocumented options that this release of Numba accepts."""
    accepted = _private("numba.core.cpu:CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(accepted, name)}


def _compile(function: F, **options: Any) -> F:
    # Numba watches only the function's own file, so after an upgrade it would keep old callees.
    # It names its cache after the function, so the name gets a checksum of all that it may call.
    function.__qualname__ += "_" + _checksum(function.__module__)
    options |= _if_known(no_cfunc_wrapper=True)
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    try:
        dispatcher = jit(function)
    except RuntimeError:
        # Numba could write neither beside the source nor in the home folder.
        numba.config.CACHE_DIR = _private_temporary_folder()
        dispatcher = jit(function)
    _load_without_compiler(dispatcher)
    return cast(F, dispatcher)


def _load_without_compiler(dispatcher: Any) -> None:
    """Spare a node 65 MB and half a second.

    Before it reads its cache, Numba imports all that it can compile, and SciPy with it. Machine
    code needs only the runtime. With a Numba that lacks these names, loading stays as it is.
    """
    store: Any = getattr(dispatcher, "_cache", None)
    initialize_runtime = _private("numba.core.runtime:rtsys.initialize")
    if not (initialize_runtime and hasattr(store, "_load_overload")):
        return

    def load_overload(signature: Any, context: Any) -> Any:
        initialize_runtime(context)
        with suppress(OSError):
            return store._load_overload(signature, context)

    store.load_overload = load_overload


@cache
def _checksum(module: str) -> str:
    """Of a module's source, and of all that it imports from its package, directly or not."""
    reached = [module]
    for name in reached:
        reached += [each for each in _own_imports(name) if each not in reached]
    return f"{zlib.crc32(b''.join(map(_source, sorted(reached)))):08x}"


@cache
def _own_imports(module: str) -> set[str]:
    package = module.partition(".")[0] + "."
    names = _imported_names(ast.parse(_source(module)))
    return {name for name in names if name.startswith(package) and name in sys.modules}


def _imported_names(tree: ast.Module) -> Iterator[str]:
    for node in tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


def _private_temporary_folder() -> str:
    """Cached code gets executed, so only a folder that nobody else can write to will do."""
    folder = Path(tempfile.gettempdir()) / f"semantic_mapping-numba-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return str(folder)
    return tempfile.mkdtemp(prefix="semantic_mapping-numba-")
