"""The LDPC encoder: it solves H c = 0 (TS 38.212, 5.3.2) one parity column after another."""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import as_bits, workspace
from ...kernels.jit import kernel
from ...kernels.simd import Vec, constant
from ...kernels.tracing import Memory, Variable, chunks, loop, traced, when
from .graph import CORE_ROWS, Edge, TannerGraph, flattened

_LANES = 64


class LdpcEncoder:
    """Encodes frames of `graph.k` bits. Safe to share between threads."""

    def __init__(self, graph: TannerGraph) -> None:
        self._graph = graph
        self._starts, terms = flattened(_parity_sums(graph))
        # The core columns are kept twice over, so that a shift is an offset.
        self._pitch = 2 * graph.z + _LANES
        self._terms = terms[:, 0] * np.int32(self._pitch) + terms[:, 1]

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the circular buffer without its filler, uint8 (frames, n)."""
        graph = self._graph
        bits = as_bits(bits, "bits", graph.k)
        buffer = np.empty((len(bits), graph.n), np.uint8)
        work = workspace(graph.columns * (graph.z + self._pitch) + 2 * _LANES)
        shape = graph.z, graph.message_columns, self._pitch
        _encode(bits, self._starts, self._terms, shape, buffer, work)
        return buffer


def _parity_sums(graph: TannerGraph) -> list[list[Edge]]:
    """Return, for each parity column in turn, the shifted earlier columns whose sum it is."""
    first = graph.message_columns
    # In the sum of the core rows all parity cancels, but for one shift of the first column.
    core: set[Edge] = set()
    for row in graph.rows[:CORE_ROWS]:
        core ^= set(row)
    sums: list[list[Edge]] = []
    for row in (tuple(core), *graph.rows[: CORE_ROWS - 1], *graph.rows[CORE_ROWS:]):
        *known, (column, own_shift) = sorted(row)
        assert column == first + len(sums)
        sums.append([(other, (shift - own_shift) % graph.z) for other, shift in known])
    return sums


def _copy(source: Memory, target: Memory, count: Vec) -> None:
    for i, lanes in chunks(count, _LANES, 8):
        target.store(i, source.load(i, lanes))


@traced
def _encode_frames(
    bits: Memory, starts: Memory, terms: Memory, shape: tuple, buffer: Memory, work: Memory
) -> None:
    z, message_columns, pitch = shape
    k, rows = bits.shape[1], starts.shape[0] - 1
    word, doubled = work, work.at((message_columns + rows) * z + _LANES)
    parity, sent_message = word.at(message_columns * z), buffer.shape[1] - rows * z

    def double(column: Vec) -> None:
        for copy in (0, z):
            for i in loop(0, z, _LANES):
                doubled.store(column * pitch + copy + i, word.load(column * z + i, _LANES))

    for frame in loop(0, bits.shape[0]):
        _copy(bits.row(frame), word, k)
        for i in loop(k, message_columns * z, _LANES):
            word.store(i, constant(0, np.uint8, _LANES))
        for column in loop(0, message_columns):
            double(column)
        for row in loop(0, rows):
            for i in loop(0, z, _LANES):
                total = Variable(constant(0, np.uint8, _LANES))
                for term in loop(starts[row], starts[row + 1]):
                    total.value ^= doubled.load(terms[term] + i, _LANES)
                parity.store(row * z + i, total.value)
            with when(row < CORE_ROWS):
                double(message_columns + row)
        _copy(word.at(k - sent_message), buffer.row(frame), sent_message)
        _copy(parity, buffer.row(frame).at(sent_message), rows * z)


@kernel
def _encode(
    bits: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    shape: tuple,
    buffer: np.ndarray,
    work: np.ndarray,
) -> None:
    _encode_frames(bits, starts, terms, shape, buffer, work)
