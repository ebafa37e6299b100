"""The polar codes' three kinds of HARQ. docs/polar.md says what each round of each sends."""

import itertools
from collections.abc import Callable

import numpy as np

from ..harq import Chase, Harq
from . import levels
from .code import PolarCode, RcpCode
from .incremental import shorter_code
from .reliability_order import code_order
from .search import combined_esn0_db


class PolarHarq(Harq):
    """The base of the three kinds. The soft buffer is a frame of the last round's code."""

    full_code: PolarCode
    _bounds: Callable[[float], list[float]]  # the union bound for each round, at an Es/N0

    def _prepare(self) -> None:
        code, needed = self.full_code, self.frame_length(self.lengths)
        if code.n != needed:
            raise ValueError(f"the lengths need a code of {needed} bits, not of {code.n}")
        self.mother_length, self.noise_anchor, self._codes = code.n0, code.m, {code.n: code}
        self._prepare_leaves(code)

    def _prepare_leaves(self, code: PolarCode) -> None:
        self.m, self._repeated_bits = code.m, np.searchsorted(code.info_set, code.repeats)
        self.interleaver = levels.INTERLEAVER if self.levels else code.interleaver
        if not np.array_equal(code.bit_leaves, code.info_set):
            raise ValueError("only an ir scheme has bits out of ascending order")
        if code.m > self.lengths[0]:
            raise ValueError(f"m must be at most the first length, {self.lengths[0]}, not {code.m}")

    @classmethod
    def frame_length(cls, lengths: tuple[int, ...]) -> int:
        """Return the length of the soft buffer."""
        return lengths[-1]

    def mother(self, bits: np.ndarray) -> np.ndarray:
        return self.full_code.encoder.mother(bits)

    def select(self, mother: np.ndarray, bits: np.ndarray, round: int) -> np.ndarray:
        code, places = self.full_code, self.places(round)
        assert isinstance(places, slice)
        start, stop, punctured = places.start, places.stop, code.n0 - code.m
        polar = mother[:, punctured + start : punctured + stop]
        if stop <= code.m:
            return polar
        from .encoder import take_columns  # numba is slow to import, and a design needs none

        repeats = take_columns(bits, self._repeated_bits[max(start - code.m, 0) : stop - code.m])
        return np.concatenate([polar, repeats], axis=1) if start < code.m else repeats

    def code(self, round: int) -> PolarCode:
        """Return the code of a round's view. Rounds with the same view share one object."""
        start, stop = self.view(round)
        if stop - start not in self._codes:  # of two racing threads, both get the first one's
            self._codes.setdefault(stop - start, self._shorter(stop - start))
        return self._codes[stop - start]

    def bler_bounds(self, esn0_db: float) -> list[float] | None:
        return None if self.levels else list(itertools.accumulate(self._bounds(esn0_db), min))

    def reliability_order(self, esn0_db: float) -> np.ndarray:
        return code_order(self.code(0), min(self.levels, default=esn0_db))

    def _shorter(self, n: int) -> PolarCode:
        full = self.full_code
        return RcpCode(full.m, full.info_set, full.repeats[: n - full.m], full.copies)


class Rcp(PolarHarq):
    """The paper's scheme: later rounds repeat the weakest information bits."""

    name = "rcp"

    def places(self, round: int) -> slice:
        return slice(self._sent_before(round), self.lengths[round])

    def view(self, round: int) -> tuple[int, int]:
        return 0, self.lengths[-1 if round else 0]

    def _bounds(self, esn0_db: float) -> list[float]:
        return self.full_code.bler_bounds(esn0_db, self.lengths)


class PolarChase(PolarHarq, Chase):
    """Chase combining: every round sends the same polar codeword."""

    @classmethod
    def frame_length(cls, lengths: tuple[int, ...]) -> int:
        return lengths[0]

    def _bounds(self, esn0_db: float) -> list[float]:
        rounds = range(len(self.lengths))
        return [self.full_code.bler_bound(combined_esn0_db(esn0_db, round)) for round in rounds]


class PolarIncremental(PolarHarq):
    """Incremental redundancy: each round sends the code bits just before those already sent."""

    name, sends_backwards = "ir", True

    def _prepare_leaves(self, code: PolarCode) -> None:
        if code.repeats.size:
            raise ValueError("an ir scheme has no repeats")
        self.code(0)  # refuses a bit that the first round lacks

    def places(self, round: int) -> slice:
        last = self.lengths[-1]
        return slice(last - self.lengths[round], last - self._sent_before(round))

    def view(self, round: int) -> tuple[int, int]:
        return self.lengths[-1] - self.lengths[round], self.lengths[-1]

    def decoded_after(self, length: int) -> tuple[tuple[int, int], PolarCode]:
        n, last = max(length, self.lengths[0]), self.lengths[-1]
        return (last - n, last), self._codes.get(n) or self._shorter(n)

    def _bounds(self, esn0_db: float) -> list[float]:
        return [self.code(round).bler_bound(esn0_db) for round in range(len(self.lengths))]

    def _shorter(self, n: int) -> PolarCode:
        return shorter_code(self.full_code, n)
