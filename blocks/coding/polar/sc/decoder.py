"""Successive-cancellation decoding."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....kernels.arrays import as_llrs, contiguous, workspace
from ....support.memory import new_frames
from ..leaves import Leaves
from .kernels import decode_frames
from .memory import pack_plan, plan_memory
from .tree import build_tree

ARITHMETIC = {"int8": np.int8, "float32": np.float32, "exact": np.float64}


class SCDecoder:
    """An SC decoder that adds each repeat's LLR at its leaf. Safe to share between threads.

    `precision` is "int8" or "float32" (min-sum), or "exact" (box-plus, in float64).

    >>> code = RcpCode.construct(n=300, k=128, m=256, esn0_db=0.0)
    >>> bits = np.ones((4, 128), np.uint8)
    >>> llr = 4.0 - 8.0 * code.encode(bits)
    >>> np.array_equal(SCDecoder(code).decode(llr), bits)
    True
    """

    def __init__(self, code: Leaves, precision: str = "int8") -> None:
        self.code, self.precision = code, checked_precision(precision)
        self._like = np.empty(0, ARITHMETIC[precision])
        self._float_type = np.float64 if precision == "exact" else np.float32
        self._dtype, self._frame_shape = (
            None if precision == "exact" else self._like.dtype,
            (code.n,),
        )
        tree = build_tree(code)
        layout = plan_memory(tree, code.n, self._like.dtype)
        self._work_bytes = layout.size
        self._plan = pack_plan(tree, layout)

    def decode(self, llr: Any) -> np.ndarray:
        """Return the message bits, uint8 (frames, k), from LLRs (frames, n).

        NaN counts as 0. An int8 array is taken as already quantised; the int8 decoder quantises
        any other with a scale that it takes from each frame alone.
        """
        # The checks take a fifth of a single frame's time, so an array that is ready skips them.
        is_ready = type(llr) is np.ndarray and llr.dtype is self._dtype and llr.flags.carray
        if not (is_ready and llr.shape[1:] == self._frame_shape):
            llr = as_llrs(llr, "llr", self.code.n)
            quantised = llr.dtype == np.int8 and self.precision == "int8"
            llr = contiguous(llr, np.int8 if quantised else self._float_type)
        message = new_frames((len(llr), self.code.k), np.uint8)
        decode_frames(llr, self._plan, self._like, message, workspace(self._work_bytes))
        return message


def checked_precision(precision: str) -> str:
    if not isinstance(precision, str) or precision not in ARITHMETIC:
        raise ValueError(f"precision must be int8, float32 or exact, not {precision!r}")
    return precision
