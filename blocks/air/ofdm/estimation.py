"""Estimates each cell's gain from the pilots of one burst, with no model of the channel given.

The gain is a sum of terms, each with one delay and one cosine over time (a basis expansion model).
The estimate is the Wiener filter's, solved by conjugate gradients, so that each pilot can have its
own noise. The terms' variances are a delay profile times a Doppler spectrum. Both are learnt from
the burst, in turns with the noise: a still room ends up averaged over the whole burst, and two
short-wave paths over the whole band.

Pass 0 starts from a guess of the noise, and later passes from its estimate. In a room, a pass −1
comes first. It fits only the strongest echoes, against which each row's own delay is measured.

Terms are arrays (cosines, delays). Pilots are arrays (rows, pilot columns), with a weight of 0
between them.
"""

import numpy as np
from scipy import fft, ndimage

from .layout import BOOST, frequencies, layout
from .noise import estimate_noise
from .table import OfdmTable

_ITERATIONS = 5


def estimate(table: OfdmTable, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's gain and noise variance. The variance includes the gain's error."""
    envelope, is_pilot = _envelope(cells), layout(table, table.longest).is_pilot[: len(cells)]
    cells, columns = cells / envelope, np.s_[:, :: table.pilot_spacing]
    by_row, by_column = ((np.abs(cells) ** 2).mean(axis, keepdims=True) for axis in (1, 0))
    noise = 0.2 * np.maximum(by_row, 1) * np.maximum(by_column, 1)
    pilots, model = cells[columns] / BOOST**0.5, _Expansion(table, len(cells))
    # The first fit leaves out rows that are nearly silent, since the sender may have stopped.
    row_gains = (by_row > 0.1 * np.quantile(by_row, 0.75)).astype(np.complex64)
    # IQ has no time for a third pass, which gains little.
    for pass_index in range(-_tracks_motion(table), 3 if table.baseband_hz else 2):
        weights = BOOST * is_pilot[columns].astype(np.float32) / noise[columns]
        known = row_gains[columns]
        leverage = model.fit(
            pilots * weights * known.conj(), weights * np.abs(known) ** 2, pass_index
        )
        gain = model.gains()
        strength = (weights * np.abs(gain[columns]) ** 2).sum(axis=1, keepdims=True) + 1e-9
        row_gains = _row_gains(table, weights * pilots * gain[columns].conj(), strength)
        gain *= row_gains
        noise = estimate_noise(table, cells, gain, leverage)
    error = 1 + leverage / BOOST
    return gain * envelope, noise * (error * envelope**2)


class _Expansion:
    """The terms of one burst's gain, which each call of `fit` improves."""

    def __init__(self, table: OfdmTable, rows: int) -> None:
        self._table = table
        orders = np.arange(min(rows, rows // table.pilot_period + 2))
        cosines = np.cos(np.pi / rows * np.outer(np.arange(rows) + 0.5, orders))
        self._cosines = (cosines / np.sqrt((cosines**2).mean(axis=0))).astype(np.float32)
        self._terms = np.zeros((len(orders), table.delays), np.complex64)

    def fit(self, weighted: np.ndarray, weights: np.ndarray, pass_index: int) -> float:
        """Fit the pilots, given times their weights. Return the share of their noise in the fit."""
        total = float(weights.sum()) + 1e-9
        gradient = self._to_terms(weighted - weights * self._to_pilots(self._terms))
        variances = self._variances(self._terms + gradient / total, total, pass_index)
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

    def _variances(self, terms: np.ndarray, total: float, pass_index: int) -> np.ndarray:
        """Return the terms' variances, from estimates of them whose noise is 1 / `total`."""
        power, rows = np.abs(terms) ** 2, len(self._cosines)
        # At first the noise is only a guess, and the pilots' aliases look like it.
        excess = power - (1 / total if pass_index > 0 else np.median(power))
        width = 1 + 2 * (self._table.guard // 48)
        profile = ndimage.uniform_filter1d(excess[: 1 + len(terms) // 4].mean(axis=0), width)
        profile = np.maximum(profile, 0) + 1e-9
        spectrum = excess @ profile / (profile @ profile)
        spectrum = np.maximum(ndimage.uniform_filter1d(spectrum, 1 + 2 * (rows // 64)), 1e-6)
        if pass_index <= 0 and rows < 2 * self._table.pilot_period:
            spectrum[1:] *= 0.01  # too few rows to tell a change from an alias
        profile = spectrum @ excess / (spectrum @ spectrum)
        profile = ndimage.uniform_filter1d(profile, width, mode="wrap")
        weak = np.minimum(profile, 1 / total)  # only a wide mean tells these from noise
        profile += ndimage.uniform_filter1d(weak, 8 * width - 7, mode="wrap") - weak
        if pass_index < 0:  # so few delays that a single row tells them apart
            reach = len(profile) // (2 * self._table.pilot_period)
            profile *= np.roll(np.arange(len(profile)) < reach, profile.argmax() - reach // 2)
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
    size, place = np.abs(cells).mean(axis=0), np.linspace(-1, 1, cells.shape[1])
    logarithm = np.log(size + 1e-3 * size.mean() + 1e-10)
    curve = np.polynomial.Chebyshev.fit(place, logarithm, min(12, len(size) // 200))
    return (1.13 * np.exp(curve(place))).astype(np.float32)


def _tracks_motion(table: OfdmTable) -> bool:
    """Return whether a row has enough pilots to measure its own delay."""
    return table.pilot_columns > 64 * table.pilot_period


def _row_gains(table: OfdmTable, matched: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Return a factor for each cell: 1, unless its row clearly has another gain or delay.

    A gain control, a dropout or a moving microphone does that. `matched` is each weighted pilot
    times its conjugate estimate, and `strength` the weighted power of each row's estimates.
    """
    delays = np.linspace(-1, 1, 41) if _tracks_motion(table) else [0]
    ramps = np.exp(2j * np.pi / table.fft_size * np.outer(delays, frequencies(table))).astype("c8")
    fits = matched @ ramps[:, :: table.pilot_spacing].conj().T / strength
    best, sizes = np.abs(fits).argmax(axis=1), np.abs(fits).max(axis=1, keepdims=True)
    # What the strong rows share is the estimate's own bias, and no change.
    fits /= (strength * sizes**2).sum() / ((strength * sizes).sum() + 1e-20) + 1e-9
    factors = np.take_along_axis(fits, best[:, None], axis=1)
    better = np.abs(factors) ** 2 - 2 * fits[:, len(delays) // 2, None].real + 1
    return np.where(better * strength > 6, factors * ramps[best], 1)
