"""Estimates each cell's gain from the pilots of one burst, with no model of the channel given.

The gain is a sum of terms, each with one delay and one cosine over time (a basis expansion model).
The estimate is the Wiener filter's, solved by conjugate gradients, so that each pilot can have its
own noise. The terms' variances are a delay profile times a Doppler spectrum. Both are learnt from
the burst, in turns with the noise: a still room ends up averaged over the whole burst, and two
short-wave paths over the whole band.

Terms are arrays (cosines, delays). Pilots are arrays (rows, pilot columns), with a weight of 0
between them.
"""

import numpy as np
from scipy import fft, ndimage

from .layout import BOOST, layout
from .noise import estimate_noise
from .table import Table

_ITERATIONS = 5


def estimate(table: Table, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's gain and noise variance. The variance includes the gain's error."""
    envelope, is_pilot = _envelope(cells), layout(table, table.longest).is_pilot[: len(cells)]
    cells, columns = cells / envelope, np.s_[:, :: table.pilot_spacing]
    power = np.abs(cells) ** 2
    noise = 0.2 * np.outer(np.maximum(power.mean(axis=1), 1), np.maximum(power.mean(axis=0), 1))
    pilots, model = cells[columns] / BOOST**0.5, _Expansion(table, len(cells))
    row_gains = np.ones((len(cells), 1), np.complex64)
    for _ in range(3 if table.baseband_hz else 2):  # a third pass gains little, and IQ has no time
        weights = BOOST * is_pilot[columns].astype(np.float32) / noise[columns]
        leverage = model.fit(pilots * weights * row_gains.conj(), weights * np.abs(row_gains) ** 2)
        gain = model.gains()
        row_gains = _row_gains(pilots, gain[columns], weights)
        gain *= row_gains
        noise = estimate_noise(table, cells, gain, leverage)
    error = 1 + leverage / BOOST
    return gain * envelope, noise * (error * envelope**2)


class _Expansion:
    """The terms of one burst's gain, which each call of `fit` improves."""

    def __init__(self, table: Table, rows: int) -> None:
        self._table = table
        orders = np.arange(min(rows, rows // table.pilot_period + 2))
        cosines = np.cos(np.pi / rows * np.outer(np.arange(rows) + 0.5, orders))
        self._cosines = (cosines / np.sqrt((cosines**2).mean(axis=0))).astype(np.float32)
        self._terms = np.zeros((len(orders), table.delays), np.complex64)
        self._is_fitted = False

    def fit(self, weighted: np.ndarray, weights: np.ndarray) -> float:
        """Fit the pilots, given times their weights. Return the share of their noise in the fit."""
        total = float(weights.sum()) + 1e-9
        gradient = self._to_terms(weighted - weights * self._to_pilots(self._terms))
        variances = self._variances(self._terms + gradient / total, total)
        scale = variances / (1 + variances * total)  # the inverse of the system's diagonal
        residual = gradient - self._terms / variances
        direction, last = 0 * residual, 1.0
        for _ in range(_ITERATIONS):
            size = np.vdot(residual, scale * residual).real + 1e-20
            direction, last = scale * residual + size / last * direction, size
            change = self._to_terms(weights * self._to_pilots(direction)) + direction / variances
            step = size / (np.vdot(direction, change).real + 1e-20)
            self._terms += step * direction
            residual -= step * change
        self._is_fitted = True
        # Neighbouring delays are not independent, since the pilots fill only part of the band.
        share = self._table.bandwidth
        fitted = share * (variances * total / (share + variances * total)).sum()
        return min(0.8, float(fitted / max(1, np.count_nonzero(weights))))

    def gains(self) -> np.ndarray:
        """Return the gain of every cell."""
        table = self._table
        delays = np.arange(table.delays) - (table.delays - table.guard) // 2
        taps = np.zeros((len(self._terms), table.fft_size), np.complex64)
        taps[:, delays] = self._terms[:, delays]
        return _product(self._cosines, fft.fft(taps)[:, : table.subcarriers])

    def _variances(self, terms: np.ndarray, total: float) -> np.ndarray:
        """Return the terms' variances, from estimates of them whose noise is 1 / `total`."""
        power, rows = np.abs(terms) ** 2, len(self._cosines)
        excess = power - 1 / total
        if not self._is_fitted:  # the noise is only a guess, and the pilots' aliases look like it
            excess = power - np.median(power)
        width = 1 + 2 * (self._table.guard // 48)
        profile = ndimage.uniform_filter1d(excess[: 1 + len(terms) // 4].mean(axis=0), width)
        profile = np.maximum(profile, 0) + 1e-9
        spectrum = excess @ profile / (profile @ profile)
        spectrum = np.maximum(ndimage.uniform_filter1d(spectrum, 1 + 2 * (rows // 64)), 1e-6)
        if not self._is_fitted and rows < 2 * self._table.pilot_period:
            spectrum[1:] *= 0.01
        profile = spectrum @ excess / (spectrum @ spectrum)
        profile = ndimage.uniform_filter1d(profile, width, mode="wrap")
        weak = np.minimum(profile, 1 / total)  # only a wide mean tells these from noise
        profile += ndimage.uniform_filter1d(weak, 8 * width - 7, mode="wrap") - weak
        profile = np.maximum(profile, 0) * self._table.bandwidth
        return (np.outer(spectrum, profile) + 1e-3 / total).astype(np.float32)

    def _to_pilots(self, terms: np.ndarray) -> np.ndarray:
        return _product(self._cosines, fft.fft(terms)[:, : self._table.pilot_columns])

    def _to_terms(self, pilots: np.ndarray) -> np.ndarray:
        return fft.ifft(_product(self._cosines.T, pilots), self._table.delays, norm="forward")


def _product(real: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply a real matrix by a complex one, without making the first complex."""
    return (real @ np.ascontiguousarray(values, np.complex64).view(np.float32)).view(np.complex64)


def _envelope(cells: np.ndarray) -> np.ndarray:
    """Return a smooth amplitude over frequency, such as a loudspeaker gives a wide band."""
    power = np.median(np.abs(cells[:: 1 + len(cells) // 32]) ** 2, axis=0)
    place = np.linspace(-1, 1, len(power))
    logarithm = np.log(power + 1e-6 * power.mean() + 1e-20)
    curve = np.polynomial.Chebyshev.fit(place, logarithm, min(12, len(power) // 200))
    return (1.2 * np.exp(curve(place) / 2)).astype(np.float32)


def _row_gains(pilots: np.ndarray, gain: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a factor for each row: 1, unless a gain control or a dropout clearly changed it."""
    strength = (weights * np.abs(gain) ** 2).sum(axis=1, keepdims=True) + 1e-9
    factors = (weights * pilots * gain.conj()).sum(axis=1, keepdims=True) / strength
    factors /= np.median(np.abs(factors)) + 1e-9  # the fit's own bias is no change
    return np.where(np.abs(factors - 1) ** 2 * strength > 6, factors, 1)
