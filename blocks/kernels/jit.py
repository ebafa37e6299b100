"""The `@kernel` decorator: numba compilation, with a disk cache where this numba allows one."""

import functools
import logging
from collections.abc import Callable
from typing import Any

import numba

log = logging.getLogger("polarharq")


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a module-level function at its first call, without the GIL, and cache it on disk.

    Use as `@kernel`, or with numba's options as `@kernel(inline="always")`. Division follows
    numpy. Read-only arrays count as writable, so that one compilation serves both: a kernel must
    write only to arrays that its caller made for it. The cache notices a change in any Python
    file that the kernel's module imports, but not in a data file: pass such tables as arguments.
    """
    if function is None:
        return functools.partial(kernel, **options)
    if function.__closure__:
        raise ValueError(f"kernel {function.__qualname__} is a closure, which cannot be cached")
    if getattr(numba.config, "DISABLE_JIT", False):
        raise ValueError(
            "the kernels use vector instructions, which plain Python cannot run: unset "
            "NUMBA_DISABLE_JIT. To debug a numba function of your own, call its .py_func"
        )
    options = {"nopython": True, "nogil": True, "error_model": "numpy"} | options
    try:
        from .cache import CachedKernel

        return CachedKernel(function, options)
    except (ImportError, AttributeError, TypeError):
        _say_there_is_no_cache()
        return numba.jit(**options)(function)


@functools.cache
def _say_there_is_no_cache() -> None:
    log.warning(
        "polarharq cannot cache its kernels with numba %s, so every run compiles them again",
        numba.__version__,
    )
