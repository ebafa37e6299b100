"""Allocating the memory of batches in ways that do not slow the stream."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

Allocator = Callable[[tuple[int, ...], DTypeLike], np.ndarray]

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_allocator: ContextVar[Allocator] = ContextVar("allocator", default=np.empty)


def new_frames(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Allocate as `np.empty` does, for a result that its block will probably emit as it is."""
    return _allocator.get()(shape, dtype)


@contextmanager
def frames_from(allocator: Allocator) -> Iterator[None]:
    """Have `new_frames` use this allocator, in this thread."""
    token = _allocator.set(allocator)
    try:
        yield
    finally:
        _allocator.reset(token)


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed batches, which it would give back and then fault in page by page."""
    with suppress(OSError, TypeError, AttributeError):  # other systems have no such library or call
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_TOP_PAD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)  # what the thread of ZeroMQ receives then reuses it too
