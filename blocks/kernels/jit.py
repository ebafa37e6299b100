"""The `@kernel` decorator: numba compilation with a disk cache keyed on content.

numba's own cache misses changes in the modules that a kernel takes code from, fails where no
folder is writable, and shares one index file between racing processes. Here each compilation is
one self-checking file whose name is a digest of everything that went into it.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core import caching, compiler, config, registry, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_FORMAT_VERSION = 1
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_dir() -> Path | None:
    """The folder for whatever is cached between runs, or None if no folder is writable."""
    for folder in _cache_candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("POLARHARQ_CACHE_DIR"):
        yield Path(chosen)
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "polarharq"
    with contextlib.suppress(RuntimeError):
        default = platformdirs.user_cache_path("polarharq")
        if default.is_absolute():  # with no home at all, "~" stays unexpanded
            yield default


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a module-level function at its first call, without the GIL, and cache it on disk.

    Use as `@kernel`, or with numba's options as `@kernel(inline="always")`. Division follows
    numpy. Read-only arrays count as writable, so that one compilation serves both: a kernel must
    write only to arrays that its caller made for it.
    """
    if function is None:
        return functools.partial(kernel, **options)
    if function.__closure__:
        raise ValueError(f"kernel {function.__qualname__} is a closure, which cannot be cached")
    defaults = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return _Kernel(function, targetoptions=defaults | options)


class _Kernel(registry.CPUDispatcher):
    """A dispatcher with our cache, which sends read-only arrays to the writable compilation."""

    def __init__(self, function: Callable[..., Any], targetoptions: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=targetoptions)
        self._cache = _KernelCache(function)
        self._aliases: set[tuple[Any, ...]] = set()

    @global_compiler_lock
    def _compile_for_args(self, *args: Any) -> Any:
        given = tuple(self.typeof_pyval(arg) for arg in args)
        writable = tuple(t.copy(readonly=False) if type(t) is types.Array else t for t in given)
        entry_point = self.compile(writable)
        if given != writable and given not in self._aliases:
            self._aliases.add(given)
            self._insert([t._code for t in given], entry_point, False)
        return entry_point


class _KernelCache(caching.NullCache):
    """One file per compilation. Whatever goes wrong with it only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # Read now: the files may be replaced between this import and the first call.
        self._sources = (function.__module__, _source_digests(Path(function.__code__.co_filename)))

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_dir()
        if folder is None or not self._sources[1]:
            return None
        tools = (_FORMAT_VERSION, sys.version, numba.__version__, llvmlite.__version__)
        settings = (codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT))
        key = repr((tools, settings, self._sources, [str(t) for t in signature]))
        return folder / "kernels" / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        try:
            stored = path.read_bytes() if path else b""
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        rtsys.initialize(context)  # all that loaded code needs; a full refresh is slow
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path is None or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
        try:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()


def _source_digests(path: Path) -> list[str]:
    """Digests of a module and of all that it imports relatively, or nothing without its source."""
    digests: dict[Path, str] = {}
    waiting = [path, Path(__file__)]
    try:
        while waiting:
            module = waiting.pop()
            if module not in digests:
                digests[module], imported = _read_module(module)
                waiting += imported
    except OSError:
        return []
    return sorted(digests.values())


@functools.cache
def _read_module(path: Path) -> tuple[str, list[Path]]:
    """A module's digest, and the modules that it imports relatively at its top level."""
    source = path.read_bytes()
    stems: list[Path] = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            stem = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            stems += [stem, *(stem / alias.name for alias in node.names)]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return hashlib.sha256(source).hexdigest(), [file for file in files if file.is_file()]
