"""Cleans a stream of samples, and turns sound into complex baseband.

The stream is cut into frames that overlap by half, under a sine window. In each frame, clicks are
blanked in time and strong carriers in frequency. Of sound, only the bins around the centre are
kept, which shifts and resamples it. IQ imbalance is removed blindly, since a balanced signal has
E[x²] = 0 (Anttila, Valkama and Renfors, IEEE Trans. Veh. Technol. 57(4), 2008).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .table import STEP_HZ, Table

_IQ_FRAME = 4096
_LARGEST = 1e12  # whose square, summed over a frame, is still a float32
# Powers over the local median. A room's own peaks and a Gaussian signal's stay below them.
_CLICK, _CARRIER = 45, 120
_IMBALANCE_FRAMES = 128


class FrontEnd:
    """Gives baseband sample n for the input's time n · `decimation`, at most a frame late."""

    def __init__(self, table: Table, rate: float) -> None:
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
        self._held = np.zeros(self.frame // 2, np.float32)
        self._overlap = np.zeros((0, size // 2), np.complex64)
        self._improperness, self._frames = 0j, 0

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
        frames = _without_outliers(frames, 8, _CLICK, self.frame // 400 | 1)
        spectra = fft.fft((frames - frames.mean(axis=1, keepdims=True)) * self._analysis)
        if self._is_sound:
            spectra = spectra[:, self._bins]
        frames = fft.ifft(_without_outliers(spectra, 16, _CARRIER, 5)) * self._synthesis
        if not self._is_sound:
            frames = self._balanced(frames)
        first, second = np.hsplit(frames, 2)
        second = np.vstack([self._overlap, second])
        self._overlap = second[-1:]
        return (second[:-1] + first[len(first) + 1 - len(second) :]).ravel()

    def _balanced(self, frames: np.ndarray) -> np.ndarray:
        powers = (np.abs(frames) ** 2).sum(axis=1) + 1e-30
        images = []
        for measured in ((frames * frames).sum(axis=1) / powers).tolist():
            self._frames = min(self._frames + 1, _IMBALANCE_FRAMES)
            self._improperness += (measured - self._improperness) / self._frames
            images.append(self._improperness / 2)
        return frames - np.array(images, np.complex64)[:, None] * frames.conj()


def _without_outliers(rows: np.ndarray, groups: int, factor: float, width: int) -> np.ndarray:
    """Zero `width` values around each whose power is `factor` times the median around it.

    That median is the largest of three neighbouring groups, so that an edge is no outlier.
    """
    power, size = np.abs(rows) ** 2, rows.shape[1] // groups
    some = power[:, : groups * size].reshape(len(rows), groups, size)[..., :: 1 + size // 64]
    medians = np.sort(some)[..., some.shape[-1] // 2]
    limits = factor * ndimage.maximum_filter1d(medians, 3, mode="wrap")
    is_outlier = power > limits[:, np.arange(rows.shape[1]) * groups // rows.shape[1]]
    if not is_outlier.any():
        return rows
    return rows * ~ndimage.maximum_filter1d(is_outlier, width, mode="wrap")
