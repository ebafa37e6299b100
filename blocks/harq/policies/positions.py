"""The positions by which a policy names a scheme's bits, in the order of the scheme's own rounds.

A frame is a list of ranges of positions, as int32 (ranges, 2): each one's start and count.
"""

from functools import lru_cache

import numpy as np

from ...coding.code import Code
from ...coding.scheme import Scheme
from ...contract import Batch, keys
from ...kernels.arrays import contiguous
from ...kernels.jit import kernel
from ...support.errors import BadBatch

KEPT_CODES = 256


class Positions:
    """Maps positions to the sender's bits, and to the places in the receiver's soft buffer."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        step = -1 if scheme.kind.sends_backwards else 1
        rounds = np.split(np.arange(scheme.lengths[-1]), scheme.lengths[:-1])
        self._order = np.concatenate([indices[::step] for indices in rounds])
        buffer = np.arange(scheme.soft_length)
        places = [buffer[scheme.places(round)] for round in range(scheme.rounds)]
        self.places = np.concatenate(places)[self._order]
        self._decoded_after = lru_cache(KEPT_CODES)(scheme.kind.decoded_after)

    def select(self, mother: np.ndarray, bits: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """Return the bits in each frame's ranges, which must add up to one width."""
        scheme = self._scheme
        rounds = [scheme.select(mother, bits, round) for round in range(scheme.rounds)]
        sent = np.empty((len(bits), ranges[0, :, 1].sum()), np.uint8)
        _gather(np.concatenate(rounds, axis=1), self._order, contiguous(ranges, np.int32), sent)
        return sent

    def decoded_after(self, extent: int) -> tuple[tuple[int, int], Code]:
        """Return the part of the soft buffer to decode, and its code."""
        return self._decoded_after(extent)

    def by_view(self, extents: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Group frames that share a code. Each group is an extent, and the rows of its frames."""
        distinct, inverse = np.unique(extents, return_inverse=True)
        first: dict[tuple[int, int], int] = {}
        shared = [first.setdefault(self.decoded_after(n)[0], n) for n in distinct.tolist()]
        extents = np.array(shared)[inverse]
        return [(extent, np.flatnonzero(extents == extent)) for extent in first.values()]


@lru_cache(maxsize=16)
def _positions(wire: bytes) -> Positions:
    return Positions(Scheme.from_wire(wire))


def positions_of(scheme: Scheme) -> Positions:
    return _positions(scheme.to_wire())


def checked_ranges(batch: Batch, width: int | None = None) -> np.ndarray:
    """Return the column `ranges` as (frames, ranges, 2), checked, since it may be a peer's."""
    ranges = batch.columns.get(keys.RANGES)
    if ranges is None or ranges.ndim != 2 or ranges.shape[1] % 2 or ranges.dtype != np.int32:
        raise BadBatch(f"a scheme with a policy needs the sender's column {keys.RANGES!r}")
    ranges = ranges.reshape(len(ranges), ranges.shape[1] // 2, 2)
    widths = ranges[:, :, 1].sum(axis=1)
    if ranges.min(initial=0) < 0 or (widths != (widths[:1] if width is None else width)).any():
        raise BadBatch("its ranges do not add up to the width of its frames")
    return ranges


@kernel
def add_ranges(llrs: np.ndarray, ranges: np.ndarray, places: np.ndarray, soft: np.ndarray) -> None:
    """Add one frame's LLRs to its soft buffer."""
    taken = 0
    for index in range(len(ranges)):
        position = ranges[index, 0] % len(places)
        for _ in range(min(ranges[index, 1], len(llrs) - taken)):
            soft[places[position]] += llrs[taken]
            taken += 1
            position = position + 1 if position + 1 < len(places) else 0


@kernel
def _gather(rounds: np.ndarray, order: np.ndarray, ranges: np.ndarray, sent: np.ndarray) -> None:
    for frame in range(len(sent)):
        source, target, filled = rounds[frame], sent[frame], 0
        for index in range(ranges.shape[1]):
            position = ranges[frame, index, 0] % len(order)
            for _ in range(min(ranges[frame, index, 1], len(target) - filled)):
                target[filled] = source[order[position]]
                filled += 1
                position = position + 1 if position + 1 < len(order) else 0
