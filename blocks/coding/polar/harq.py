"""The polar codes' three kinds of HARQ. docs/scheme.md says what each round of each sends."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..code import Code
from ..design.lengths import Schedule, geometric_lengths, length_grid
from ..design.request import Request
from ..harq import Chase, Harq
from . import levels
from .code import PolarCode, RcpCode
from .gaussian_approximation import mother_length
from .incremental import extended_code, search_incremental, shorter_code
from .reliability_order import choose_info_set, code_order, fitting_lengths
from .search import combined_esn0_db, search_chase, search_rcp
from .spread_repeats import with_spread_repeats

_GRID_POINTS = 63
_CONSTRUCTION_SEED = 0xC2B2AE3D27D4EB4F


class PolarHarq(Harq):
    """The soft buffer is a frame of the last round's code: polar bits, then repeats."""

    full_code: PolarCode
    index_keys = ("info_set", "repeats")  # what a scheme file spells out

    def _check(self) -> None:
        code, needed = self.full_code, self.frame_length(self.lengths)
        if code.n != needed:
            raise ValueError(
                f"the lengths need a code of {needed} bits, "
                f"but m and the repeats make {code.m} + {code.repeats.size}"
            )
        self.noise_anchor = code.m
        self._codes = {code.n: code}
        self._check_leaves()

    def _check_leaves(self) -> None:
        code = self.full_code
        if code.copies.size or not np.array_equal(code.bit_leaves, code.info_set):
            raise ValueError("only an ir scheme has copies, or bits out of ascending order")
        if code.m > self.lengths[0]:
            raise ValueError(f"m must be at most the first length, {self.lengths[0]}, not {code.m}")

    @classmethod
    def check_request(cls, request: Request, first_length: int | None) -> None:
        for name in request.options:
            raise ValueError(f"the code polar has no option {name!r}")

    @classmethod
    def frame_length(cls, lengths: tuple[int, ...]) -> int:
        return lengths[-1]

    @property
    def m(self) -> int:
        return self.full_code.m

    @property
    def mother_length(self) -> int:
        return self.full_code.n0

    @property
    def interleaver(self) -> str:
        return levels.INTERLEAVER if self.levels else self.full_code.interleaver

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
        """Rounds with the same view share one object."""
        start, stop = self.view(round)
        if stop - start not in self._codes:  # of two racing threads, both get the first one's
            self._codes.setdefault(stop - start, self._shorter(stop - start))
        return self._codes[stop - start]

    def bler_bounds(self, esn0_db: float) -> list[float] | None:
        return None if self.levels else list(itertools.accumulate(self._bounds(esn0_db), min))

    def reliability_order(self, esn0_db: float) -> np.ndarray:
        return code_order(self.code(0), min(self.levels, default=esn0_db))

    def _bounds(self, esn0_db: float) -> list[float]:
        raise NotImplementedError

    def _shorter(self, n: int) -> PolarCode:
        full = self.full_code
        return RcpCode(full.m, full.info_set, full.repeats[: n - full.m])

    @cached_property
    def _repeated_bits(self) -> np.ndarray:
        return np.searchsorted(self.full_code.info_set, self.full_code.repeats)

    @classmethod
    def codes(cls, request: Request, m: int, lengths: tuple[int, ...]) -> list[Code]:
        k, n, list_size = request.k, cls.frame_length(lengths), request.decoding.list_size
        if request.levels and request.order is None:
            send = _sender(request)
            return [levels.construct(n, k, m, lengths[0], request.levels, list_size, send)]
        esn0_db = request.bit_esn0_db
        if request.order is None:
            code = RcpCode.construct(n, k, m, esn0_db)
        else:
            fitting_lengths(range(m, m + 1), request.order, request.nested)
            leaves = choose_info_set(request.order, k, m)
            code = RcpCode.from_info_set(leaves, m, n=n, esn0_db=esn0_db)
        return [with_spread_repeats(code, esn0_db) if list_size > 1 else code]

    @classmethod
    def from_indices(
        cls, request: Request, lengths: tuple[int, ...], leaves: np.ndarray, extras: Any
    ) -> PolarCode:
        """The code that a file spells out under `index_keys`."""
        n, m = cls.frame_length(lengths), request.m or lengths[0]
        esn0_db = min(request.levels, default=request.esn0_db)
        return RcpCode.from_info_set(leaves, m, extras, n=n, esn0_db=esn0_db)

    @classmethod
    def search(cls, request: Request) -> Schedule | None:
        """The bound knows only SC on one binary channel. It also serves a fixed M or order."""
        plain = request.decoding.list_size == 1 and not request.levels
        if request.esn0_range or (not plain and request.m is None and request.order is None):
            return None
        m_range = range(request.m or request.k, (request.m or request.q) + 1)
        return cls._search(request, fitting_lengths(m_range, request.order, request.nested))

    @classmethod
    def _search(cls, request: Request, m_range: range) -> Schedule:
        raise NotImplementedError

    @classmethod
    def natural_length(cls, request: Request, longest: int) -> int:
        """A length that just doubles the mother code does worse than the power of two."""
        return mother_length(longest) // 2


class Rcp(PolarHarq):
    """The paper's scheme: later rounds repeat the weakest information bits."""

    first_round_blers = (0.85, 0.1)

    def places(self, round: int) -> slice:
        return slice(self.lengths[round - 1] if round else 0, self.lengths[round])

    def view(self, round: int) -> tuple[int, int]:
        return 0, self.lengths[-1 if round else 0]

    def _bounds(self, esn0_db: float) -> list[float]:
        return self.full_code.bler_bounds(esn0_db, self.lengths)

    @classmethod
    def _search(cls, request: Request, m_range: range) -> Schedule:
        sizes = request.k, request.t, request.q
        return search_rcp(*sizes, request.bit_esn0_db, m_range, request.order, request.goal)

    @classmethod
    def trial_lengths(cls, request: Request, m: int) -> tuple[int, ...]:
        return length_grid(m, request.q, _GRID_POINTS, power=3)


class PolarChase(PolarHarq, Chase):
    """Every round sends the same codeword."""

    @classmethod
    def frame_length(cls, lengths: tuple[int, ...]) -> int:
        return lengths[0]

    def _bounds(self, esn0_db: float) -> list[float]:
        rounds = range(len(self.lengths))
        return [self.full_code.bler_bound(combined_esn0_db(esn0_db, round)) for round in rounds]

    @classmethod
    def _search(cls, request: Request, m_range: range) -> Schedule:
        sizes = request.k, request.t, request.q
        return search_chase(*sizes, request.bit_esn0_db, m_range, request.order, request.goal)


class Extending(PolarHarq):
    """Incremental redundancy: each round sends the code bits just before those already sent."""

    first_round_blers = (0.6, 0.02)
    index_keys = ("bit_leaves", "copies")

    def _check_leaves(self) -> None:
        if self.full_code.repeats.size:
            raise ValueError("an ir scheme has no repeats")
        self.code(0)  # refuses a bit that the first round lacks

    @property
    def m(self) -> int:
        return self.lengths[0]

    @property
    def interleaver(self) -> str:
        return self.full_code.interleaver  # its construction does not know the levels

    def places(self, round: int) -> slice:
        last = self.lengths[-1]
        return slice(last - self.lengths[round], last - (self.lengths[round - 1] if round else 0))

    def view(self, round: int) -> tuple[int, int]:
        return self.lengths[-1] - self.lengths[round], self.lengths[-1]

    def _bounds(self, esn0_db: float) -> list[float]:
        return [self.code(round).bler_bound(esn0_db) for round in range(len(self.lengths))]

    def _shorter(self, n: int) -> PolarCode:
        return shorter_code(self.full_code, n)

    @classmethod
    def check_request(cls, request: Request, first_length: int | None) -> None:
        super().check_request(request, first_length)
        if request.order is not None:
            raise ValueError("ir ranks the leaves anew in each round, so it takes no fixed order")

    @classmethod
    def codes(cls, request: Request, m: int, lengths: tuple[int, ...]) -> list[Code]:
        _require_no_repeats(m, lengths)
        return [extended_code(request.k, lengths, planned=cls.fits_thresholds(request))]

    @classmethod
    def fits_thresholds(cls, request: Request) -> bool:
        return request.has_long_list or request.esn0_range is not None

    @classmethod
    def from_indices(
        cls, request: Request, lengths: tuple[int, ...], leaves: np.ndarray, extras: Any
    ) -> PolarCode:
        _require_no_repeats(request.m or lengths[0], lengths)
        return PolarCode(lengths[-1], leaves, copies=() if extras is None else extras)

    @classmethod
    def _search(cls, request: Request, m_range: range) -> Schedule:
        sizes = request.k, request.t, request.q
        return search_incremental(*sizes, request.bit_esn0_db, m_range, request.goal)

    @classmethod
    def trial_lengths(cls, request: Request, m: int) -> tuple[int, ...]:
        return request.in_symbols(geometric_lengths(m, request.q, request.t))


def _sender(request: Request) -> Callable[[np.ndarray], np.ndarray]:
    if (modem := request.modem) is None:
        raise ValueError(
            "a polar code for a modulation is constructed by simulating it, so it needs that "
            "modulation or its info_set: design it again with --modulation, -M and --lengths"
        )
    settings = request.esn0_db, levels.INTERLEAVER, _CONSTRUCTION_SEED
    return lambda bits: modem.simulate(bits, *settings, np.arange(len(bits)), 0)


def _require_no_repeats(m: int, lengths: tuple[int, ...]) -> None:
    if m != lengths[0]:
        raise ValueError(f"ir has no repeats, so M is the first length, {lengths[0]}, not {m}")
