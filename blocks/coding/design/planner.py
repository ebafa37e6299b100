"""What a design needs to know about a kind of HARQ: which codes and lengths are worth trying.

A family with its own kinds of HARQ has its own planners too, as polar/planners.py shows.
"""

from ..code import Code, make_codes
from ..harq import Chase, Harq, Incremental, fixed_rounds
from .lengths import Schedule, length_grid
from .request import Request


class Planner:
    """The planner for Chase combining with any code, and the base of all others."""

    kind: type[Harq] = Chase
    # The best first length lies between those that fail this often. The more a retransmission
    # costs, the rarer it should be.
    first_round_blers = (0.3, 0.0)
    has_free_lengths = False  # whether each round sends new code bits, and may have any length
    has_equal_rounds = True
    fits_thresholds = False  # whether the lengths follow from where each starts to work
    fixed_lengths: tuple[int, ...] = ()  # the lengths that the code itself names
    first_length: int | None = None  # the only one to simulate, if there is no need to seek it
    probed_rounds = 1  # the most rounds that count in seeking it

    def __init__(self, request: Request) -> None:
        """Refuse the parts of the request that would be ignored."""
        self.request = request
        if request.order is not None or request.m not in (None, 0 if request.t else request.q):
            raise ValueError(f"M and an order are for polar codes, not for {request.code.family}")

    def codes(self, m: int, lengths: tuple[int, ...]) -> list[Code]:
        """Return the codes that could carry these lengths, the likely best first."""
        request = self.request
        payload, rate = request.k - request.crc[0], request.k / lengths[0]
        options = request.code.options_at(payload, rate, dict(request.options))
        codes = make_codes(request.code, request.k, m, options)
        if request.channel and self.kind is Incremental:
            codes += [variant for code in codes for variant in code.fading_variants()]
        return codes

    def candidates(self, lengths: tuple[int, ...], m: int | None = None) -> list[Harq]:
        """Return each of those codes with its rounds. `m` is by default the first length."""
        codes = self.codes(m or self.request.m or lengths[0], lengths)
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

    def rate_compatible_code(self, first: int, last: int, step: int, typical: int) -> Code:
        """Return a code for every multiple of `step` from `first` to `last`."""
        return self.codes(typical, (typical,))[0]

    def probe(self) -> "Planner":
        """Return the planner with which to seek the first length."""
        return self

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

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        if not request.t:
            return
        length, k = min(request.at_capacity, request.q), request.k
        self._example = code = self.codes(length, (length,))[0]
        self.fixed_lengths = fixed_rounds(code)[1]
        reads_on = all(code.start(round, k + round) == k + round for round in range(1, 5))
        self.has_free_lengths = reads_on and not self.fixed_lengths
        self.has_equal_rounds = not self.has_free_lengths
        self.fits_thresholds = self.has_free_lengths and request.esn0_range is not None
        if self.fixed_lengths:
            self.first_length = self.fixed_lengths[0]
        elif reads_on and request.t > 1:  # one trial then shows what every length would do
            self.first_length = length
        elif code.start(0, 0):  # a first round of parity bits may never work alone
            self.probed_rounds = min(request.t, request.q // k)

    def trial_lengths(self, m: int) -> tuple[int, ...]:
        t, q, n = self.request.t, self.request.q, self._example.n
        if self.fixed_lengths:
            return tuple(length for length in self.fixed_lengths[:t] if length <= max(q, m))
        if not self.has_free_lengths or t == 1:
            return super().trial_lengths(m)
        return tuple(sorted({*length_grid(m, q, 126, power=2.5), n if m < n <= q else m}))
