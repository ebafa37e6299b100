"""Iterative decoding of the turbo code."""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import as_llrs, contiguous, workspace
from ..circular_buffer import described, is_exact, most_iterations
from ..code import Decoding
from .kernels import decode_groups, plan_memory
from .metrics import Map, MaxLog

_ITERATIONS = 12
_PATIENCE = 2  # half iterations that change no decision, after which a frame stops


class TurboDecoder:
    """A scaled max-log decoder, or log-MAP if "exact". Safe to share between threads."""

    def __init__(self, interleaver: np.ndarray, order: np.ndarray, decoding: Decoding) -> None:
        exact, iterations = is_exact(decoding), most_iterations(decoding, _ITERATIONS)
        self.name = described("log-MAP" if exact else "max-log", iterations, decoding.adaptive)
        self._k, self._n = len(interleaver), len(order)
        layout = plan_memory(self._k)
        bit_orders = np.stack([np.arange(self._k, dtype=np.int32), interleaver])
        like = np.empty(0, (Map if exact else MaxLog).dtype)
        patience = _PATIENCE if decoding.adaptive else 2 * iterations
        self._plan = order, bit_orders, tuple(layout), like, iterations, patience
        self._work_bytes = layout.size

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Return the message bits, uint8 (frames, k), from true LLRs (frames, n)."""
        llr = contiguous(as_llrs(llr, "llr", self._n), np.float32)
        message = np.empty((len(llr), self._k), np.uint8)
        decode_groups(llr, *self._plan, message, workspace(self._work_bytes))
        return message
