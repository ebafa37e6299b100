"""What a channel tells the receiver beside the samples. It may come from another host."""

import numpy as np

from ..contract.batch import Batch
from ..contract.keys import ESN0_DB, INTERLEAVER
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB, brief
from .interleaving import INTERLEAVERS

MAX_GAIN = 1e9
_NUMBERS = (float, int, np.floating, np.integer)


def told_esn0_db(batch: Batch) -> np.ndarray | float | None:
    """The Es/N0 that a gain of 1 would give: one for each frame, one for all, or None."""
    if ESN0_DB in batch.columns:
        return _column(batch, ESN0_DB, "iuf", MAX_ESN0_DB)
    return told_number(batch, ESN0_DB, -MAX_ESN0_DB, MAX_ESN0_DB)


def told_number(batch: Batch, key: str, low: float, high: float) -> float | None:
    """A number of the meta, if it has one."""
    value = batch.meta.get(key)
    if value is None:
        return None
    if not isinstance(value, _NUMBERS) or isinstance(value, bool) or not low <= value <= high:
        raise BadBatch(f"its {key} is {brief(value)}, not a number from {low:g} to {high:g}")
    return float(value)


def told_interleaver(batch: Batch) -> str:
    name = batch.meta.get(INTERLEAVER, "random")
    if not isinstance(name, str) or name not in INTERLEAVERS:
        raise BadBatch(f"its interleaver is {brief(name)}, not one of {', '.join(INTERLEAVERS)}")
    return name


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
