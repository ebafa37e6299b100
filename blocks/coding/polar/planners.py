"""How a design constructs polar codes, and which lengths it tries, for each kind of HARQ."""

from typing import Any

import numpy as np

from ..code import Code
from ..design.lengths import Schedule, geometric_lengths, length_grid
from ..design.planner import Planner
from ..design.request import SHORT_LIST, Request
from . import levels
from .code import RcpCode
from .gaussian_approximation import leaf_log_means, mother_length
from .harq import PolarChase, PolarIncremental, Rcp
from .incremental import extended_code, search_incremental, working_esn0_db
from .reliability_order import choose_info_set, fitting_lengths
from .repetition import repeats_for
from .scl.dynamic_frozen import choose_copies
from .search import search_chase, search_rcp

_GRID_POINTS = 63
_HANDICAPS = (2.0, 0.3)  # for rounds that fade deeply, and for those that hardly do
_EVEN_REPEATS_DB = 40.0  # with fading any bit may be the weakest, so all are repeated in turn
_COMPATIBLE_STEPS = 24  # on Rayleigh fading, 8 steps lose 2 % of the throughput


class PolarPlanner(Planner):
    """The planner for Chase combining with polar codes, and the base of the other two."""

    kind: Any = PolarChase
    _search: Any = staticmethod(search_chase)

    def __init__(self, request: Request) -> None:
        self.request = request
        for name, value in request.options.items():
            if name != "dynamic_frozen":
                raise ValueError(f"the code polar has no option {name!r}, only dynamic_frozen")
            if not isinstance(value, bool) or (value and self.kind is PolarIncremental):
                raise ValueError("dynamic_frozen is true or false, and needs harq rcp or chase")

    def codes(self, m: int, lengths: tuple[int, ...]) -> list[Code]:
        request, count = self.request, self.kind.frame_length(lengths) - m
        # With fading, a code matters most where it only just works.
        esn0_db = working_esn0_db(request.k, m) if request.channel else request.bit_esn0_db
        log_means = leaf_log_means(m, esn0_db)
        repeat_db = _EVEN_REPEATS_DB if request.channel else esn0_db
        if request.order is not None:
            fitting_lengths(range(m, m + 1), request.order, request.nested)
        elif request.levels and not request.channel:
            log_means, repeat_db = levels.measured_leaves(request, m, lengths[0])
        ranked = np.argsort(log_means, kind="stable")[::-1]
        order = ranked if request.order is None else request.order
        leaves = np.sort(choose_info_set(order, request.k, m))
        chosen = repeats_for(log_means[leaves], repeat_db, count, request.decoding.list_size)
        code = RcpCode(m, leaves, leaves[chosen])
        if request.options.get("dynamic_frozen"):
            code = RcpCode(m, leaves, code.repeats, choose_copies(code, esn0_db))
        return [code]

    def search_by_theory(self) -> Schedule | None:
        """Use the bound for SC on one binary channel. It also serves a fixed M or order."""
        request = self.request
        plain = request.decoding.list_size == 1 and not request.levels
        if request.esn0_range or (not plain and request.m is None and request.order is None):
            return None
        m_range = range(request.m or request.k, (request.m or request.q) + 1)
        return self._search(request, fitting_lengths(m_range, request.order, request.nested))

    def probe(self) -> Planner:
        return PolarPlanner(self.request)

    def natural_length(self, longest: int) -> int:
        """Return a power of two, since a length that just doubles the mother code does worse."""
        return mother_length(longest) // 2


class RcpPlanner(PolarPlanner):
    kind, first_round_blers, _search = Rcp, (0.85, 0.1), staticmethod(search_rcp)
    has_equal_rounds = False

    def trial_lengths(self, m: int) -> tuple[int, ...]:
        return length_grid(m, self.request.q, _GRID_POINTS, power=3)


class PolarIncrementalPlanner(PolarPlanner):
    kind, first_round_blers = PolarIncremental, (0.6, 0.02)
    has_free_lengths, has_equal_rounds, _search = True, False, staticmethod(search_incremental)

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.fits_thresholds = request.decoding.list_size > SHORT_LIST or bool(request.esn0_range)
        if request.order is not None:
            raise ValueError("ir ranks the leaves anew in each round, so it takes no fixed order")

    def codes(self, m: int, lengths: tuple[int, ...]) -> list[Code]:
        require_no_repeats(m, lengths)
        if self.request.channel:
            return [extended_code(self.request.k, lengths, handicap=each) for each in _HANDICAPS]
        return [extended_code(self.request.k, lengths, jointly=self.fits_thresholds)]

    def rate_compatible_code(self, first: int, last: int, step: int, typical: int) -> Code:
        between = {n + -n % step for n in geometric_lengths(first, last, _COMPATIBLE_STEPS)}
        lengths = sorted({first, last, *(n for n in between if n < last)})
        return extended_code(self.request.k, lengths, jointly=True)

    def trial_lengths(self, m: int) -> tuple[int, ...]:
        return self.request.in_symbols(geometric_lengths(m, self.request.q, self.request.t))


def require_no_repeats(m: int, lengths: tuple[int, ...]) -> None:
    if m != lengths[0]:
        raise ValueError(f"ir has no repeats, so M is the first length, {lengths[0]}, not {m}")
