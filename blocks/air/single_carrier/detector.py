"""Finding bursts in a stream of samples.

The stream is shifted by the coarse frequency offset, cleared of carriers, and passed through the
matched filter to two samples a symbol. Preambles are sought there, and places count those samples.

That search tolerates only 3 % of the symbol rate. So while no burst is heard, the spectrum shows
roughly where a signal lies, and a few offsets around that are tried.
"""

import math
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, Block, Note, param
from ...endpoints.transfer import COMPLETE
from ...sdr.filters import Resampler, mean_and_power, resample, shifted
from ...sdr.iq import IQ, MOST_OFFSET, TRIED, as_row
from ...sdr.notch import without_carriers
from .burst import MOST_CLOCK_OFFSET, PREAMBLE, UNIT, sps_param
from .preamble import HEAD_SAMPLES, MOST_CFO, Head, find_heads
from .pulse import PULSE_REACH, pulse_bank

LEAD = 64  # samples before its first symbol, in a burst that leaves the detector

_NOTCH_SYMBOLS = 2048
_LOCK_SYMBOLS = 1 << 18  # after a burst, for which no other offset is sought
_TRIED_OFFSETS = 1.7 * MOST_CFO * np.arange(-3, 4)  # in symbol rates, around the spectrum's peak
_BINS_A_SYMBOL_RATE, _MOST_SPECTRA = 32, 1400


class Detector(Block, stateless=False):
    """Filters the stream with the pulse, finds each preamble, and cuts out its burst.

    A burst leaves as one row of two samples a symbol, with LEAD samples before its first symbol,
    no DC and a power near 1. Its meta has `units` (its length), `cfo` (the offset that the preamble
    showed, which is taken out), the preamble's `esn0_db`, and `swapped` if I and Q had to be
    exchanged.
    """

    inputs = {"in": IQ}
    outputs = {"out": SAMPLES}

    sps: float = sps_param()
    search: float = param(MOST_OFFSET, "widest offset, in cycles a sample", minimum=0, maximum=0.5)

    def start(self) -> None:
        self._segment = 1 << min(math.ceil(math.log2(_NOTCH_SYMBOLS * self.sps)), 18)
        self._recent = np.zeros(0, np.complex64)  # the last segment, as it came
        self._arrived: list[np.ndarray] = []
        self._samples = self._detected = self._locked_until = 0
        self._tune(0.0)
        mean_and_power(np.ones(1, np.complex64))  # these two load the kernels
        find_heads(shifted(Resampler(pulse_bank(), 1)(np.ones(9, "F")), 0))

    def receive(self, port: str, batch: Batch) -> None:
        self._arrived.append(batch.data.ravel())
        self._samples += batch.data.size

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == TRIED:
            if note.meta.get(COMPLETE):  # reading stopped in mid-burst, and that is no loss
                self._arrived.clear()
                self._found.clear()
            self.end_of_input()
            most = 100 * max(self.search, MOST_CFO / self.sps)
            text = (
                f"{note.meta.get('text')}. The search at {self.sps:g} samples a symbol, and up to "
                f"{most:.2g} % of the sample rate aside, found {self._detected or 'no'} preambles"
            )
            note = Note(TRIED, {**note.meta, "text": text})
        self.emit(note)

    @np.errstate(all="ignore")  # the samples may be anything
    def step(self) -> None:
        if not self._arrived:
            return
        samples, old = np.concatenate([self._recent, *self._arrived]), len(self._recent)
        self._recent, self._arrived = samples[-self._segment :], []
        if self.search and self._samples >= self._locked_until:
            offset = self._coarse_offset(without_carriers(samples, self._segment))
            if abs(offset - self._offset) * self.sps > 0.85 * MOST_CFO:
                self._tune(offset)
                old = 0
        if self._offset:
            samples = shifted(samples, -self._offset, self._samples - len(samples))
        self._take(without_carriers(samples, self._segment)[old:])

    def end_of_input(self) -> None:
        self.step()
        self._take(np.zeros(math.ceil(2 * PULSE_REACH * self.sps), np.complex64), ended=True)

    def report(self) -> dict[str, Any]:
        return {"samples": self._samples, "detected": self._detected}

    def _tune(self, offset: float) -> None:
        """Begin anew at this frequency offset, in cycles a sample."""
        self._offset, self._filter = offset, Resampler(pulse_bank(self.sps), self.sps / 2)
        self._held = np.zeros(LEAD, np.complex64)
        self._first, self._scanned = -LEAD, 0
        self._found: list[tuple[int, Head]] = []  # the bursts that have begun, by their place

    def _coarse_offset(self, samples: np.ndarray) -> float:
        """Return the frequency offset of a clear preamble, or else the present offset."""
        peak = _spectral_peak(samples, self.sps, self.search)
        bank, count = pulse_bank(self.sps), int(2 * len(samples) / self.sps)
        for tried in [] if peak is None else [self._offset, *(peak + _TRIED_OFFSETS / self.sps)]:
            centred = shifted(samples, -tried, dc=mean_and_power(samples)[0])
            for _, head in find_heads(resample(centred, bank, 0, self.sps / 2, count)):
                if head.is_clear:
                    return float(tried + (-head.cfo if head.swapped else head.cfo) / self.sps)
        return self._offset

    @np.errstate(all="ignore")
    def _take(self, samples: np.ndarray, ended: bool = False) -> None:
        """Filter and search the next samples, and emit each burst that is whole."""
        self._held = self._filter(samples, after=self._held)
        unscanned = self._held[self._scanned - self._first :]
        for place, head in find_heads(unscanned):
            self._add(self._scanned + place, head)
        self._scanned += max(len(unscanned) - HEAD_SAMPLES, 0)
        while self._found:
            (start, head), *following = self._found
            rest = self._held[start - LEAD - self._first :]
            # The length has room for a clock offset, and for the filters that follow.
            length = LEAD + math.ceil(2 * UNIT * head.units * (1 + MOST_CLOCK_OFFSET)) + 32
            if following:  # a burst that lost samples ends where the next begins
                rest = rest[: LEAD + following[0][0] - start]
            elif len(rest) < length and not ended:
                break
            self._emit(head, rest[:length], length)
            self._found = following
        keep = min([self._scanned, *(start for start, _ in self._found)]) - LEAD
        self._held, self._first = self._held[keep - self._first :], keep

    def _add(self, start: int, head: Head) -> None:
        """Keep a preamble, unless it overlaps a stronger one, whose echo or sidelobe it is."""
        if not self._found or start - self._found[-1][0] >= HEAD_SAMPLES:
            self._found.append((start, head))
        elif head.score > self._found[-1][1].score:
            self._found[-1] = start, head
        if head.is_clear:
            self._locked_until = self._samples + int(_LOCK_SYMBOLS * self.sps)

    def _emit(self, head: Head, samples: np.ndarray, length: int) -> None:
        score, units, cfo, swapped, _ = head
        middle, power = mean_and_power(samples[LEAD : LEAD + HEAD_SAMPLES - 1 : 2])
        gain = max(power - abs(middle) ** 2, 1e-12 * power) ** -0.5
        dc, power = mean_and_power(samples[LEAD:])
        if not power * gain**2 < 1e9:  # no receiver gives such samples, but a damaged file may
            samples = np.where(np.abs(samples - middle) * gain < 1e4, samples, np.complex64(middle))
            dc, _ = mean_and_power(samples[LEAD:])
        if swapped:
            samples, dc = samples.conj(), dc.conjugate()
        burst = shifted(samples, -cfo / 2, 0, gain, dc)
        burst[:LEAD][~(np.abs(burst[:LEAD]) < 1e4)] = 0
        burst.resize(length, refcheck=False)  # zeros fill a burst that broke off
        self._detected += 1
        cfo += self.sps * (-self._offset if swapped else self._offset)
        esn0_db = 10 * math.log10(score / max(len(PREAMBLE) - score, 0.05))
        self.emit(as_row(burst, units=units, cfo=cfo, swapped=swapped, esn0_db=esn0_db))


def _spectral_peak(samples: np.ndarray, sps: float, most: float) -> float | None:
    """Return the centre of the strongest band as wide as a signal, or None for white noise."""
    size = 1 << math.ceil(math.log2(_BINS_A_SYMBOL_RATE * sps))
    rows = samples[: len(samples) // size * size].reshape(-1, size)
    rows = rows[:: 1 + len(rows) // _MOST_SPECTRA].astype(complex)
    powers = (np.abs(np.fft.fft(rows)) ** 2).sum(axis=0)
    powers[0] = powers[1]  # DC
    frequencies, half = np.fft.fftfreq(size), round(size / sps / 2)
    bands = np.convolve(np.pad(powers, half, "wrap"), np.ones(2 * half + 1), "valid")
    best = np.where(abs(frequencies) <= most, bands, 0).argmax()
    rises = bands[best] > np.median(bands) * (1 + 3 * (sps / max(rows.size, 1)) ** 0.5)
    return frequencies[best] if rises else None
