"""Fading in time with the Doppler spectrum of Clarke and Jakes, as a sum of sinusoids.

A process is the sum of N waves with Gaussian amplitudes. They arrive from evenly spaced angles,
which a random offset turns for each block. So every sample is exactly Gaussian, the autocorrelation
is exactly J0(2π · doppler · lag), and any time can be evaluated without the times before it. See
Clarke, Bell Syst. Tech. J. 47 (1968), and Zheng and Xiao, IEEE Trans. Commun. 51 (2003).

The sum is evaluated only at a few nodes of a frame, as (frames, nodes, processes). `expand` then
gives the symbols between the nodes: by interpolation on a flat channel, and across the subcarriers
on an OFDM grid.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..kernels.jit import kernel
from .model import ChannelUses

_WAVES = (64, 1024)
# N waves act as a Gaussian process for about N radians of Doppler phase. N is chosen for this span.
_SPAN_SYMBOLS = 8192

f32 = np.float32


def jakes(
    frames: ChannelUses, doppler: float, first: np.ndarray, step: int, nodes: int, count: int = 1
) -> np.ndarray:
    """Return `count` independent processes of power 1, complex64 (frames, nodes, count).

    A frame's nodes begin at its time `first`, and are `step` apart. Times are in symbol periods,
    and `doppler` is in cycles a symbol period.
    """
    waves = 16 * math.ceil(np.clip(2 * math.pi * doppler * _SPAN_SYMBOLS, *_WAVES) / 16)
    amplitudes = frames.normal(count * waves, per="block").view(f32).reshape(-1, count, 2, waves)
    offsets, values = frames.uniform(per="block"), np.empty((len(first), nodes, count), "c8")
    _sum_waves(amplitudes, offsets, doppler * first, doppler * step, values)
    return values * f32(waves**-0.5)


def expand(weights: np.ndarray, shapes: np.ndarray, first: np.ndarray, symbols: int) -> np.ndarray:
    """Return gains (frames, symbols): for each node in turn, a weighted sum of the `shapes`.

    `weights` is (frames, nodes, count) and `shapes` is (count, period). A frame begins at column
    `first` of its first node.
    """
    gains = np.zeros((len(weights), symbols), np.complex64)
    # What the real and the imaginary part of a weight multiply, as interleaved real numbers.
    parts = np.array([shapes, 1j * shapes], np.complex64, order="C").view(f32)
    _expand(np.ascontiguousarray(weights, np.complex64), parts, 2 * first, gains.view(f32))
    return gains


@kernel(fastmath={"reassoc", "contract"})
def _sum_waves(amplitudes: Any, offsets: Any, first: Any, step: float, values: Any) -> None:
    """Fill `values`. `first` and `step` are in cycles of the largest Doppler shift."""
    waves = amplitudes.shape[3]
    cos, sin = np.empty(waves, f32), np.empty(waves, f32)
    step_cos, step_sin = np.empty(waves, f32), np.empty(waves, f32)
    for frame in range(len(values)):
        offset, start = offsets[frame, 0], first[frame]
        for n in range(waves):
            shift = _phasor((n + offset) * (0.5 / waves))[0]
            cos[n], sin[n] = _phasor(shift * start)
            step_cos[n], step_sin[n] = _phasor(shift * step)
        for node in range(values.shape[1]):
            for process in range(values.shape[2]):
                real = imag = f32(0)
                for n in range(waves):
                    a, b = amplitudes[frame, process, 0, n], amplitudes[frame, process, 1, n]
                    real, imag = real + a * cos[n] - b * sin[n], imag + a * sin[n] + b * cos[n]
                values[frame, node, process] = complex(real, imag)
            for n in range(waves):
                c, s = step_cos[n], step_sin[n]
                cos[n], sin[n] = cos[n] * c - sin[n] * s, cos[n] * s + sin[n] * c


@kernel(inline="always")
def _phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """Return cos and sin of 2π · cycles to six digits, in a form that becomes vector code."""
    x = f32(cycles - np.floor(cycles + 0.5)) * f32(math.pi / 2)  # a quarter of the angle
    s = x * x
    cos = f32(1) + s * (f32(-1 / 2) + s * (f32(1 / 24) + s * (f32(-1 / 720) + s * f32(1 / 40320))))
    sin = x * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * f32(-1 / 5040))))
    cos, sin = cos * cos - sin * sin, f32(2) * cos * sin
    return cos * cos - sin * sin, f32(2) * cos * sin


@kernel
def _expand(weights: np.ndarray, parts: np.ndarray, first: np.ndarray, gains: np.ndarray) -> None:
    for frame in range(len(gains)):
        left, column = gains[frame], first[frame]
        for node in range(weights.shape[1]):
            n = min(parts.shape[2] - column, len(left))
            for k in range(weights.shape[2]):
                w, a, b = weights[frame, node, k], parts[0, k, column:], parts[1, k, column:]
                for i in range(n):
                    left[i] += w.real * a[i] + w.imag * b[i]
            left, column = left[n:], 0
