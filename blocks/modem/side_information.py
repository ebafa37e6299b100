"""What a channel tells the receiver beside the samples. It may come from another host."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..contract import Batch
from ..contract.keys import ESN0_DB, INTERLEAVER
from ..kernels.arrays import contiguous
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB, brief
from .interleaving import INTERLEAVERS

MAX_GAIN = 1e9
# Optional columns, with one value a frame.
POWER = "power"  # on bits: the power to send the frame with
SYMBOLS_BEFORE = "symbols_before"  # the symbols of the earlier rounds of this attempt
_NUMBERS = (float, int, np.floating, np.integer)


def told(batch: Batch, key: str, low: float, high: float) -> np.ndarray | float | None:
    """Return the real column of that name, or else the number in the meta, or else None."""
    if key in batch.columns:
        return _column(batch, key, "iuf", low, high)
    return told_number(batch, key, low, high)


def told_esn0_db(batch: Batch) -> np.ndarray | float | None:
    """Return the Es/N0 that a gain of 1 would give: one value, one a frame or one a symbol."""
    return told(batch, ESN0_DB, -MAX_ESN0_DB, MAX_ESN0_DB)


def told_number(batch: Batch, key: str, low: float, high: float) -> float | None:
    """Return a number of the meta, if it has one."""
    value = batch.meta.get(key)
    if value is None:
        return None
    if not isinstance(value, _NUMBERS) or isinstance(value, bool) or not low <= value <= high:
        raise BadBatch(f"its {key} is {brief(value)}, not a number from {low:g} to {high:g}")
    return float(value)


def told_interleaver(batch: Batch) -> str:
    """Return the name of the interleaver that the batch's bits go through."""
    name = batch.meta.get(INTERLEAVER, "random")
    if not isinstance(name, str) or name not in INTERLEAVERS:
        raise BadBatch(f"its interleaver is {brief(name)}, not one of {', '.join(INTERLEAVERS)}")
    return name


def told_gain(batch: Batch) -> np.ndarray | None:
    """Return what the symbols were multiplied by, as (frames,) or (frames, symbols), or None."""
    if "gain" not in batch.columns:
        return None
    kinds = "iufc" if batch.data.dtype.kind == "c" else "iuf"  # real samples have real gains
    return _column(batch, "gain", kinds, -MAX_GAIN, MAX_GAIN)


def noise_variance(esn0_db: np.ndarray | float) -> np.ndarray | float:
    """Return the noise variance in each real dimension, for symbols of unit energy."""
    return 0.5 * 10 ** (esn0_db / -10)


def esn0_db_of(variance: np.ndarray | float) -> np.ndarray:
    """Return the Es/N0 in dB that has this noise variance, kept within the limits."""
    return np.clip(-10 * np.log10(np.maximum(2 * variance, 1e-300)), -MAX_ESN0_DB, MAX_ESN0_DB)


def as_grid(values: ArrayLike) -> np.ndarray:
    """Return one value, one a frame or one a symbol in a shape that broadcasts over samples."""
    values = np.asarray(values)
    return values if values.ndim == 2 else values.reshape(-1, 1)


def combined(operation: np.ufunc, first: Any, second: Any) -> Any:
    """Add or multiply two terms, each None, one value, one a frame or one a symbol."""
    if first is None or second is None:
        return second if first is None else first
    if 2 not in (np.ndim(first), np.ndim(second)):
        return operation(first, second)
    dtype = np.complex64 if np.iscomplexobj(first) or np.iscomplexobj(second) else np.float32
    return operation(as_grid(first), as_grid(second), dtype=dtype)


def rms(gain: ArrayLike) -> np.ndarray:
    """Return the root mean square of each frame's gains."""
    size = np.abs(gain)
    return np.sqrt(np.mean(size**2, axis=1, dtype=float)) if size.ndim == 2 else size


def _column(batch: Batch, name: str, kinds: str, low: float, high: float) -> np.ndarray:
    """Return a checked column: in double precision for frames, and in single for symbols."""
    column = batch.columns[name]
    if column.dtype.kind in kinds and (column.ndim == 1 or column.shape == batch.data.shape):
        real = np.dtype(np.float64 if column.ndim == 1 else np.float32)
        column = contiguous(column, np.result_type(real, 1j) if column.dtype.kind == "c" else real)
        if low <= column.view(real).min(initial=0) and column.view(real).max(initial=0) <= high:
            return column
    number = "number" if "c" in kinds else "real number"
    raise BadBatch(f"its {name} must be a {number} a frame or symbol, from {low:g} to {high:g}")
