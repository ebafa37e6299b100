"""Finding bursts in a stream of samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..contract.batch import Batch, Note
from ..contract.block import Block
from ..contract.ports import SAMPLES
from ..kernels.jit import kernel
from .filters import PULSE_REACH, Resampler, comb, power, pulse_bank, shifted
from .waveform import (
    COVER,
    HEAD,
    IQ,
    MOST_CLOCK_OFFSET,
    PREAMBLE,
    TRIED,
    UNIT,
    WORD,
    as_row,
    length_words,
    scrambler,
    sps_param,
)

MOST_CFO = 0.03  # beyond it, a word of the preamble turns too far to add up
LEAD = 64  # samples before its first symbol, in a burst that leaves the detector

_WORD_SAMPLES = 2 * len(WORD)
_HEAD_SAMPLES = 2 * HEAD
_COVER_STEPS = COVER[1:] * COVER[:-1]
_ONES = np.abs(COVER)
_SCANNED_AT_ONCE = 1 << 14  # stays in the cache
_SUMMED = 4  # symbols that a small offset hardly turns, to shorten the FFT
_FFT_SIZE = 2048  # in symbols
_BINS = np.arange(-round(MOST_CFO * _FFT_SIZE), round(MOST_CFO * _FFT_SIZE) + 1)
# Noise passes the first test about once in 10^5 samples, and the second once in 10^12 tries.
_LEAST_LIKENESS = 0.55
_LEAST_SCORE = 32.0


class _Found(NamedTuple):
    start: int  # counted in filtered samples, two a symbol
    units: int
    score: float
    cfo: float
    swapped: bool

    @property
    def end(self) -> int:
        """With room for a clock offset, and for the filters that follow."""
        return self.start + math.ceil(2 * UNIT * self.units * (1 + MOST_CLOCK_OFFSET)) + 32


class Detector(Block):
    """Filters the stream with the pulse, finds each preamble, and cuts out its burst.

    A burst leaves as one row of two samples a symbol, with LEAD samples before its first symbol,
    no DC and a power near 1. Its meta has `units` (its length), `cfo` (the offset that the preamble
    showed, which is taken out), and `swapped` if I and Q had to be exchanged.
    """

    inputs = {"in": IQ}
    outputs = {"out": SAMPLES}

    sps: float = sps_param()

    def start(self) -> None:
        self._filter = Resampler(pulse_bank(self.sps), self.sps / 2)
        self._arrived: list[np.ndarray] = []
        self._held = np.zeros(LEAD, np.complex64)
        self._first, self._scanned = -LEAD, 0
        self._found: list[_Found] = []
        self._samples = self._detected = 0
        self._varies = False
        _likely_starts(
            shifted(Resampler(pulse_bank(), 0.5)(np.ones(1024, "F")), 0)
        )  # loads kernels

    def receive(self, port: str, batch: Batch) -> None:
        self._arrived.append(batch.data.ravel())
        self._samples += batch.data.size
        self._varies = self._varies or bool((batch.data != batch.data[:, :1]).any())

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == TRIED:
            self.end_of_input()
            note = Note(TRIED, {"text": f"{note.meta.get('text')}. {self._tried()}"})
        self.emit(note)

    def step(self) -> None:
        if not self._arrived:
            return
        with np.errstate(all="ignore"):  # the samples may be anything
            self._held = np.concatenate([self._held, *map(self._filter, self._arrived)])
            self._arrived.clear()
            self._scan()
            self._emit_ready()
        keep = min([self._scanned, *(found.start for found in self._found)]) - LEAD
        self._held, self._first = self._held[keep - self._first :], keep

    def end_of_input(self) -> None:
        self._arrived.append(np.zeros(math.ceil(2 * PULSE_REACH * self.sps), np.complex64))
        self.step()
        with np.errstate(all="ignore"):
            self._emit_ready(ended=True)

    def report(self) -> dict[str, Any]:
        return {"samples": self._samples, "detected": self._detected}

    def _tried(self) -> str:
        if not self._varies:
            return "They hold no signal at all"
        found = f"{self._detected:,} preambles" if self._detected else "no preamble"
        return (
            f"The search at {self.sps:g} samples a symbol, with frequency offsets up to "
            f"{100 * MOST_CFO:g} % of the symbol rate and I and Q in both orders, found {found}"
        )

    def _scan(self) -> None:
        while len(part := self._part(self._scanned, _SCANNED_AT_ONCE)) > _HEAD_SAMPLES:
            for offset in _likely_starts(part):
                head = part[offset : offset + _HEAD_SAMPLES : 2]
                if found := _examine(head, self._scanned + offset):
                    self._add(found)
            self._scanned += len(part) - _HEAD_SAMPLES

    def _part(self, start: int, count: int) -> np.ndarray:
        return self._held[start - self._first : start - self._first + count]

    def _add(self, new: _Found) -> None:
        """Of two preambles that overlap, the weaker is the other's echo or sidelobe."""
        if not self._found or new.start - self._found[-1].start >= _HEAD_SAMPLES:
            self._found.append(new)
        elif new.score > self._found[-1].score:
            self._found[-1] = new

    def _emit_ready(self, ended: bool = False) -> None:
        """A burst that lost samples is cut short by the next, which it must not swallow."""
        while self._found:
            found, following = self._found[0], self._found[1:2]
            if not (following or ended or found.end <= self._first + len(self._held)):
                return
            end = min([found.end, *(other.start for other in following)])
            self._emit(found, self._part(found.start - LEAD, LEAD + end - found.start))
            del self._found[0]

    def _emit(self, found: _Found, samples: np.ndarray) -> None:
        head = samples[LEAD : LEAD + _HEAD_SAMPLES]
        gain = 1 / float(head.std(dtype=np.complex128).real)
        if not power(samples) * gain**2 < 1e12:
            samples = np.where(np.abs(samples - head.mean()) * gain < 1e6, samples, head.mean())
        if found.swapped:
            samples = samples.conj()
        dc = samples[LEAD : LEAD + 2 * UNIT * found.units].mean()
        burst = shifted(samples, -found.cfo / 2, 0, gain, dc)
        if lacking := LEAD + found.end - found.start - len(burst):
            burst = np.concatenate([burst, np.zeros(lacking, np.complex64)])
        self._detected += 1
        self.emit(as_row(burst, units=found.units, cfo=found.cfo, swapped=found.swapped))


def _likely_starts(samples: np.ndarray) -> list[int]:
    """A cheap test of every place that a whole head follows.

    Each word of the preamble is short enough to add up despite a frequency offset. That offset
    turns each word by the same angle against the one before, so those products add up as well.
    """
    words = comb(samples[: -2 * (HEAD - len(PREAMBLE)) - 2], WORD, 2)
    products = np.empty(len(words) - _WORD_SAMPLES, np.complex64)
    powers = np.empty(len(words), np.float32)
    _products(words, products, powers)
    match, energy = comb(products, _COVER_STEPS, _WORD_SAMPLES), comb(powers, _ONES, _WORD_SAMPLES)
    likely = np.empty(len(match), bool)
    _exceeds(match, energy, likely)
    starts: list[int] = []
    previous = -math.inf
    for place in np.flatnonzero(likely).tolist():
        if place - previous > _WORD_SAMPLES:
            starts.append(place)
        elif abs(match[place]) > abs(match[starts[-1]]):
            starts[-1] = place
        previous = place
    return starts


@kernel
def _products(words: np.ndarray, products: np.ndarray, powers: np.ndarray) -> None:
    later = words[_WORD_SAMPLES:]
    for n in range(len(later)):
        products[n] = later[n] * words[n].conjugate()
    for n in range(len(words)):
        powers[n] = words[n].real * words[n].real + words[n].imag * words[n].imag


@kernel
def _exceeds(match: np.ndarray, energy: np.ndarray, likely: np.ndarray) -> None:
    for n in range(len(match)):
        real, imaginary = match[n].real / energy[n], match[n].imag / energy[n]
        likely[n] = real * real + imaginary * imaginary > np.float32(_LEAST_LIKENESS**2)


def _examine(head: np.ndarray, start: int) -> _Found | None:
    """Correlate with the whole preamble at every frequency, then read the length word."""
    head = head.astype(np.complex128)
    head -= head.sum() / len(head)
    preamble = head[: len(PREAMBLE)]
    sums = (preamble * PREAMBLE).reshape(-1, _SUMMED).sum(axis=1)
    sizes = np.abs(np.fft.fft(sums, _FFT_SIZE // _SUMMED))
    peak = _BINS[sizes[_BINS].argmax()]
    score = sizes[peak] ** 2 / np.vdot(preamble, preamble).real
    if not score > _LEAST_SCORE:
        return None
    below, top, above = sizes[[peak - 1, peak, peak + 1]]
    cfo = (
        float(peak + np.clip((above - below) / (4 * top - 2 * (above + below)), -1, 1)) / _FFT_SIZE
    )
    head = shifted(head / top, -cfo)
    rest = head[len(PREAMBLE) :] / np.mean(head[: len(PREAMBLE)] * PREAMBLE)
    # Exchanging I and Q leaves a real preamble as it is, but mirrors the scrambler.
    turns = scrambler()[len(PREAMBLE) : HEAD]
    readings = np.stack([rest * turns.conj(), rest * turns]).real / len(rest)
    matches = readings.astype(np.float32) @ length_words()
    swapped, word = np.unravel_index(matches.argmax(), matches.shape)
    if not (matches[swapped, word] > 0.4 and word > 0):
        return None
    return _Found(start, int(word) + 1, score, -cfo if swapped else cfo, bool(swapped))
