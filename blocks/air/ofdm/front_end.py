"""Cleans a stream of samples, and turns sound into complex baseband.

The stream is cut into frames that overlap by half, under a sine window. In each frame, clicks are
blanked in time and strong carriers in frequency. Of sound, only the bins around the centre are
kept, which shifts and resamples it. IQ imbalance is removed blindly, since a balanced signal has
E[x²] = 0 (Anttila, Valkama and Renfors, IEEE Trans. Veh. Technol. 57(4), 2008).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .table import STEP_HZ, OfdmTable

_IQ_FRAME = 4096
_LARGEST = 1e12  # whose square, summed over a frame, is still a float32
# Powers over the local median. A room's own peaks and a Gaussian signal's stay below them.
_CLICK, _CARRIER = 45, 120
_LEFT = 4  # of a carrier, so that the noise estimate still sees which cells it spoilt
_MEMORY = 128  # frames


class BandConverter:
    """Converts to baseband. Sample n is for input time n · `decimation`, at most a frame late."""

    def __init__(self, table: OfdmTable, rate: float) -> None:
        self._is_sound = table.baseband_hz > 0
        self.frame, size = _IQ_FRAME, _IQ_FRAME
        if self._is_sound:  # 160 ms
            self.frame, size, centre = (
                4 * int(hz) // STEP_HZ for hz in (rate, table.baseband_hz, table.centre_hz)
            )
            self._bins = centre + fft.ifftshift(np.arange(size) - size // 2)
        self.decimation = self.frame / size
        self._analysis, self._synthesis = (
            np.sin(np.pi * np.arange(n) / n).astype(np.float32) for n in (self.frame, size)
        )
        self._held = np.zeros(self.frame // 2, np.float32 if self._is_sound else np.complex64)
        self._overlap = np.zeros((0, size // 2), np.complex64)
        self._dc, self._power, self._square = _RunningMean(), _RunningMean(), _RunningMean()

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """Return the baseband samples that these complete."""
        with np.errstate(all="ignore"):
            samples = np.where(np.abs(samples) < _LARGEST, samples, 0).astype(np.complex64)
        held = np.concatenate([self._held, samples.real if self._is_sound else samples])
        hop = self.frame // 2
        self._held = held[max(0, len(held) // hop - 1) * hop :]
        if len(held) < self.frame:
            return np.zeros(0, np.complex64)
        frames = sliding_window_view(held, self.frame)[::hop]
        frames = _without_outliers(frames, 8, _CLICK, self.frame // 400 | 1, 0)
        if not self._is_sound:
            frames -= self._dc.follow(frames.mean(axis=1))
        spectra = fft.fft(frames * self._analysis)
        if self._is_sound:
            spectra = spectra[:, self._bins]
        frames = fft.ifft(_without_outliers(spectra, 16, _CARRIER, 5, _LEFT)) * self._synthesis
        if not self._is_sound:
            powers = self._power.follow((np.abs(frames) ** 2).mean(axis=1)).real + 1e-30
            frames -= self._square.follow((frames**2).mean(axis=1)) / powers / 2 * frames.conj()
        first, second = np.hsplit(frames, 2)
        second = np.vstack([self._overlap, second])
        self._overlap = second[-1:]
        return (second[:-1] + first[len(first) + 1 - len(second) :]).ravel()


class _RunningMean:
    """The mean of about the last `_MEMORY` values."""

    def __init__(self) -> None:
        self._mean, self._count = 0j, 0

    def follow(self, values: np.ndarray) -> np.ndarray:
        """Return the mean after each of these values, as a column."""
        means = np.empty((len(values), 1), np.complex64)
        for index, value in enumerate(values.tolist()):
            self._count = min(self._count + 1, _MEMORY)
            self._mean += (value - self._mean) / self._count
            means[index] = self._mean
        return means


def _without_outliers(
    rows: np.ndarray, groups: int, factor: float, width: int, left: float
) -> np.ndarray:
    """Lower `width` values around each whose power is `factor` medians, to `left` medians.

    The median is the largest of three neighbouring groups, so that an edge is no outlier.
    """
    power, size = np.abs(rows) ** 2, rows.shape[1] // groups
    picks = (np.arange(min(size, 63)) * 0.618034 % 1 * size).astype(int)  # in step with no tone
    some = power[:, size * np.arange(groups)[:, None] + picks]
    medians = ndimage.maximum_filter1d(np.sort(some)[..., some.shape[-1] // 2], 3, mode="wrap")
    medians = medians.repeat(np.diff(np.arange(groups) * size, append=rows.shape[1]), axis=1)
    row, column = np.nonzero(power > factor * medians)
    near = row[:, None], (column[:, None] + np.arange(width) - width // 2) % rows.shape[1]
    rows, most = rows.copy(), left * medians[near]
    rows[near] *= np.sqrt(most / np.maximum(power[near], most + 1e-30))
    return rows
