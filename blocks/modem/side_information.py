"""What a channel tells the receiver beside the samples. It may come from another host."""

import numpy as np

from ..contract.batch import Batch
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB

MAX_GAIN = 1e9
_NUMBERS = (float, int, np.floating, np.integer)


def told_esn0_db(batch: Batch) -> np.ndarray | float | None:
    """The Es/N0 that a gain of 1 would give: one for each frame, one for all, or None."""
    if "esn0_db" in batch.columns:
        return _column(batch, "esn0_db", "iuf", MAX_ESN0_DB)
    value = batch.meta.get("esn0_db")
    if value is None:
        return None
    is_number = isinstance(value, _NUMBERS) and not isinstance(value, bool)
    if not is_number or not -MAX_ESN0_DB <= value <= MAX_ESN0_DB:
        raise BadBatch(f"its esn0_db is {value!r:.40}, not a number within ±{MAX_ESN0_DB:g}")
    return float(value)


def told_gain(batch: Batch) -> np.ndarray | None:
    """What each frame's symbols were multiplied by, or None."""
    if "gain" not in batch.columns:
        return None
    gain = _column(batch, "gain", "iufc", MAX_GAIN)
    if gain.dtype.kind == "c" and batch.data.dtype.kind != "c":
        raise BadBatch("its gain is complex, but its samples are real")
    return gain


def noise_variance(esn0_db: np.ndarray | float) -> np.ndarray | float:
    """Of a real sample, or of each half of a complex one, for symbols of energy 1."""
    return 0.5 * 10 ** (esn0_db / -10)


def esn0_db_of(variance: np.ndarray | float) -> np.ndarray:
    """The inverse of `noise_variance`, kept within the limits."""
    return np.clip(-10 * np.log10(np.maximum(2 * variance, 1e-300)), -MAX_ESN0_DB, MAX_ESN0_DB)


def _column(batch: Batch, name: str, kinds: str, limit: float) -> np.ndarray:
    column = batch.columns[name]
    if column.ndim == 1 and column.dtype.kind in kinds:
        with np.errstate(all="ignore"):
            column = column.astype(np.complex128 if column.dtype.kind == "c" else np.float64)
            if (np.abs(column) <= limit).all():
                return column
    raise BadBatch(f"its column {name!r} must hold one number a frame, within ±{limit:g}")
