"""The kinds of HARQ that every code has. A family may put better ones in their place."""

from functools import cached_property
from itertools import accumulate, pairwise
from typing import ClassVar

import numpy as np

from ..kernels.arrays import as_bits
from ..support.limits import MAX_LENGTH, checked_int
from .code import Code, make_codes
from .design.lengths import Schedule, length_grid
from .design.request import Request

Places = slice | np.ndarray


class Harq:
    """What each round sends, for one code and its lengths. The class methods serve a design."""

    # The best first length lies between those that fail this often. The dearer a retransmission,
    # the rarer it should be.
    first_round_blers: ClassVar[tuple[float, float]] = (0.3, 0.0)
    noise_anchor = 0  # a design counts noise from here, where codes of other lengths line up

    def __init__(self, code: Code, lengths: tuple[int, ...], levels: tuple[float, ...] = ()):
        self.full_code, self.lengths, self.levels = code, lengths, levels
        self._check()

    def _check(self) -> None:
        checked_int(f"the length of {self.full_code.family}", self.full_code.n, 1, MAX_LENGTH)

    @classmethod
    def check_lengths(cls, lengths: tuple[int, ...]) -> None:
        """Refuse lengths that no code could have."""

    @property
    def m(self) -> int:
        """The length that the code was chosen for."""
        return self.lengths[0]

    @property
    def mother_length(self) -> int:
        return self.full_code.n

    @property
    def interleaver(self) -> str:
        return self.full_code.interleaver

    def mother(self, bits: np.ndarray) -> np.ndarray:
        code = self.full_code
        words = as_bits(code.encode(bits), f"the result of {code.family}.encode()", code.n)
        if len(words) != len(bits):
            raise ValueError(f"{code.family}.encode() made {len(words)} frames of {len(bits)}")
        return words

    def select(self, mother: np.ndarray, bits: np.ndarray, round: int) -> np.ndarray:
        places = self.places(round)
        return mother[:, places] if isinstance(places, slice) else mother.take(places, axis=1)

    def places(self, round: int) -> Places:
        """The positions in the codeword that a round sends: a slice if they lie in a row."""
        raise NotImplementedError

    def view(self, round: int) -> tuple[int, int]:
        """The part of the codeword that is decoded after a round."""
        return 0, self.full_code.n

    def code(self, round: int) -> Code:
        """The code of that part."""
        return self.full_code

    def bler_bounds(self, esn0_db: float) -> list[float] | None:
        """For the plainest decoder, after each round, if theory gives them."""
        return None

    def further_step(self) -> int:
        """The bits of one more round after the last."""
        return -(-self.lengths[0] // 16)

    def reliability_order(self, esn0_db: float) -> np.ndarray:
        raise ValueError(f"only a polar code has a reliability order, not {self.full_code.family}")

    def _wrapped(self, start: int, count: int) -> Places:
        n = self.full_code.n
        start %= n
        return slice(start, start + count) if start + count <= n else (start + np.arange(count)) % n

    @classmethod
    def check_request(cls, request: Request, first_length: int | None) -> None:
        """Refuse what would be ignored."""
        if request.order is not None or request.m not in (None, first_length):
            raise ValueError(f"M and an order are for polar codes, not for {request.code.family}")

    @classmethod
    def codes(cls, request: Request, m: int, lengths: tuple[int, ...]) -> list[Code]:
        """The codes that could carry these lengths, the likely best first."""
        return make_codes(request.code, request.k, m, request.options)

    @classmethod
    def search(cls, request: Request) -> Schedule | None:
        """The best lengths by theory, or None to have them simulated."""
        return None

    @classmethod
    def fits_thresholds(cls, request: Request) -> bool:
        """Whether a round may end anywhere, and the lengths are to follow from thresholds."""
        return False

    @classmethod
    def first_lengths(cls, request: Request) -> list[int] | None:
        """The first lengths to simulate, or None to find out where the code starts to work."""
        return None

    @classmethod
    def natural_length(cls, request: Request, longest: int) -> int:
        """A first length that is always worth a trial."""
        return cls.codes(request, longest, (longest,))[0].n

    @classmethod
    def trial_lengths(cls, request: Request, m: int) -> tuple[int, ...]:
        """The lengths to simulate for a first one. More than T are a grid to choose from."""
        return tuple(range(m, min(request.t * m, request.q) + 1, m))


class Chase(Harq):
    """Every round sends the same bits: the start of the codeword, which wraps round."""

    @classmethod
    def check_lengths(cls, lengths: tuple[int, ...]) -> None:
        for before, after in pairwise(lengths):
            if after != before + lengths[0]:
                raise ValueError(
                    f"chase sends the same {lengths[0]} bits again, so in its lengths "
                    f"{before + lengths[0]} follows {before}, not {after}"
                )

    def places(self, round: int) -> Places:
        return self._wrapped(0, self.lengths[0])

    def further_step(self) -> int:
        return self.lengths[0]


class Incremental(Harq):
    """Each round reads on in the codeword, or sends the positions that the code names."""

    def _check(self) -> None:
        super()._check()
        fixed = _lengths_of(self._fixed)
        if fixed and fixed[: len(self.lengths)] != self.lengths:
            raise ValueError(
                f"the rounds of {self.full_code.family} have the lengths "
                f"{', '.join(map(str, fixed))}: give those, or none"
            )

    @cached_property
    def _fixed(self) -> list[np.ndarray]:
        return _fixed_rounds(self.full_code)

    def places(self, round: int) -> Places:
        if self._fixed:
            return self._fixed[round]
        sent = self.lengths[round - 1] if round else 0
        return self._wrapped(int(self.full_code.start(round, sent)), self.lengths[round] - sent)

    @classmethod
    def fits_thresholds(cls, request: Request) -> bool:
        if request.esn0_range is None:
            return False
        code = cls._example(request)
        return _reads_on(code) and not _fixed_rounds(code)

    @classmethod
    def first_lengths(cls, request: Request) -> list[int] | None:
        code = cls._example(request)
        if fixed := _lengths_of(_fixed_rounds(code)):
            return [fixed[0]]
        if _reads_on(code) and request.t > 1:  # one trial then shows what every length would do
            return [min(request.at_capacity, request.q)]
        return None

    @classmethod
    def trial_lengths(cls, request: Request, m: int) -> tuple[int, ...]:
        code = cls._example(request)
        if fixed := _lengths_of(_fixed_rounds(code)):
            return tuple(n for n in fixed[: request.t] if n <= max(request.q, m))
        if not _reads_on(code) or request.t == 1:
            return super().trial_lengths(request, m)
        whole = {code.n} if m < code.n <= request.q else set()
        return tuple(sorted({*length_grid(m, request.q, 126, power=2.5), *whole}))

    @classmethod
    def _example(cls, request: Request) -> Code:
        length = min(request.at_capacity, request.q)
        return cls.codes(request, length, (length,))[0]


def _reads_on(code: Code) -> bool:
    return all(code.start(round, code.k + round) == code.k + round for round in range(1, 5))


def _fixed_rounds(code: Code) -> list[np.ndarray]:
    rounds = code.rounds()
    arrays = [] if rounds is None else [np.asarray(positions) for positions in rounds]
    if any(array.ndim != 1 or array.dtype.kind not in "iu" or not array.size for array in arrays):
        raise ValueError(f"{code.family}.rounds() must give a list of whole numbers for each round")
    return [array.astype(np.int64) % code.n for array in arrays]


def _lengths_of(rounds: list[np.ndarray]) -> tuple[int, ...]:
    return tuple(accumulate(map(len, rounds)))
