"""The turbo code of LTE as a family."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...support.limits import MAX_K, checked_int
from ..circular_buffer import checked_versions, read_buffer
from ..code import Code, Decoding
from .decoder import TurboDecoder
from .encoder import encode
from .structure import circular_buffer, coefficients, interleaver


class LteTurboCode(Code):
    """One code block of `k` bits, CRC included, by 3GPP TS 36.212, 5.1.3.2 and 5.1.4.1.

    `k` is one of the standard's 188 sizes, from 40 to 6144. With `rv`, such as [0, 2, 3, 1], the
    rounds start at those redundancy versions in turn. Without it, each round reads on in the
    circular buffer.

    >>> LteTurboCode(40).transmit(np.ones((4, 40), np.uint8), 100).shape
    (4, 100)
    """

    family = "lte-turbo"
    decoder_settings = ("precision", "iterations")
    interleaver = "rows"  # the message bits on the surest label bits gain 0.05 dB in 16-QAM

    def __init__(self, k: int, rv: Sequence[int] | None = None) -> None:
        self.k = _checked_size(k)
        self.rv = checked_versions(rv)
        self.options = {"rv": self.rv}
        self._permutation = interleaver(self.k)
        self._order, self._starts = circular_buffer(self.k)
        self.n = len(self._order)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the circular buffer without its dummy bits, from where redundancy version 0
        starts: uint8 (frames, k) → (frames, 3k + 12)."""
        return encode(bits, self._permutation, self._order)

    def transmit(self, bits: ArrayLike, e: int, rv: int = 0) -> np.ndarray:
        """Encode and rate match: uint8 (frames, k) → (frames, e)."""
        return read_buffer(self.encode(bits), self._starts, e, rv)

    def start(self, round: int, sent: int) -> int:
        return sent if self.rv is None else self._starts[self.rv[round % len(self.rv)]]

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Decode true LLRs (frames, n) → uint8 (frames, k) by max-log. An unsent bit has LLR 0."""
        return self._default_decoder.decode(llr)

    def decoder(self, decoding: Decoding) -> TurboDecoder:
        """Return a scaled max-log decoder, or log-MAP if the precision is "exact"."""
        return TurboDecoder(self._permutation, self._order, decoding)

    def decoder_name(self, decoding: Decoding) -> str:
        return self.decoder(decoding).name

    @cached_property
    def _default_decoder(self) -> TurboDecoder:
        return self.decoder(Decoding())


def _checked_size(k: int) -> int:
    k, sizes = checked_int("K", k, 1, MAX_K), coefficients()
    if k in sizes:
        return k
    nearest = [size for size in sizes if size < k][-1:] + [size for size in sizes if size > k][:1]
    listed = f"{'are' if nearest[1:] else 'is'} {' and '.join(map(str, nearest))}"
    raise ValueError(f"LTE's turbo code has no K = {k}: the nearest {listed}")
