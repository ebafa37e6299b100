"""Removing other stations' carriers from a stream, so that a weaker burst can be found.

The stream is cut into segments. A carrier shows as the strongest bin of a segment's FFT, far above
its neighbours. Its frequency is interpolated between the bins, and its amplitude and the slope of
that are fitted and subtracted. So each notch takes only two of a segment's degrees of freedom, and
it adds no delay.
"""

from functools import lru_cache

import numpy as np

from .filters import phasors

_MOST_CARRIERS = 8
_NEIGHBOURS = np.arange(-32, 33)
_LEAST_RISE = 7.0  # in amplitude, above the neighbours' median: noise never gets there
_DC_BINS = 2  # DC may step with the receiver's gain, so it is taken out of each burst instead

_window = lru_cache(maxsize=4)(lambda length: np.hanning(length + 1)[:-1])


def without_carriers(samples: np.ndarray, length: int) -> np.ndarray:
    """Return the samples with the carriers subtracted from each segment of this length."""
    starts = [max(end - length, 0) for end in range(len(samples), 0, -length)]
    # Most streams have no carrier, which a few segments are enough to show.
    if not any(_carrier_frequency(samples[n : n + length]) for n in starts[::32]):
        return samples
    clean = np.empty_like(samples)
    for start in reversed(starts):
        part = samples[start : start + length].copy()
        times, ramp = np.arange(len(part)), np.linspace(-(3**0.5), 3**0.5, len(part), dtype="f")
        for _ in range(_MOST_CARRIERS):
            if (frequency := _carrier_frequency(part)) is None:
                break
            carrier = phasors(2 * np.pi * frequency * times)
            for basis in (carrier, carrier * ramp):
                part -= basis * (np.vdot(basis, part - part.mean()) / len(part))
        clean[start : start + length] = part
    return clean


def _carrier_frequency(part: np.ndarray) -> float | None:
    """Return the strongest bin's frequency in cycles a sample, if it is a carrier's."""
    sizes = np.abs(np.fft.fft(part * _window(len(part))))
    peak = int(sizes[2:-1].argmax()) + 2 if len(part) > 3 else 0  # DC fills the other three bins
    floor = np.sort(sizes.take(peak + _NEIGHBOURS, mode="wrap"))[len(_NEIGHBOURS) // 2]
    if not (
        _DC_BINS < peak < len(part) - _DC_BINS
        and sizes[peak] > _LEAST_RISE * floor + 1e-5 * sizes[0]
    ):
        return None
    below, top, above = sizes[peak - 1 : peak + 2].tolist()
    return (peak + 2 * (above - below) / (below + 2 * top + above)) / len(part)  # for Hann's window
