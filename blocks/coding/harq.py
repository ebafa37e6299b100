"""The kinds of HARQ that every code has. A family may put better ones in their place."""

import bisect
from itertools import accumulate, pairwise

import numpy as np

from ..kernels.arrays import as_bits
from ..support.limits import MAX_LENGTH, checked_int
from .code import Code

Places = slice | np.ndarray


class Harq:
    """The bits that each round sends, for one code and its lengths.

    `levels` is as in `Scheme`. A `Planner` in design/ chooses the code and the lengths.
    """

    name: str  # as --harq has it
    sends_backwards = False  # whether a part of a round is taken from the end of its places

    def __init__(self, code: Code, lengths: tuple[int, ...], levels: tuple[float, ...] = ()):
        self.full_code, self.lengths, self.levels = code, lengths, levels
        self.m = lengths[0]  # the length that the code was chosen for
        self.mother_length = checked_int(f"the length of {code.family}", code.n, 1, MAX_LENGTH)
        self.interleaver = code.interleaver
        self.noise_anchor = 0  # the position at which codes of different lengths line up
        self._prepare()

    def _prepare(self) -> None:
        """Check that the code suits the lengths, and set what differs for this kind."""

    @classmethod
    def check_lengths(cls, lengths: tuple[int, ...]) -> None:
        """Refuse lengths that no code could have."""

    def mother(self, bits: np.ndarray) -> np.ndarray:
        """Encode uint8 (frames, k) into the codewords from which every round is taken."""
        code = self.full_code
        words = as_bits(code.encode(bits), f"the result of {code.family}.encode()", code.n)
        if len(words) != len(bits):
            raise ValueError(f"{code.family}.encode() made {len(words)} frames of {len(bits)}")
        return words

    def select(self, mother: np.ndarray, bits: np.ndarray, round: int) -> np.ndarray:
        """Take the bits that a round sends from the codewords."""
        places = self.places(round)
        return mother[:, places] if isinstance(places, slice) else mother.take(places, axis=1)

    def places(self, round: int) -> Places:
        """Return the positions in the codeword that a round sends, as a slice if possible."""
        raise NotImplementedError

    def view(self, round: int) -> tuple[int, int]:
        """Return the start and the end of the part of the soft buffer decoded after a round."""
        return 0, self.full_code.n

    def code(self, round: int) -> Code:
        """Return the code of `view(round)`."""
        return self.full_code

    def decoded_after(self, length: int) -> tuple[tuple[int, int], Code]:
        """Return the view and its code once the first `length` bits of the rounds were sent."""
        round = bisect.bisect_left(self.lengths, length)
        return self.view(round), self.code(round)

    def bler_bounds(self, esn0_db: float) -> list[float] | None:
        """Return a bound on the BLER after each round, if theory gives one."""
        return None

    def further_step(self) -> int:
        """Return the number of bits that one more round after the last should send."""
        return -(-self.lengths[0] // 16)

    def reliability_order(self, esn0_db: float) -> np.ndarray:
        raise ValueError(f"only a polar code has a reliability order, not {self.full_code.family}")

    def _sent_before(self, round: int) -> int:
        return self.lengths[round - 1] if round else 0

    def _wrapped(self, start: int, count: int) -> Places:
        n = self.full_code.n
        start %= n
        return slice(start, start + count) if start + count <= n else (start + np.arange(count)) % n


class Chase(Harq):
    """Chase combining: every round sends the start of the codeword again."""

    name = "chase"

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
    """Incremental redundancy: a round reads on in the codeword, or sends what the code names."""

    name = "ir"

    def _prepare(self) -> None:
        self._fixed, fixed = fixed_rounds(self.full_code)
        if fixed and fixed[: len(self.lengths)] != self.lengths:
            name, listed = self.full_code.family, ", ".join(map(str, fixed))
            raise ValueError(f"the rounds of {name} have the lengths {listed}: give those, or none")

    def places(self, round: int) -> Places:
        if self._fixed:
            return self._fixed[round]
        sent = self._sent_before(round)
        return self._wrapped(int(self.full_code.start(round, sent)), self.lengths[round] - sent)


def fixed_rounds(code: Code) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """Return the checked positions and the lengths of `code.rounds()`. Both may be empty."""
    rounds = code.rounds()
    arrays = [] if rounds is None else [np.asarray(positions) for positions in rounds]
    if any(array.ndim != 1 or array.dtype.kind not in "iu" or not array.size for array in arrays):
        raise ValueError(f"{code.family}.rounds() must give a list of whole numbers for each round")
    return [each.astype(np.int64) % code.n for each in arrays], tuple(accumulate(map(len, arrays)))
