"""The search for a preamble: a cheap test of every place, then a close look at those that pass.

The preamble is one short word, repeated with the signs of a cover sequence. The first test
correlates with the word, which is short enough to add up despite a frequency offset. That offset
turns each word by the same angle against the one before, so the products of neighbouring words add
up as well (differential post-detection integration; Corazza and Pedone, 2007). The second test
correlates with the whole preamble at every frequency, by an FFT.

The samples have passed the matched filter, and there are two for each symbol.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import workspace
from ...kernels.jit import kernel
from ...kernels.simd import Vec, call, constant, maximum, where
from ...kernels.tracing import Memory, Variable, loop, traced
from ...sdr.filters import phasors
from .burst import COVER, HEAD, PREAMBLE, WORD, length_words, scrambler

MOST_CFO = 0.03  # beyond it, a word of the preamble turns too far to add up
HEAD_SAMPLES = 2 * HEAD

# Noise passes the first test about once in 10^5 samples, and the second once in 10^12 tries.
_LEAST_COHERENCE = 0.55
_LEAST_SCORE = 32.0
_LEAST_LENGTH_MATCH = 0.4
_CLEAR_DEVIATIONS = 5.0

_WORD_SAMPLES = 2 * len(WORD)
_SPAN = _WORD_SAMPLES * (len(COVER) - 1)
_TILE, _LANES = 4096, 16
_ROW = _TILE + _SPAN + 3 * _LANES
_SUMMED = 4  # symbols that a small offset hardly turns, to shorten the FFT
_FFT_SIZE = 2048  # in symbols
_BINS = np.arange(-round(MOST_CFO * _FFT_SIZE), round(MOST_CFO * _FFT_SIZE) + 1)


class Head(NamedTuple):
    """The preamble's score, and what the preamble and length word of a burst show."""

    score: float
    units: int
    cfo: float
    swapped: bool
    is_clear: bool  # the length word stands out, as it does not at a sidelobe of the preamble


def find_heads(samples: np.ndarray) -> list[tuple[int, Head]]:
    """Return each place that passes both tests, with the whole head that follows it."""
    places = max(len(samples) - HEAD_SAMPLES, 0)
    starts = np.empty(places // _WORD_SAMPLES + 1, np.int64)
    rows = workspace(4 * 5 * _ROW)[: 4 * 5 * _ROW].view(np.float32).reshape(5, _ROW)
    likely = starts[: _likely_starts(samples.view(np.float32), places, rows, starts)].tolist()
    return [(n, head) for n in likely if (head := _examine(samples[n : n + HEAD_SAMPLES : 2]))]


def _examine(head: np.ndarray) -> Head | None:
    """Correlate a head's symbols with the preamble at every frequency, and read the length."""
    head = head.astype(np.complex128)
    head -= head.sum() / len(head)
    preamble = head[: len(PREAMBLE)]
    sums = (preamble * PREAMBLE).reshape(-1, _SUMMED).sum(axis=1)
    sizes = np.abs(np.fft.fft(sums, _FFT_SIZE // _SUMMED))
    peak = int(_BINS[sizes[_BINS].argmax()])
    score = sizes[peak] ** 2 / np.vdot(preamble, preamble).real
    if not score > _LEAST_SCORE:
        return None
    below, top, above = sizes[peak - 1], sizes[peak], sizes[peak + 1]
    between = min(max((above - below) / (4 * top - 2 * (above + below)), -1), 1)
    cfo = float(peak + between) / _FFT_SIZE
    head *= phasors(-2 * np.pi * cfo * np.arange(HEAD))
    rest = head[len(PREAMBLE) :] * (len(PREAMBLE) / np.dot(preamble, PREAMBLE))
    # Exchanging I and Q leaves a real preamble as it is, but mirrors the scrambler.
    turns = scrambler()[len(PREAMBLE) : HEAD]
    readings = np.array([(rest * turns.conj()).real, (rest * turns).real], np.float32)
    matches = readings @ length_words()
    swapped, word = divmod(int(matches.argmax()), len(rest))
    if not (matches[swapped, word] > _LEAST_LENGTH_MATCH * len(rest) and word > 0):
        return None
    is_clear = matches[swapped, word] > _CLEAR_DEVIATIONS * np.linalg.norm(readings[swapped])
    return Head(score, word + 1, -cfo if swapped else cfo, bool(swapped), bool(is_clear))


def _signed_sum(row: Memory, first: Vec, signs: np.ndarray, spacing: int, lanes: int) -> Vec:
    terms = [row.load(first + k * spacing, lanes) for k in range(len(signs))]
    terms = [term if sign > 0 else -term for term, sign in zip(terms, signs, strict=True)]
    while len(terms) > 1:  # as a tree, so that the additions overlap
        terms = [*terms[2:], terms[0] + terms[1]]
    return terms[0]


@traced
def _test_tile(samples: Memory, first: Vec, count: Vec, rows: Memory) -> Vec:
    """Tell whether any place passes. Row 0 gets the match of each that does, and else 0."""
    real, imaginary, along, across, powers = (rows.row(constant(n, np.int64)) for n in range(5))
    for n in loop(0, count + _SPAN + _LANES, _LANES):
        word = _signed_sum(samples, (first + n) * 2, WORD, 4, 2 * _LANES)
        parts = [word.shuffle(range(part, 2 * _LANES, 2)) for part in (0, 1)]
        real.store(n, parts[0])
        imaginary.store(n, parts[1])
        powers.store(n, parts[0] * parts[0] + parts[1] * parts[1])
    for n in loop(0, count + _SPAN - _WORD_SAMPLES, _LANES):
        a, b, c, d = (
            row.load(n + k, _LANES) for k in (0, _WORD_SAMPLES) for row in (real, imaginary)
        )
        along.store(n, c * a + d * b)
        across.store(n, d * a - c * b)
    # The energy of 32 words, as that of four times eight. A running sum would lose weak signals.
    for n in loop(0, count + _SPAN - 7 * _WORD_SAMPLES, _LANES):
        powers.store(n, _signed_sum(powers, n, np.ones(8), _WORD_SAMPLES, _LANES))
    strongest = Variable(constant(0, np.float32, _LANES))
    for n in loop(0, count, _LANES):
        energy = _signed_sum(powers, n, np.ones(4), 8 * _WORD_SAMPLES, _LANES)
        x, y = (
            _signed_sum(row, n, COVER[1:] * COVER[:-1], _WORD_SAMPLES, _LANES) / energy
            for row in (along, across)
        )
        coherence = call("llvm.sqrt", x * x + y * y)
        real.store(n, match := where(coherence > _LEAST_COHERENCE, coherence * energy, 0))
        strongest.value = maximum(match, strongest.value)
    return strongest.value.reduce(maximum) > 0


@kernel
def _likely_starts(samples: np.ndarray, places: int, rows: np.ndarray, starts: np.ndarray) -> int:
    """Put the best of each cluster of passing places into `starts`, and return their count."""
    found, previous, best = 0, -2 * _WORD_SAMPLES, 0.0
    for first in range(0, places, _TILE):
        count = min(_TILE, places - first)
        for n in range(count if _test_tile(samples, first, count, rows) else 0):
            if rows[0, n] > 0:
                if first + n - previous > _WORD_SAMPLES:
                    found, best = found + 1, 0.0
                if rows[0, n] > best:
                    starts[found - 1], best = first + n, rows[0, n]
                previous = first + n
    return found
