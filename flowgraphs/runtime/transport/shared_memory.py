"""Large arrays between the processes of one launcher lie in memory that they share.

The memory has no name: it is mapped before the processes are forked, so no other program can open
it, and the system frees it with the last of them, however they end. ZeroMQ still carries each
header, and the hello says which messages the reader has let go of.
"""

import math
import mmap
import os
import weakref
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..graph.placement import ProcessPlan
from .wire import WireError

ARENA_BYTES = 128 << 20  # for each edge; only what is used takes memory
# Unused memory still counts against `ulimit -v`, so all arenas together get this part of that.
_SHARE_OF_ADDRESS_SPACE = 16
_WORTH_SHARING = 1 << 15
_ALIGNMENT = 1 << 12

Arenas = dict[tuple[str, str], mmap.mmap]  # by a link's address and an edge's name


def map_arenas(plans: Iterable[ProcessPlan], folder: Path) -> Arenas:
    """Map an arena of memory for each edge whose two ends meet in the run's own folder."""
    links = [link for plan in plans for link in plan.links.values() if link.binds]
    links = [link for link in links if link.address.startswith(f"ipc://{folder}/")]
    edges = [(link.address, edge.name) for link in links for edge in link.edges]
    arenas = {}
    with suppress(OSError):  # an edge without one sends everything through its socket
        for edge in edges:
            arenas[edge] = mmap.mmap(-1, _arena_bytes(len(edges)))
    return arenas


def _arena_bytes(arenas: int) -> int:
    import resource  # only systems that fork have it, and only they have arenas

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    share = limit // _SHARE_OF_ADDRESS_SPACE // arenas
    return ARENA_BYTES if limit == resource.RLIM_INFINITY else min(ARENA_BYTES, share)


class ArenaWriter:
    """A first-fit allocator in an edge's arena, which keeps the memory in use small and warm."""

    def __init__(self, arena: mmap.mmap) -> None:
        self._arena, self._process = arena, os.getpid()
        self._address = np.frombuffer(arena, np.uint8).ctypes.data
        self._lent: list[tuple[int, int, int]] = []  # start, end and message
        self._made: list[tuple[int, int, weakref.ref[np.ndarray]]] = []

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return an empty array that `place` need not copy. It is kept while any view lives."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        start = self._free_place(size)
        if start is None or os.getpid() != self._process:  # a fork would pick the same places
            return np.empty(shape, dtype)
        memory = np.frombuffer(self._arena, np.uint8, size, start)
        self._made.append((start, start + size, weakref.ref(memory)))
        return memory.view(dtype).reshape(shape)

    def place(self, seq: int, array: np.ndarray, dtype: np.dtype) -> int | None:
        """Put the array into the arena, and return its offset.

        None means that it is too small to share, or that the reader holds too much.
        """
        if array.nbytes < _WORTH_SHARING:
            return None
        offset = array.ctypes.data - self._address
        lies_here = 0 <= offset < len(self._arena)
        if not (lies_here and array.flags.c_contiguous and array.dtype == dtype):
            if (start := self._free_place(array.nbytes)) is None:
                return None
            np.ndarray(array.shape, dtype, self._arena, start)[...] = array
            offset = start
        self._lent.append((offset, offset + array.nbytes, seq))
        return offset

    def _free_place(self, size: int) -> int | None:
        if size < _WORTH_SHARING:
            return None
        self._made = [made for made in self._made if made[2]() is not None]
        start = 0
        for first, end in sorted(used[:2] for used in (*self._lent, *self._made)):
            if first - start >= size:
                break
            start = max(start, -(-end // _ALIGNMENT) * _ALIGNMENT)
        return start if start + size <= len(self._arena) else None

    def cancel(self, seq: int) -> None:
        """Free the places of a message that could not be sent."""
        self._lent = [lent for lent in self._lent if lent[2] != seq]

    def learn(self, taken: int, held: list[int]) -> None:
        """Free the places of the messages below `taken`, except those that the reader holds."""
        kept = set(held)
        self._lent = [lent for lent in self._lent if lent[2] >= taken or lent[2] in kept]


class ArenaReader:
    """The reader's view of an arena. A message is held while any view of its arrays lives."""

    def __init__(self, arena: mmap.mmap) -> None:
        self._arena = arena
        self._lent: list[tuple[int, weakref.ref[np.ndarray]]] = []

    def resolve_parts(self, seq: int, places: list[Any], parts: list[Any]) -> list[Any]:
        """Return the message's parts, with the shared arrays in place of their empty parts."""
        parts = list(parts)
        try:
            for index, start, size in places:
                # numpy makes every view refer to this array, since its base is not an array.
                parts[index] = np.frombuffer(self._arena, np.uint8, size, start)
                self._lent.append((seq, weakref.ref(parts[index])))
        except (TypeError, ValueError, IndexError):
            raise WireError("an array does not lie in the shared memory") from None
        return parts

    def held(self) -> list[int]:
        """List the messages whose arrays a block still refers to."""
        self._lent = [lent for lent in self._lent if lent[1]() is not None]
        return [seq for seq, _ in self._lent]
