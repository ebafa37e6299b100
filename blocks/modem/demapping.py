"""From samples to LLRs, and to the nearest points, for any constellation."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from .constellation import Part

Demapper = Literal["exact", "max-log"]

_METRICS_AT_ONCE = 1 << 16  # so that they stay in the processor's cache
_LARGEST = np.float32(1e30)
_SURE = 60.0  # above this LLR, the exact sums near float32's least number: max-log takes over


def demap(
    parts: Sequence[Part], samples: np.ndarray, variance: np.ndarray, size: np.ndarray, how: str
) -> np.ndarray:
    """LLRs (bits, frames, symbols) of samples that are a point times `size`, plus noise."""
    frames, symbols = samples.shape
    llrs = np.empty((sum(len(part.bits) for part in parts), samples.size), np.float32)
    with np.errstate(all="ignore"):
        pull = (samples * (size / variance).astype(np.float32)[:, None]).ravel()
        weight = np.repeat((0.5 * size**2 / variance).astype(np.float32), symbols)
        for part in parts:
            for where in _pieces(samples.size, part):
                metrics = -(np.abs(part.points) ** 2)[:, None] * weight[where]
                for points, values in _coordinates(part, pull[where]):
                    metrics += points[:, None] * np.clip(values, -_LARGEST, _LARGEST)
                llrs[part.bits, where] = _llrs(metrics, how)
    np.nan_to_num(llrs, copy=False).clip(-_LARGEST, _LARGEST, out=llrs)
    return llrs.reshape(len(llrs), frames, symbols)


def nearest(parts: Sequence[Part], samples: np.ndarray) -> np.ndarray:
    """Each sample's squared distance from the nearest point."""
    flat, distances = samples.ravel(), np.zeros(samples.size, np.float32)
    with np.errstate(all="ignore"):
        for part in parts:
            for where in _pieces(flat.size, part):
                pairs = _coordinates(part, flat[where])
                squares = [(points[:, None] - values) ** 2 for points, values in pairs]
                distances[where] += sum(squares[1:], squares[0]).min(axis=0)
    return distances.reshape(samples.shape)


def _pieces(count: int, part: Part) -> Iterator[slice]:
    step = _METRICS_AT_ONCE // len(part.points)
    return (slice(start, start + step) for start in range(0, count, step))


def _coordinates(part: Part, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    if part.axis is None:
        return [(part.points.real, values.real.copy()), (part.points.imag, values.imag.copy())]
    return [(part.points, (values.imag if part.axis else values.real).copy())]


def _llrs(metrics: np.ndarray, how: str) -> np.ndarray:
    best = _by_bit(metrics, np.maximum)
    rough = best[:, 0] - best[:, 1]
    if how == "max-log":
        return rough
    sums = _by_bit(np.exp(np.maximum(metrics - best[0].max(axis=0), -80)), np.add)
    return np.where(np.abs(rough) < _SURE, np.log(sums[:, 0] / sums[:, 1]), rough)


def _by_bit(values: np.ndarray, join: np.ufunc) -> np.ndarray:
    """(bits, 2, samples): the values of all points joined, for each value of each bit."""
    joined = []
    while len(values) > 1:
        halves = values.reshape(2, len(values) // 2, -1)
        joined.append(join.reduce(halves, axis=1))
        values = join(*halves)
    return np.array(joined)
