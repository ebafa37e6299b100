"""Finds the two chirps that begin a burst.

A carrier offset moves a rising chirp's correlation peak one way, and a falling chirp's the other.
So two matched filters search every offset at once: the peaks' mean is the time, and their distance
is the offset. With I and Q swapped, the falling chirp comes first.

Each block of samples is whitened, and each correlation is divided by the energy under it, so that
noise of any colour and level gives a power of 1 or less. Echoes spread a peak out, so that power is
averaged over windows of several widths. A mean r of n independent values has the score
n·(r − 1 − ln r), and noise reaches a score s with a probability below e^−s.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .layout import rising_chirp
from .synchronisation import Alignment, best_delay
from .table import OfdmTable

_THRESHOLD = 11.0  # which both chirps must reach
SURE_SCORE = 20.0  # noise does not pass it
_WHITENING_BINS = 32


class Detection(NamedTuple):
    """A place where a burst may begin, and the score of its weaker chirp."""

    alignment: Alignment
    score: float


class ChirpDetector:
    """Searches a baseband stream in overlapping blocks, and finds at most one burst in each."""

    def __init__(self, table: OfdmTable) -> None:
        self._table = table
        self._sweep = table.bandwidth / table.chirp  # cycles a sample, in each sample
        self._max_lag = math.ceil(2 * table.max_offset / self._sweep) + 1
        self._margin = self._max_lag + 2 * table.guard
        overlap = 2 * table.chirp + 2 * self._margin
        self.block = fft.next_fast_len(5 * overlap // 2, real=True)
        self._hop = self.block - overlap
        chirp = rising_chirp(table)
        self._in_band = np.abs(fft.fftfreq(self.block)) <= table.bandwidth / 2 + table.max_offset
        spectra = fft.fft([chirp, chirp.conj()], self.block)
        self._filters = spectra.conj()[:, None] * table.bandwidth**0.5
        self._held = np.zeros(2 * self._margin, np.complex64)
        self.position = -len(self._held)  # of the first sample that is held

    def feed(self, samples: np.ndarray) -> list[Detection]:
        """Return the detections in the blocks that these samples complete."""
        self._held = np.concatenate([self._held, samples])
        if len(self._held) < self.block:
            return []
        correlations = self._correlate(sliding_window_view(self._held, self.block)[:: self._hop])
        powers, found, chirp = np.abs(correlations) ** 2, [], self._table.chirp
        peaks = self._search(powers)
        for block in range(powers.shape[1]):
            score, start, cfo, swapped = 0.0, 0.0, 0.0, 0
            if block in peaks:
                score, swapped, place = max(peaks[block])
                first, second = powers[swapped, block], powers[1 - swapped, block, chirp:]
                start, cfo = self._align(first, second, place)
            elif not self._table.max_offset:
                score, start = self._search_reverberation(*correlations[:, block])
            if score > _THRESHOLD:
                start += self.position + 2 * chirp
                found.append(Detection(Alignment(start, cfo, 0.0, bool(swapped)), score))
            self.position += self._hop
        self._held = self._held[powers.shape[1] * self._hop :]
        return found

    def _correlate(self, blocks: np.ndarray) -> np.ndarray:
        """Return the normalised correlations with both chirps, as (2, blocks, delays)."""
        spectra, length = fft.fft(blocks), self._table.chirp
        colour = ndimage.uniform_filter1d(np.abs(spectra), _WHITENING_BINS, mode="wrap")
        # Raising the weakest bins too would drown a faint burst beside a loud one in their noise.
        least = np.quantile(colour[:, self._in_band][:, ::8], 1 / 3, axis=1, keepdims=True)
        spectra *= self._in_band / (np.maximum(colour, least) + 1e-25)
        sums = np.cumsum(np.abs(fft.ifft(spectra)) ** 2, axis=1, dtype=float)
        energy = sums[:, length:] - sums[:, :-length] + 1e-6 * sums[:, -1:] + 1e-20
        return fft.ifft(spectra * self._filters)[..., :-length] * (1 / np.sqrt(energy, dtype="f4"))

    def _search(self, powers: np.ndarray) -> dict[int, list[tuple[float, int, int]]]:
        """Return each block's pairs of peaks: the score, whether swapped, and the first's place."""
        table, peaks = self._table, defaultdict(list)
        orders = 2 if table.max_offset else 1  # what cannot shift a band does not mirror it
        for step in (1 << level for level in range(1, table.guard.bit_length())):
            powers = (powers[..., :-1:2] + powers[..., 1::2]) / 2
            means = powers if step == 2 else (powers[..., :-1] + powers[..., 1:]) / 2
            width = 2 if step == 2 else 2 * step
            count, shift = 1 + (width - 1) * table.bandwidth, round(table.chirp / step)
            low, high = self._margin // step, (self._margin + self._hop) // step + 1
            at_most = _score(means.max(axis=-1).min(axis=0), count)
            for block in np.flatnonzero(at_most > _THRESHOLD).tolist():
                near = ndimage.maximum_filter1d(means[::-1, block], self._max_lag // step * 2 + 3)
                weaker = np.minimum(means[:, block, low:high], near[:, low + shift : high + shift])
                swapped, place = divmod(int(weaker[:orders].argmax()), high - low)
                if (score := float(_score(weaker[swapped, place], count))) > _THRESHOLD:
                    peaks[block].append((score, swapped, (low + place) * step + width // 2))
        return peaks

    def _search_reverberation(self, rising: np.ndarray, falling: np.ndarray) -> tuple[float, float]:
        """Return a score and a start from the likeness of the two chirps' responses.

        Echoes that outlast a chirp leave no peak. With no carrier offset they are alike in both.
        So is a whistle, and therefore this score is never a sure one.
        """
        chirp, width = self._table.chirp, 2 * self._table.guard
        likeness = ndimage.uniform_filter1d(rising[:-chirp] * falling[chirp:].conj(), width)
        likeness = np.abs(likeness[self._margin :][: self._hop]) ** 2
        score = float(likeness.max()) * width * self._table.bandwidth / 3
        return min(score, SURE_SCORE), self._margin + int(likeness.argmax()) - width / 2

    def _align(self, first: np.ndarray, second: np.ndarray, place: int) -> tuple[float, float]:
        """Return the burst's start and carrier offset, from the two chirps' delay profiles."""
        reach, most = 2 * self._table.guard, self._max_lag
        profile = np.maximum(first[place - reach : place + reach] - 1, 0)
        around = np.pad(second, (0, reach))[place - reach - most : place + reach + most]
        lag = int(np.correlate(around, profile).argmax()) - most if self._table.max_offset else 0
        profile = np.minimum(profile, around[most + lag :][: 2 * reach] - 1)
        start = place - reach + best_delay(self._table, np.pad(profile.clip(0), (0, 2 * reach)))
        start -= 4 * reach * (start > place + reach)  # the delay was found on a circle
        return start + lag / 2, lag / 2 * self._sweep


def _score(mean: np.ndarray, count: float) -> np.ndarray:
    ratio = np.maximum(mean, 1)
    return count * (ratio - 1 - np.log(ratio))
