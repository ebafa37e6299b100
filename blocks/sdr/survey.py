"""Measuring the samples that come in, so that a failed reception can say what was there.

The level is that of all samples. The spectrum is Welch's, and like the clipping it is taken from
only some of a long batch's segments.
"""

from typing import Any

import numpy as np

from .filters import mean_and_power
from .iq import MOST_OFFSET

_SEGMENT = 512
_WINDOW, _BAND_SHARES = np.hanning(_SEGMENT), np.array([0.05, 0.95])
_LEAST_FULL_SCALE = 0.03  # a lower peak that recurs is a converter's least steps, not its limit
_HARMFUL_CLIPPING = 0.05
_MOST_BAD_SHARE, _MOST_LEVEL_DB = 1e-3, 200  # integers that are read as floats pass these


class Survey:
    """Measures the level, the clipping and the spectrum of a stream."""

    def __init__(self, rate: float | None, sound: bool) -> None:
        self._scale: float = rate or 100
        self._unit = "Hz" if rate else "% of the sample rate"
        self._sound, self._spectrum = sound, np.zeros(_SEGMENT)
        self._energy = self._peak = 0.0
        self._examined = self._at_peak = self._count = self._bad = 0

    def add(self, samples: np.ndarray, bad: int) -> None:
        """Take the next samples, of which so many were `bad` and are now 0."""
        self._count, self._bad = self._count + len(samples), self._bad + bad
        self._energy += mean_and_power(samples)[1] * len(samples)
        count = len(samples) // _SEGMENT
        segments = samples[: count * _SEGMENT].reshape(count, _SEGMENT)[:: 1 + count // 32]
        sizes = np.maximum(np.abs(segments.real), np.abs(segments.imag))
        if (peak := float(sizes.max(initial=0))) > 1.01 * self._peak:
            self._peak, self._at_peak = peak, -1  # one sample at the peak is no clipping
        limit = 0.99 if 0.99 < self._peak <= 1 else 0.9999 * self._peak  # 8 bits end at 127/128
        self._at_peak += int(np.count_nonzero(sizes >= limit))
        self._examined += sizes.size
        wide = segments.astype(complex)  # so that no level overflows
        spectra = np.fft.fft((wide - wide.mean(axis=1, keepdims=True)) * _WINDOW)
        self._spectrum += (np.abs(spectra) ** 2).sum(axis=0)

    def figures(self) -> dict[str, Any]:
        """Return what was measured. The `band` holds 90 % of the power above the noise floor."""
        counts = {"samples": self._count, "bad_samples": self._bad}
        if not self._spectrum.any():
            return counts
        first = _SEGMENT // 2 if self._sound else 0
        powers = np.fft.fftshift(self._spectrum)[first:]
        floor = np.percentile(powers, 20) * (1.3 + 5 * (_SEGMENT / self._examined) ** 0.5)
        excess = np.cumsum(np.maximum(powers - floor, 0))
        edges = (first + np.searchsorted(excess, excess[-1] * _BAND_SHARES)) / _SEGMENT - 0.5
        return counts | {
            "level_dbfs": 10 * float(np.log10(self._energy / self._count)),
            "peak_dbfs": 20 * float(np.log10(self._peak)),
            "clipped": self._at_peak / self._examined if self._peak > _LEAST_FULL_SCALE else 0.0,
            "band": (edges * self._scale).tolist() if excess[-1] > 0.02 * powers.sum() else None,
            "band_unit": self._unit,
        }

    def describe(self, tune: float) -> tuple[str, str | None]:
        """Put the figures in words, and name a cause of failure if they support one."""
        found, cause, spectrum = self.figures(), None, "with a flat spectrum, as noise has"
        bad = f", {self._bad:,} of them not numbers or absurdly large" if self._bad else ""
        if "band" not in found:
            return bad, "They hold no signal at all" if self._examined or not self._energy else None
        if found["band"]:
            low, high = found["band"]
            spectrum = f"with the power between {low:z,.0f} and {high:z,.0f} {self._unit}"
            if high - low < 4 * self._scale / _SEGMENT:
                cause = "Nearly all of that power is one carrier or tone"
            elif not self._sound and abs((low + high) / 2 - tune) > MOST_OFFSET * self._scale:
                flags = (
                    f"--tune {(low + high) / 2:.0f}" if self._unit == "Hz" else "--rate and --tune"
                )
                cause = f"That lies aside: if it is the signal, give {flags}"
        if found["clipped"] > _HARMFUL_CLIPPING:
            cause = "The samples are clipped: lower the gain or the volume"
        if self._bad > _MOST_BAD_SHARE * self._count or found["level_dbfs"] > _MOST_LEVEL_DB:
            cause = "These are hardly samples of that type: check --iq-format"
        level = f"level {found['level_dbfs']:z.0f} dBFS, {100 * found['clipped']:.1f} % clipped"
        return f"{bad}: {level}, {spectrum}", cause
