"""The control and broadcast channels of 5G NR, from payload to rate-matched bits (TS 38.212)."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

from ....kernels.arrays import as_bits, as_llrs, contiguous
from ....support.limits import MAX_LIST_SIZE, brief, checked_int
from ...crc import Crc
from ..scl.search import ListSearch
from .block import CodeBlock

_PAYLOADS = {"uci": (12, 1706), "dci": (12, 140), "bch": (32, 32)}
_BCH_LENGTH = 864  # 7.1.5
_LONGEST_BLOCK = 8192  # 5.4.1.3
_CANDIDATES = 4  # of each code block, among which a CRC inside the payload chooses

# 5.1. The CRC of a DCI runs over 24 ones first (7.3.2), which leave this in the register.
_CRC_6, _CRC_11, _CRC_24C = Crc(6, 0x21, 0), Crc(11, 0x621, 0), Crc(24, 0xB2B117, 0)
_DCI_CRC = Crc(24, 0xB2B117, 0x32E241)


class NrPolarCode:
    """5G's polar code for `a` payload bits in `e` sent bits. Safe to share between threads.

    `kind` is "uci" (uplink control, 6.3.1), "dci" (downlink control, 7.3), whose CRC is masked with
    `rnti`, or "bch" (broadcast, 7.1.3 to 7.1.5), with a = 32 and e = 864.

    >>> NrPolarCode("dci", 40, 216, rnti=4711).encode(np.ones((4, 40), np.uint8)).shape
    (4, 216)
    """

    def __init__(self, kind: str, a: int, e: int, rnti: int = 0) -> None:
        if not isinstance(kind, str) or kind not in _PAYLOADS:
            raise ValueError(f"the kind of a 5G polar code is uci, dci or bch, not {brief(kind)}")
        self.kind = kind
        self.a = _size(f"5G's {kind.upper()} has a payload of", a, *_PAYLOADS[kind])
        self.rnti = checked_int("the RNTI", rnti, 0, 0xFFFF)
        if self.rnti and kind != "dci":
            raise ValueError(f"only a DCI has an RNTI, and this is a {kind.upper()}")
        self.e = checked_int("the number of sent bits", e, 1, 2**31)
        # 6.3.1.2.1 and 6.3.1.3.1
        parity_checks = kind == "uci" and self.a < 20
        self._segments = 2 if kind == "uci" and (a >= 1013 or (a >= 360 and e >= 1088)) else 1
        uci_crc = _CRC_6 if parity_checks else _CRC_11
        self._crc = {"uci": uci_crc, "dci": _DCI_CRC, "bch": _CRC_24C}[kind]
        self._filler = -self.a % self._segments  # 5.2.1
        k = (self.a + self._filler) // self._segments + self._crc.bits
        least = self._segments * (k + 3 * parity_checks)
        most = _LONGEST_BLOCK * (2 if kind == "uci" and self.a >= 360 else 1)
        lengths = (_BCH_LENGTH, _BCH_LENGTH) if kind == "bch" else (least, most)
        _size(f"5G's {kind.upper()} sends a payload of {self.a} bits in", e, *lengths)
        self._block = CodeBlock(k, self.e // self._segments, kind == "uci", parity_checks)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Encode uint8 (frames, a) → (frames, e)."""
        bits = np.pad(as_bits(bits, "bits", self.a), ((0, 0), (self._filler, 0)))
        words = self._crc.append(bits.reshape(-1, bits.shape[1] // self._segments))
        if self.rnti:  # 7.3.2
            words[:, -16:] ^= (self.rnti >> np.arange(16)[::-1] & 1).astype(np.uint8)
        spare = self.e % self._segments  # 6.3.1.5: an odd bit left over is a zero
        sent = self._block.encode(words).reshape(len(bits), self.e - spare)
        return np.pad(sent, ((0, 0), (0, spare))) if spare else sent

    def decode(
        self, llr: ArrayLike, list_size: int = 8, crc: Crc | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decode LLRs (frames, e) into payloads, uint8 (frames, a), and whether each passed.

        Each code block gives the best path that passes the standard's CRC, or else its best. If the
        payload ends in a `crc` of its own, that chooses among the best few and gives the verdict.
        """
        llr = contiguous(as_llrs(llr, "llr", self.e), np.float32)
        list_size = checked_int("the list size", list_size, 1, MAX_LIST_SIZE)
        frames, length = len(llr), self.e // self._segments
        blocks = self._block.mother_llrs(llr[:, : length * self._segments].reshape(-1, length))
        places = min(_CANDIDATES, list_size) if crc else 1
        words, passed = self._search.run(blocks, list_size, places)
        parts = words.reshape(frames, self._segments, *words.shape[1:])[..., : -self._crc.bits]

        def payloads(rows: np.ndarray, picks: tuple[int, ...]) -> np.ndarray:
            chosen = [parts[rows, segment, pick] for segment, pick in enumerate(picks)]
            return np.ascontiguousarray(np.hstack(chosen)[:, self._filler :])

        first, *others = sorted(itertools.product(range(places), repeat=self._segments), key=sum)
        bits = payloads(np.arange(frames), first)
        if crc is None:
            return bits, passed.reshape(frames, self._segments).min(axis=1) > 0
        good = crc.check(bits)
        for picks in others:
            rows = np.flatnonzero(~good)
            if not rows.size:
                break
            candidates = payloads(rows, picks)
            good[rows] = crc.check(candidates)
            bits[rows[good[rows]]] = candidates[good[rows]]
        return bits, good

    @functools.cached_property
    def _search(self) -> ListSearch:
        return ListSearch(self._block.list_tree(), self._crc, self.rnti)

    def __repr__(self) -> str:
        return f"NrPolarCode({self.kind!r}, {self.a}, {self.e}, rnti={self.rnti})"


def _size(rule: str, value: int, least: int, most: int) -> int:
    size = checked_int("a number of bits", value, 0, 2**31)
    if not least <= size <= most:
        allowed = f"{least} to {most}" if least < most else least
        nearest = min(max(size, least), most)
        raise ValueError(f"{rule} {allowed} bits, not {size}; the nearest is {nearest}")
    return size
