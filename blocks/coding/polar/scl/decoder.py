"""CRC-aided successive-cancellation list decoding."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ....kernels.arrays import as_llrs
from ....support.limits import MAX_LIST_SIZE, brief, checked_int
from ...crc import Crc
from ..leaves import Leaves
from ..sc.decoder import SCDecoder, checked_precision
from .search import ListSearch
from .tree import build_list_tree

_MAX_LLRS = 1 << 26  # of all paths together, at four bytes each
# Each shorter list, and the list size from which on it is tried. A vector holds 32 int8 paths.
_SHORTER_LISTS = {8: 16, 32: 64, 128: 512}
_SHORTER_INT8_LISTS = {32: 128, 128: 512}
_CRC_32 = Crc(32)


class SCLDecoder:
    """A list decoder, with the repeats in the path metric. Safe to share between threads.

    `precision` is "float32" or the faster "int8" (min-sum), or "exact" (box-plus, for true LLRs).

    An `adaptive` decoder tries SC, then a few shorter lists and last `list_size`, and stops at the
    first word that passes the CRC. Without a CRC it always decodes the full list.

    >>> code = RcpCode.construct(n=300, k=128, m=256, esn0_db=0.0)
    >>> bits = Crc(32).append(np.ones((4, 96), np.uint8))
    >>> llr = 4.0 - 8.0 * code.encode(bits)
    >>> np.array_equal(SCLDecoder(code, list_size=32).decode(llr), bits)
    True
    """

    def __init__(
        self,
        code: Leaves,
        list_size: int = 8,
        crc: Crc = _CRC_32,
        adaptive: bool = True,
        precision: str = "float32",
    ) -> None:
        list_size = checked_int("the list size", list_size, 1, MAX_LIST_SIZE)
        if not isinstance(crc, Crc):
            raise ValueError(f"crc must be a Crc, such as Crc(32) or Crc(0), not {brief(crc)}")
        if code.k < crc.bits:
            raise ValueError(f"a code of k = {code.k} bits cannot hold a CRC of {crc.bits}")
        if code.n0 * list_size > _MAX_LLRS:
            raise ValueError(
                f"a mother code of {code.n0} bits allows a list size of at most "
                f"{_MAX_LLRS // code.n0}, not {list_size}"
            )
        self.code, self.list_size, self.crc, self.adaptive = code, list_size, crc, adaptive
        self.precision = checked_precision(precision)
        self._search = ListSearch(build_list_tree(code, precision=precision), crc, 0, precision)
        first = "exact" if precision == "exact" else "int8"
        self._sc = SCDecoder(code, first) if adaptive and crc.bits else None
        after_sc = growing_sizes(list_size, precision) if list_size > 1 else []
        self._list_sizes = after_sc if self._sc else [list_size]

    def decode(self, llr: ArrayLike) -> np.ndarray:
        """Return the message bits, uint8 (frames, k), from LLRs (frames, n).

        They are the best path that passes the CRC, or the best path if none does. NaN counts as 0,
        and an int8 array is taken as already quantised.
        """
        llr = as_llrs(llr, "llr", self.code.n)
        if self._sc:
            message = self._sc.decode(llr)
            pending = np.flatnonzero(~self.crc.check(message))
        else:
            message = np.empty((len(llr), self.code.k), np.uint8)
            pending = np.arange(len(llr))
        for list_size in self._list_sizes:
            frames = llr if pending.size == len(llr) else llr[pending]
            found, passed = self._search.run(frames, list_size)
            message[pending] = found[:, 0]
            pending = pending[passed == 0]
        return message


def growing_sizes(list_size: int, precision: str = "float32") -> list[int]:
    """Return the lists that an adaptive decoder tries. A shorter one must be much cheaper."""
    shorter = _SHORTER_INT8_LISTS if precision == "int8" else _SHORTER_LISTS
    return [*(size for size, least in shorter.items() if list_size >= least), list_size]
