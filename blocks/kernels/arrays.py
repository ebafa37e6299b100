"""Checks that stand between callers' arrays and the kernels, and the kernels' working memory."""

from __future__ import annotations

import math
import threading

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

_CACHE_LINE = 64
_LINK_TYPES = (np.dtype(np.float32), np.dtype(np.int8))
_REMEDY = "For bits, write 1.0 - 2.0 * bits: 1 - 2 * bits stays unsigned and turns -1 into 255"
_per_thread = threading.local()


def as_frames(values: ArrayLike, name: str, width: int | None = None) -> np.ndarray:
    """Return `values` as a real array of shape (frames, width), or raise ValueError."""
    array = np.asarray(values)
    if array.ndim != 2 or width not in (None, array.shape[1]):
        wanted = "width" if width is None else width
        raise ValueError(f"{name} must have shape (frames, {wanted}), not {array.shape}")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}")
    return array


def as_llrs(values: ArrayLike, name: str = "llr", width: int | None = None) -> np.ndarray:
    """Return frames of LLRs. Refuse what `1 - 2 * bits` gives for uint8 bits, where -1 is 255."""
    array = as_frames(values, name, width)
    if array.dtype in _LINK_TYPES:  # a receiver must decode whatever it is sent
        return array
    if array.dtype.kind in "bu":
        raise ValueError(f"{name} is {array.dtype}, which cannot hold a negative LLR. {_REMEDY}")
    if _has_wrapped(array):
        raise ValueError(f"{name} holds 255 times its least value where -1 has wrapped. {_REMEDY}")
    return array


def _has_wrapped(llr: np.ndarray) -> bool:
    """Return whether these are a multiple of 1 and 255 alone. Added noise would hide that."""
    if not llr.size or not llr[0].min() > 0:
        return False
    least, most = float(llr.min()), float(llr.max())
    wrapped = least < math.inf and math.isclose(most / 255, least)
    return wrapped and bool(((llr == least) | (llr == most)).all())


def as_bits(values: ArrayLike, name: str, width: int | None = None) -> np.ndarray:
    """Return `values` as contiguous uint8 frames of zeros and ones, or raise ValueError."""
    array = as_bytes(values, name, width)
    require_bits(array.max(initial=0) <= 1, name)
    return array


def as_bytes(values: ArrayLike, name: str, width: int | None = None) -> np.ndarray:
    """Return contiguous uint8 frames. If they were uint8 already, the caller checks for bits."""
    array = as_frames(values, name, width)
    if array.dtype != np.uint8:
        require_bits(bool(((array == 0) | (array == 1)).all()), name)
    return contiguous(array, np.uint8)


def require_bits(valid: bool, name: str) -> None:
    if not valid:
        raise ValueError(f"{name} must hold only 0 and 1, one bit an element")


def contiguous(array: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Return the array as kernels take it, copied only if need be. Floats may overflow to inf."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore", invalid="ignore"):
        return array.astype(dtype, order="C")


def workspace(size: int) -> np.ndarray:
    """Return at least `size` aligned bytes that belong to this thread, for one kernel call.

    Fresh memory for each call would cost page faults, and a place in the processor's cache.
    """
    memory = getattr(_per_thread, "memory", None)
    if memory is None or memory.size < size:
        memory = np.zeros(size + _CACHE_LINE, np.uint8)
        memory = _per_thread.memory = memory[-memory.ctypes.data % _CACHE_LINE :]
    return memory
