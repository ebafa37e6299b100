"""Estimates the noise in each cell, so that a carrier or a click costs only the cells that it hit.

What the pilots differ by from their estimate gives a smooth level for each subcarrier, times one
for each symbol. Interference that is too narrow or too short for the pilots shows in the power of
all cells, in windows of several shapes.
"""

from typing import Any

import numpy as np
from scipy import ndimage

from .layout import BOOST, layout
from .table import OfdmTable

_PILOTS = 80  # in each average
_WINDOWS = ((1, 256), (256, 1), (2, 16), (16, 2))  # (rows, subcarriers)
_FLOOR = 5e-4  # against a mean power of about 1


def estimate_noise(
    table: OfdmTable, cells: np.ndarray, gain: np.ndarray, leverage: float
) -> np.ndarray:
    """Return each cell's noise variance. The fit took the share `leverage` of the pilots' noise."""
    sent, columns = layout(table, table.longest), np.s_[: len(cells), :: table.pilot_spacing]
    counts = sent.is_pilot[columns].astype(np.float32)
    errors = counts * np.abs(cells[columns] - BOOST**0.5 * gain[columns]) ** 2 / (1 - leverage)
    by_row = _level(errors.sum(axis=1), counts.sum(axis=1))
    by_column = _level((errors / by_row[:, None]).sum(axis=0), counts.sum(axis=0))
    by_row = _level((errors / by_column).sum(axis=1), counts.sum(axis=1))
    places = np.arange(table.subcarriers) / table.pilot_spacing
    by_column = np.interp(places, np.arange(len(by_column)), by_column).astype(np.float32)
    noise = np.outer(by_row, by_column) + _FLOOR

    signal, power = np.abs(gain) ** 2 * sent.power[: len(cells)], np.abs(cells) ** 2
    for window in _WINDOWS:
        shape, expected = np.minimum(window, cells.shape), signal + noise
        ratio = ndimage.uniform_filter(power / expected, shape)
        noise += (ratio > _limit(int(shape.prod()))) * (ratio - 1) * expected
    return noise


def _level(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return a moving mean of errors a pilot. Where one stands far above it, that one is kept."""
    width = int(_PILOTS / counts.mean()) | 1
    pilots = np.maximum(ndimage.uniform_filter1d(counts, width), 1e-3)
    smooth = ndimage.uniform_filter1d(errors, width) / pilots
    is_outlier = errors > smooth * counts * _limit(np.maximum(counts, 1))
    rest = ndimage.uniform_filter1d(np.where(is_outlier, smooth * counts, errors), width) / pilots
    return np.maximum(np.where(is_outlier, errors / np.maximum(counts, 1), rest), _FLOOR)


def _limit(count: Any) -> Any:
    """Return what the mean power of so many Gaussian values exceeds about once in 50,000 times."""
    return 1 + 4 / count**0.5 + 6 / count
