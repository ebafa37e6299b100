"""BPSK and QPSK. Each bit has an axis to itself, so an LLR is just a scaled sample."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..coding.capacity import capacity
from ..kernels.arrays import as_frames, contiguous
from ..kernels.samples import bpsk
from .demapping import Demapper, matched_filter
from .kernels import all_have_size, distance_sums, scaled
from .modulation import Modulation
from .side_information import rms

_TINY = 1e-30


class _Binary(Modulation):
    """A modulation with exact shortcuts for demapping, noise estimation and capacity."""

    def _llrs(self, samples: Any, variance: Any, gain: Any, demapper: Demapper) -> np.ndarray:
        is_plain = gain is None and type(variance) is float  # np.ndim is slow on a number
        if not is_plain and 2 in (np.ndim(gain), np.ndim(variance)):
            with np.errstate(all="ignore"):
                samples = matched_filter(np.asarray(samples), variance, gain)
            variance, gain = 1.0, None
        values, amplitude = self._bit_values(samples, gain)
        return scaled(values, 2 * amplitude / variance)

    def measure_noise(
        self, samples: np.ndarray, gain: np.ndarray | None = None, padding: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        values, amplitude = self._bit_values(samples, gain)
        expected = amplitude = np.abs(amplitude)
        if np.ndim(amplitude) == 2:
            values = np.abs(values) - np.repeat(amplitude, self.bits_per_symbol, axis=1)
            expected, amplitude = 0.0, rms(amplitude)
        values = contiguous(values[:, : values.shape[1] - padding], np.float32)
        sums, counts = distance_sums(values, np.full(len(values), expected, float))
        distance = sums / np.maximum(counts, 1)
        relative = np.log(np.maximum(distance, _TINY) / np.maximum(amplitude**2, _TINY))
        return distance * np.interp(relative, *_binary_noise_correction()), counts

    def holds(self, samples: np.ndarray) -> bool:
        if samples.dtype != (np.complex64 if self.is_complex else np.float32):
            return super().holds(samples)
        return all_have_size(samples.ravel().view(np.float32), self.bits_per_symbol**-0.5)

    def per_bit_db(self, esn0_db: float) -> float:
        return _scaled_db(esn0_db, 1 / self.bits_per_symbol)

    def per_symbol_db(self, esn0_db: float) -> float:
        return _scaled_db(esn0_db, self.bits_per_symbol)

    def _bit_values(self, samples: ArrayLike, gain: ArrayLike | None) -> tuple[np.ndarray, Any]:
        """Return one real value a bit, and the value that a bit 0 has without noise."""
        samples = np.asarray(samples)
        if samples.dtype.kind == "c":
            samples, size = self._derotated(samples, gain)
            return samples.real, size
        return samples, 1.0 if gain is None else np.asarray(gain)

    def _awgn_capacities(self, esn0_db: float) -> tuple[float, float]:
        bits = self.bits_per_symbol * capacity(self.per_bit_db(esn0_db))
        return bits, bits


class Bpsk(_Binary):
    name, title, points = "bpsk", "BPSK", (1, -1)
    is_complex = False

    def modulate(self, bits: ArrayLike) -> np.ndarray:
        return bpsk(bits)

    def meta(self, width: int) -> dict[str, Any]:
        return {}  # what samples are unless their meta says otherwise


class ComplexBpsk(_Binary):
    name, title, points = "complex-bpsk", "complex BPSK", (1, -1)
    is_complex = False

    def meta(self, width: int) -> dict[str, Any]:
        return self.describe()


class Qpsk(_Binary):
    name, title, points = "qpsk", "QPSK", (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)

    def modulate(self, bits: ArrayLike) -> np.ndarray:
        bits = as_frames(bits, "bits")
        halves = bpsk(np.pad(bits, ((0, 0), (0, 1))) if bits.shape[1] % 2 else bits)
        halves *= np.float32(0.5**0.5)
        return halves.view(np.complex64)

    def _bit_values(self, samples: ArrayLike, gain: ArrayLike | None) -> tuple[np.ndarray, Any]:
        samples, size = self._derotated(samples, gain)
        return samples.view(np.float32), 2**-0.5 * size


def _scaled_db(esn0_db: float, factor: float) -> float:
    # Rounded, so that there and back gives the very number that a scheme was designed for.
    return esn0_db if factor == 1 else round(esn0_db + round(10 * math.log10(factor), 9), 9)


@cache
def _binary_noise_correction() -> tuple[np.ndarray, np.ndarray]:
    """Return a table from the log of the mean squared distance from ±1 to variance / distance.

    The distance understates the noise, since a sample that crosses zero is near the other symbol.
    """
    sigma = np.geomspace(0.1, 1e4, 400)
    crossing = np.array([math.erfc(1 / (s * math.sqrt(2))) for s in sigma])
    excess = sigma * math.sqrt(2 / math.pi) * np.exp(-0.5 / sigma**2) - crossing  # E|y| - 1
    distance = sigma**2 - 2 * excess
    return np.log(distance), sigma**2 / distance
