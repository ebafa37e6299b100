"""What a design needs to know about a kind of HARQ: which codes and lengths are worth trying.

A family with its own kinds of HARQ has its own planners too, as polar/planners.py shows.
"""

from functools import cached_property
from typing import ClassVar

from ..code import Code, make_codes
from ..harq import Chase, Harq, Incremental, fixed_rounds
from .lengths import Schedule, length_grid
from .request import Request


class Planner:
    """The planner for Chase combining with any code, and the base of all others."""

    kind: ClassVar[type[Harq]] = Chase
    # The best first length lies between those that fail this often. The more a retransmission
    # costs, the rarer it should be.
    first_round_blers: ClassVar[tuple[float, float]] = (0.3, 0.0)

    def __init__(self, request: Request) -> None:
        self.request = request

    @property
    def has_free_lengths(self) -> bool:
        """Whether each round sends new code bits, and may have any length."""
        return False

    @property
    def has_equal_rounds(self) -> bool:
        """Whether all rounds must have one length."""
        return not self.has_free_lengths

    @property
    def fixed_lengths(self) -> tuple[int, ...]:
        """The lengths that the code itself names, or none."""
        return ()

    def check(self, first_length: int | None) -> None:
        """Refuse the parts of the request that would be ignored."""
        request = self.request
        if request.order is not None or request.m not in (None, first_length):
            raise ValueError(f"M and an order are for polar codes, not for {request.code.family}")

    def codes(self, m: int, lengths: tuple[int, ...]) -> list[Code]:
        """Return the codes that could carry these lengths, the likely best first."""
        request = self.request
        payload, rate = request.k - request.crc[0], request.k / lengths[0]
        options = request.code.options_at(payload, rate, dict(request.options))
        return make_codes(request.code, request.k, m, options)

    def candidates(self, lengths: tuple[int, ...], m: int | None = None) -> list[Harq]:
        """Return each of those codes with its rounds. `m` defaults to the first length."""
        codes = self.codes(m or lengths[0], lengths)
        return [self.kind(code, lengths, self.request.levels) for code in codes]

    def with_lengths(
        self, rounds: Harq, lengths: tuple[int, ...], m: int | None = None, choice: int = 0
    ) -> Harq:
        """Give a code other lengths. If it does not suit them, take number `choice` that does."""
        candidates = self.candidates(lengths, m)
        same = (each for each in candidates if each.full_code == rounds.full_code)
        return next(same, candidates[min(choice, len(candidates) - 1)])

    def search_by_theory(self) -> Schedule | None:
        """Return the best lengths by a bound, or None to have them simulated."""
        return None

    def fits_thresholds(self) -> bool:
        """Say whether the lengths are to be fitted to the Es/N0 at which each starts to work."""
        return self.request.esn0_range is not None and self.has_free_lengths

    def rate_compatible_code(self, first: int, last: int, step: int, typical: int) -> Code:
        """Return a code for every multiple of `step` from `first` to `last`."""
        return self.codes(typical, (typical,))[0]

    def first_lengths(self) -> list[int] | None:
        """Return the first lengths to simulate, or None to find where the code starts to work."""
        return None

    def probe(self) -> tuple["Planner", int]:
        """Return the planner, and the most rounds, with which to find where that is."""
        return Planner(self.request), 1

    def natural_length(self, longest: int) -> int:
        """Return a first length that is always worth a trial."""
        return self.codes(longest, (longest,))[0].n

    def trial_lengths(self, m: int) -> tuple[int, ...]:
        """Return the lengths to simulate for a first one. More than T are a grid to choose from."""
        return tuple(range(m, min(self.request.t * m, self.request.q) + 1, m))


class IncrementalPlanner(Planner):
    """The planner for incremental redundancy with any code.

    A code that reads on in its codeword may have rounds of any length. One that names where each
    round starts gets rounds of equal length. One that names its rounds leaves nothing to choose.
    """

    kind = Incremental

    @cached_property
    def _example(self) -> Code:
        return self.codes(length := min(self.request.at_capacity, self.request.q), (length,))[0]

    @cached_property
    def fixed_lengths(self) -> tuple[int, ...]:
        return fixed_rounds(self._example)[1]

    @property
    def has_free_lengths(self) -> bool:
        start, k = self._example.start, self.request.k
        return not self.fixed_lengths and all(start(r, k + r) == k + r for r in range(1, 5))

    def first_lengths(self) -> list[int] | None:
        if (
            self.has_free_lengths and self.request.t > 1
        ):  # one trial shows what every length would do
            return [min(self.request.at_capacity, self.request.q)]
        return list(self.fixed_lengths[:1]) or None

    def codes(self, m: int, lengths: tuple[int, ...]) -> list[Code]:
        codes = super().codes(m, lengths)
        return codes + [
            new for code in codes if self.request.channel for new in code.fading_variants()
        ]

    def probe(self) -> tuple[Planner, int]:
        """Count several rounds if the first starts among the parity bits: it may never work."""
        if self.fixed_lengths or self._example.start(0, 0) == 0:
            return super().probe()
        return self, min(self.request.t, self.request.q // self.request.k)

    def trial_lengths(self, m: int) -> tuple[int, ...]:
        t, q, n = self.request.t, self.request.q, self._example.n
        if self.fixed_lengths:
            return tuple(length for length in self.fixed_lengths[:t] if length <= max(q, m))
        if not self.has_free_lengths or t == 1:
            return super().trial_lengths(m)
        return tuple(sorted({*length_grid(m, q, 126, power=2.5), n if m < n <= q else m}))
