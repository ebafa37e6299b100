"""Percentiles of latency in constant memory."""

import numpy as np

_SHORTEST = 1e-6
_BINS_PER_OCTAVE = 32
_BINS = 32 * _BINS_PER_OCTAVE


class LatencyHistogram:
    """A histogram of durations from a microsecond to an hour, in bins about 2 % wide."""

    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)

    def add(self, seconds: np.ndarray) -> None:
        bins = np.log2(np.maximum(seconds / _SHORTEST, 1.0)) * _BINS_PER_OCTAVE
        self._counts += np.bincount(np.minimum(bins.astype(np.intp), _BINS - 1), minlength=_BINS)

    def percentiles_ms(self) -> dict[str, float]:
        """Return the 50th, 90th and 99th percentile, or nothing before the first duration."""
        total = np.cumsum(self._counts)
        if not total[-1]:
            return {}
        bins = {f"p{p}": int(np.searchsorted(total, total[-1] * p / 100)) for p in (50, 90, 99)}
        return {
            name: 1e3 * _SHORTEST * 2 ** ((index + 0.5) / _BINS_PER_OCTAVE)
            for name, index in bins.items()
        }
