"""The LDPC code of 5G NR as a family."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...support.limits import MAX_K, checked_int
from ..circular_buffer import checked_versions, read_buffer
from ..code import Code, Decoding
from .decoder import LdpcDecoder
from .encoder import LdpcEncoder
from .graph import LARGEST_K, PUNCTURED_COLUMNS, lifted

# Table 5.4.2.1-2, for a buffer that is not limited: the column at which each version starts.
_START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_FADING_RV = {1: (0, 2, 3, 0, 1, 3), 2: (0, 1, 3, 0, 2, 0)}  # chosen by simulation
_MOST_BITS_PER_SYMBOL = 16
_CROSSOVER_RATE = 0.8  # above it base graph 1 loses fewer blocks, from K = 128 to 3000


class NrLdpcCode(Code):
    """One code block of `k` bits, CRC included, by 3GPP TS 38.212, 5.3.2 and 5.4.2.

    Base graph 1 takes up to 8448 bits, and base graph 2 up to 3840. With `rv`, such as [0, 2, 3,
    1], the rounds start at those redundancy versions in turn. Without it, each round reads on in
    the circular buffer.

    >>> NrLdpcCode(1024, base_graph=2).transmit(np.ones((4, 1024), np.uint8), 2048, rv=2).shape
    (4, 2048)
    """

    family = "nr-ldpc"
    interleaver = "rows"
    decoder_settings = ("precision", "iterations")

    def __init__(self, k: int, base_graph: int = 2, rv: Sequence[int] | None = None) -> None:
        self.k = checked_int("K", k, 1, MAX_K)
        self.base_graph = checked_int("base_graph", base_graph, 1, 2)
        self.rv = checked_versions(rv)
        if self.k > LARGEST_K[self.base_graph]:
            nearest, most = LARGEST_K[self.base_graph], LARGEST_K[1]
            raise ValueError(
                f"NR's LDPC code has no K = {k} in base graph {base_graph}: the nearest is "
                f"{nearest}" + f", and base graph 1 goes up to {most}" * (nearest < most)
            )
        self.options = {"base_graph": self.base_graph, "rv": self.rv}
        self._graph = lifted(self.k, self.base_graph)
        self.lifting_size, self.n = self._graph.z, self._graph.n
        self._starts = [self._position(column) for column in _START_COLUMNS[self.base_graph]]

    @classmethod
    def choices(cls, k: int, first_length: int, **options: Any) -> list[Self]:
        """Offer the base graphs that take `k` bits, the better first, unless options name one."""
        if "base_graph" in options:
            return [cls(k, **options)]
        graphs = [1] if checked_int("K", k, 1, MAX_K) > LARGEST_K[2] else [2, 1]
        step = -1 if k > _CROSSOVER_RATE * first_length else 1
        return [cls(k, base_graph, **options) for base_graph in graphs[::step]]

    def fading_variants(self) -> list[Self]:
        """Offer redundancy versions that soon return to the message bits, in case those faded."""
        return [] if self.rv else [type(self)(self.k, self.base_graph, _FADING_RV[self.base_graph])]

    @classmethod
    def options_at(cls, payload_bits: int, rate: float, options: dict[str, Any]) -> dict[str, Any]:
        """Replace `base_graph="standard"` by the graph that TS 38.212, 7.2.2 selects."""
        if options.get("base_graph") != "standard":
            return options
        second = payload_bits <= 292 or (payload_bits <= 3824 and rate <= 0.67) or rate <= 0.25
        return options | {"base_graph": 2 if second else 1}

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Encode uint8 (frames, k) → (frames, n): the circular buffer without its filler bits."""
        return self._encoder.encode(bits)

    def transmit(
        self, bits: ArrayLike, e: int, rv: int = 0, bits_per_symbol: int = 1
    ) -> np.ndarray:
        """Encode, rate match and interleave: uint8 (frames, k) → (frames, e)."""
        rows = checked_int("bits_per_symbol", bits_per_symbol, 1, _MOST_BITS_PER_SYMBOL)
        selected = read_buffer(self.encode(bits), self._starts, e, rv)  # 5.4.2.1
        if e % rows:
            raise ValueError(f"E = {e} is not a whole number of symbols of {rows} bits")
        return selected.take(np.arange(e).reshape(rows, -1).T.ravel(), axis=1)  # 5.4.2.2

    def start(self, round: int, sent: int) -> int:
        return sent if self.rv is None else self._starts[self.rv[round % len(self.rv)]]

    def decoder(self, decoding: Decoding) -> LdpcDecoder:
        """Return layered min-sum, or layered sum-product if the precision is "exact"."""
        return LdpcDecoder(self._graph, decoding)

    def decoder_name(self, decoding: Decoding) -> str:
        return self.decoder(decoding).name

    def _position(self, column: int) -> int:
        """Return where a column of the buffer starts, once the filler is left out."""
        graph = self._graph
        bit, message_bits = (column + PUNCTURED_COLUMNS) * graph.z, graph.message_columns * graph.z
        return min(column * graph.z, graph.sent_message_bits) + max(bit - message_bits, 0)

    @cached_property
    def _encoder(self) -> LdpcEncoder:
        return LdpcEncoder(self._graph)
