"""5G's polar codes as a family for the link."""

from typing import Any, NamedTuple, Self

import numpy as np

from ...code import Code, Decoding
from ..scl.decoder import growing_sizes
from .code import NrPolarCode


class NrPolarFamily(Code):
    """The standard's whole chain, its CRC included, around the link's block of `k` bits.

    `e` is the length of a round; `kind` and `rnti` are as for `NrPolarCode`.
    """

    family = "nr-polar"
    harq_kinds = ("chase",)
    default_list_size = 8
    decoder_settings = ("list_size",)

    def __init__(self, k: int, e: int, kind: str = "uci", rnti: int = 0) -> None:
        super().__init__(k)
        self.chain = NrPolarCode(kind, k, e, rnti)

    def encode(self, bits: np.ndarray) -> np.ndarray:
        return self.chain.encode(bits)

    def decoder(self, decoding: Decoding) -> "_Decoder":
        return _Decoder(self.chain, decoding)

    def decoder_name(self, decoding: Decoding) -> str:
        fixed = not decoding.adaptive and len(growing_sizes(decoding.list_size)) > 1
        return f"{'full ' * fixed}list of {decoding.list_size}"

    @classmethod
    def choices(cls, k: int, first_length: int, **options: Any) -> list[Self]:
        return [cls(k, options.pop("e", first_length), **options)]


class _Decoder(NamedTuple):
    """A list decoder in which the link's CRC chooses too, since 11 bits pass too many paths."""

    chain: NrPolarCode
    decoding: Decoding

    def decode(self, llr: np.ndarray) -> np.ndarray:
        size, crc = self.decoding.list_size, self.decoding.crc
        if crc is None or not crc.bits:
            return self.chain.decode(llr, size)[0]
        first, *longer = growing_sizes(size) if self.decoding.adaptive else [size]
        bits, passed = self.chain.decode(llr, first, crc)
        for size in longer:
            rows = np.flatnonzero(~passed)
            bits[rows], passed[rows] = self.chain.decode(np.asarray(llr)[rows], size, crc)
        return bits
