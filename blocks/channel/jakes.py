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

import numpy as np

from ..kernels.jit import kernel
from .model import ChannelUses

_WAVES = (64, 1024)
# N waves act as a Gaussian process for about N radians of Doppler phase. N is chosen for this span.
_SPAN_SYMBOLS = 8192

f32 = np.float32


def jakes(frames: ChannelUses, doppler: float, times: np.ndarray, count: int = 1) -> np.ndarray:
    """Return `count` independent processes of power 1, complex64 (frames, nodes, count).

    `times` (frames, nodes) are in symbol periods, and `doppler` is in cycles a symbol period.
    """
    waves = 16 * math.ceil(np.clip(2 * math.pi * doppler * _SPAN_SYMBOLS, *_WAVES) / 16)
    amplitudes = frames.normal(count * waves, per="block").view(f32).reshape(-1, count, 2, waves)
    values = np.empty((*times.shape, count), np.complex64)
    _sum_waves(amplitudes, frames.uniform(per="block").ravel(), doppler * times, values)
    return values


def expand(weights: np.ndarray, shapes: np.ndarray, first: np.ndarray, symbols: int) -> np.ndarray:
    """Return gains (frames, symbols): for each node in turn, a weighted sum of the `shapes`.

    `weights` is (frames, nodes, count) and `shapes` is (count, period). A frame begins at column
    `first` of its first node.
    """
    gains = np.empty((len(weights), symbols), np.complex64)
    parts = np.array([shapes.real, shapes.imag], f32, order="C")
    _expand(np.ascontiguousarray(weights, np.complex64), parts, first, gains.view(f32))
    return gains


@kernel(fastmath={"reassoc", "contract"})
def _sum_waves(
    amplitudes: np.ndarray, offsets: np.ndarray, cycles: np.ndarray, values: np.ndarray
) -> None:
    waves = amplitudes.shape[3]
    shifts, cos, sin = np.empty(waves), np.empty(waves, f32), np.empty(waves, f32)
    for frame in range(len(values)):
        for n in range(waves):
            shifts[n] = _phasor((n + offsets[frame]) * (0.5 / waves))[0]
        for node in range(values.shape[1]):
            for n in range(waves):
                cos[n], sin[n] = _phasor(shifts[n] * cycles[frame, node])
            for process in range(values.shape[2]):
                a, b = amplitudes[frame, process, 0], amplitudes[frame, process, 1]
                real = imag = f32(0)
                for n in range(waves):
                    real += a[n] * cos[n] - b[n] * sin[n]
                    imag += a[n] * sin[n] + b[n] * cos[n]
                values[frame, node, process] = complex(real, imag) * waves**-0.5


@kernel(inline="always")
def _phasor(cycles: float) -> tuple[np.float32, np.float32]:
    """Return cos and sin of 2π · cycles to five digits, in a form that becomes vector code."""
    x = f32(cycles - np.floor(cycles + 0.5)) * f32(math.pi / 2)  # a quarter of the angle
    s = x * x
    cos = f32(1) + s * (f32(-1 / 2) + s * (f32(1 / 24) + s * f32(-1 / 720)))
    sin = x * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * f32(-1 / 5040))))
    cos, sin = cos * cos - sin * sin, f32(2) * cos * sin
    return cos * cos - sin * sin, f32(2) * cos * sin


@kernel
def _expand(weights: np.ndarray, shapes: np.ndarray, first: np.ndarray, gains: np.ndarray) -> None:
    period, symbols = shapes.shape[2], gains.shape[1] // 2
    real, imag = np.empty(period, f32), np.empty(period, f32)
    for frame in range(len(gains)):
        done, column = 0, first[frame]
        for node in range(weights.shape[1]):
            n = min(period - column, symbols - done)
            for i in range(n):
                real[i] = imag[i] = 0
            for k in range(weights.shape[2]):
                w, a, b = weights[frame, node, k], shapes[0, k, column:], shapes[1, k, column:]
                for i in range(n):
                    real[i] += w.real * a[i] - w.imag * b[i]
                    imag[i] += w.real * b[i] + w.imag * a[i]
            out = gains[frame, 2 * done :]
            for i in range(n):
                out[2 * i], out[2 * i + 1] = real[i], imag[i]
            done, column = done + n, 0
