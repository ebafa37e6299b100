"""Layered decoding of the LDPC code."""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import as_llrs, contiguous, workspace
from ..circular_buffer import described, is_exact, most_iterations
from ..code import Decoding
from .checks import RULES
from .graph import CORE_ROWS, TannerGraph, flattened
from .kernels import decode_frames, plan_memory

_ITERATIONS = 50


class LdpcDecoder:
    """A min-sum decoder, or sum-product if "exact". Safe to share between threads."""

    def __init__(self, graph: TannerGraph, decoding: Decoding) -> None:
        exact, iterations = is_exact(decoding), most_iterations(decoding, _ITERATIONS)
        fast = "bool" if decoding.fading else "int8" if decoding.adaptive else "uint8"
        like = "float32" if exact else fast  # see RULES
        algorithm = "layered sum-product" if exact else "layered min-sum"
        self.name = described(algorithm, iterations, decoding.adaptive)
        core_columns = graph.message_columns + CORE_ROWS
        starts, edges = flattened([[e for e in row if e[0] < core_columns] for row in graph.rows])
        layout = plan_memory(graph, len(edges), RULES[like])
        first_check = 0 if decoding.adaptive else iterations
        self._plan = starts, edges, tuple(layout), np.empty(0, like), iterations, first_check
        self._k, self._n, self._work_bytes = graph.k, graph.n, layout.size

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Return the message bits, uint8 (frames, k), from true LLRs (frames, n)."""
        llr = contiguous(as_llrs(llr, "llr", self._n), np.float32)
        message = np.empty((len(llr), self._k), np.uint8)
        decode_frames(llr, *self._plan, message, workspace(self._work_bytes))
        return message
