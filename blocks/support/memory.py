"""Keeping the C allocator from slowing the stream."""

import ctypes
from contextlib import suppress
from functools import cache

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse freed batches, which it would give back and then fault in page by page."""
    with suppress(OSError, TypeError, AttributeError):  # other systems have no such library or call
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_TOP_PAD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)  # what the thread of ZeroMQ receives then reuses it too
