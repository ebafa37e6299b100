"""A disk cache of compiled kernels, keyed on content. It rests on private parts of numba.

numba's own cache misses changes in the modules that a kernel takes code from, fails where no
folder is writable, and shares one index file between racing processes. Here each compilation is
one self-checking file whose name is a digest of everything that went into it.
"""

import contextlib
import hashlib
import logging
import operator
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, config, registry, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from ..support.cache_folder import cache_dir
from .sources import source_digests

_FORMAT_VERSION = 1
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_COMPILER_DIGESTS = source_digests(Path(__file__).with_name("jit.py"), __name__)
_REQUIRED_PRIVATE_PARTS = operator.attrgetter("_cache", "_insert", "typeof_pyval", "compile")


class CachedKernel(registry.CPUDispatcher):
    """A dispatcher with our cache, which sends read-only arrays to the writable compilation.

    With a numba that lacks a part that it needs, making one is an AttributeError or a TypeError.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"no_cfunc_wrapper": True} | options)
        _ = _REQUIRED_PRIVATE_PARTS(self), types.uint8._code, compiler.CompileResult._rebuild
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
    """A cache with one file per compilation. Whatever goes wrong only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._title = f"{function.__module__.removeprefix('polarharq.')}.{function.__name__}"
        # Read now: the files may be replaced between this import and the first call.
        digests = source_digests(Path(function.__code__.co_filename), function.__module__)
        self._sources = function.__module__, digests, _COMPILER_DIGESTS

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            path = self._path(signature, context.codegen())
            stored = path.read_bytes() if path else b""
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                rtsys.initialize(context)  # all that loaded code needs; a full refresh is slow
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        logging.getLogger("polarharq_kernels").debug("compiling %s", self._title)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            path = self._path(signature, result.codegen)
            if path is not None and not result.library.has_dynamic_globals:
                _store(path, serialize.dumps(result._reduce()))

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_dir()
        if folder is None or not self._sources[1]:
            return None
        tools = (_FORMAT_VERSION, sys.version, numba.__version__, llvmlite.__version__)
        settings = (codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT))
        key = repr((tools, settings, self._sources, [str(t) for t in signature]))
        return folder / "kernels" / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def _store(path: Path, payload: bytes) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
