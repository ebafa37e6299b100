"""A HARQ scheme as a value: what each round sends, and how the receiver combines and decodes it."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgpack
import numpy as np

from ..support import limits
from ..support.limits import brief, checked_esn0_db, checked_float, checked_int
from .polar.code import PolarCode, RcpCode
from .polar.incremental import shorter_code
from .polar.reliability_order import code_order
from .polar.search import approximate_throughput, combined_esn0_db

WIRE_VERSION = 1
_WIRE_INDEX = np.dtype("<u4")
_WIRE_SCALARS = ("harq", "lengths", "crc", "design_esn0_db", "list_size", "simulated_throughput")
_WIRE_ARRAYS = ("bit_leaves", "repeats", "copies")
_WIRE_KEYS = {"version", "m", *_WIRE_SCALARS, *_WIRE_ARRAYS}


@dataclass(frozen=True)
class Scheme:
    """Immutable and validated. `design_scheme` and `load_scheme` make one.

    `lengths` counts the code bits sent up to the end of each round, and `full_code` is the code
    that the receiver holds after the last. `simulated_throughput` is what a list decoder of
    `list_size` reached at `design_esn0_db`, if the lengths were chosen that way.
    """

    harq: str
    full_code: PolarCode
    lengths: tuple[int, ...]
    crc: int
    design_esn0_db: float
    list_size: int = 1
    simulated_throughput: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            harq=checked_harq(self.harq),
            lengths=checked_lengths(self.lengths, self.k, self.harq),
            crc=checked_crc(self.crc, self.k),
            design_esn0_db=checked_esn0_db(self.design_esn0_db, "design_esn0_db"),
            list_size=checked_int("list_size", self.list_size, 1, limits.MAX_LIST_SIZE),
        )
        if (simulated := self.simulated_throughput) is not None:
            simulated = checked_float("simulated_throughput", simulated, 0.0, 1.0)
            vars(self).update(simulated_throughput=simulated)
        self._check_code()

    def _check_code(self) -> None:
        code = self.full_code
        if code.n != self.soft_length:
            raise ValueError(
                f"the lengths need a code of {self.soft_length} bits, "
                f"but m and the repeats make {code.m} + {code.repeats.size}"
            )
        if self.harq == "ir":
            if code.repeats.size:
                raise ValueError("an ir scheme has no repeats")
            self.code(0)  # refuses a bit that the first round lacks
        elif code.copies.size or not np.array_equal(code.bit_leaves, code.info_set):
            raise ValueError("only an ir scheme has copies, or bits out of ascending order")
        else:
            checked_int("m (at most the first length)", code.m, code.k, self.lengths[0])

    @property
    def k(self) -> int:
        return self.full_code.k

    @property
    def payload_bits(self) -> int:
        return self.k - self.crc

    @property
    def m(self) -> int:
        """Polar bits in the first round."""
        return self.lengths[0] if self.harq == "ir" else self.full_code.m

    @property
    def rounds(self) -> int:
        return len(self.lengths)

    @property
    def soft_length(self) -> int:
        """LLRs in the receiver's buffer for one block."""
        return self.lengths[0 if self.harq == "chase" else -1]

    def mother(self, bits: np.ndarray) -> np.ndarray:
        """uint8 (frames, k) → the unpunctured codewords, from which every round is taken."""
        return self.full_code.encoder.mother(bits)

    def select(self, mother: np.ndarray, bits: np.ndarray, round: int) -> np.ndarray:
        """What `round` sends, from `bits` and their `mother` codewords; perhaps a view of those."""
        code = self.full_code
        start, stop = self.span(round)
        if mother.shape[1:] != (code.n0,) or bits.shape != (len(mother), code.k):
            raise ValueError(
                f"this scheme takes mother codewords of shape (frames, {code.n0}) and bits of "
                f"shape (frames, {code.k}), not {mother.shape} and {bits.shape}"
            )
        punctured = code.n0 - code.m
        polar = mother[:, punctured + start : punctured + stop]
        if stop <= code.m:
            return polar
        from .polar.encoder import take_columns  # numba is slow to import, and a design needs none

        repeats = take_columns(bits, self._repeated_bits[max(start - code.m, 0) : stop - code.m])
        return np.concatenate([polar, repeats], axis=1) if start < code.m else repeats

    def span(self, round: int) -> tuple[int, int]:
        """The part of the soft buffer that this round's LLRs are added to."""
        stop = self._length(round)
        start = self.lengths[round - 1] if round else 0
        if self.harq == "ir":
            return self.soft_length - stop, self.soft_length - start
        return (0, self.soft_length) if self.harq == "chase" else (start, stop)

    def view(self, round: int) -> tuple[int, int]:
        """The part of the soft buffer that is decoded after this round, with `code(round)`."""
        length = self._length(round)
        if self.harq == "ir":
            return self.soft_length - length, self.soft_length
        return 0, self.soft_length if round else length

    def code(self, round: int) -> PolarCode:
        """The code of `view(round)`. Rounds with the same view share one object."""
        start, stop = self.view(round)
        n, full = stop - start, self.full_code
        if n not in self._codes:
            if self.harq == "ir":
                code = shorter_code(full, n)
            else:
                code = RcpCode(full.m, full.info_set, full.repeats[: n - full.m])
            self._codes.setdefault(n, code)  # of two racing threads, both get the first one's
        return self._codes[n]

    def predicted_bler(self, esn0_db: float, list_size: int = 1) -> list[float] | None:
        """Per round, the SC bound on a block's being still undecoded; None for a list decoder."""
        if list_size != 1:
            return None
        esn0_db = checked_esn0_db(esn0_db)
        rounds = range(self.rounds)
        if self.harq == "rcp":
            bounds = self.full_code.bler_bounds(esn0_db, self.lengths)
        elif self.harq == "chase":
            bounds = [self.full_code.bler_bound(combined_esn0_db(esn0_db, r)) for r in rounds]
        else:
            bounds = [self.code(r).bler_bound(esn0_db) for r in rounds]
        return list(itertools.accumulate(bounds, min))

    def predicted_throughput(self, esn0_db: float, list_size: int = 1) -> float | None:
        """The paper's approximation for SC, or the simulated figure for a list decoder.

        None where nothing is known: another list size or Es/N0 than was simulated, an Es/N0
        beyond the limits, or an SC bound that stays at 1.
        """
        if not abs(esn0_db) <= limits.MAX_ESN0_DB:
            return None
        blers = self.predicted_bler(esn0_db, list_size)
        if blers is None:
            simulated = (list_size, esn0_db) == (self.list_size, self.design_esn0_db)
            return self.simulated_throughput if simulated else None
        return approximate_throughput(self.k, self.lengths, blers) or None

    def reliability_order(self) -> np.ndarray:
        """The first round's leaves for `save_order`: most reliable first, information set ahead."""
        return code_order(self.code(0), self.design_esn0_db)

    def to_wire(self) -> bytes:
        """The scheme with its index sets, so that two hosts cannot disagree by rounding."""
        return self._wire

    @staticmethod
    def from_wire(data: bytes) -> "Scheme":
        """The inverse of `to_wire`. Anything else raises ValueError."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ValueError(f"a scheme on the wire is bytes, not {type(data).__name__}")
        if len(data) > limits.MAX_SCHEME_BYTES:
            raise ValueError(f"a scheme on the wire is at most {limits.MAX_SCHEME_BYTES} bytes")
        return _from_wire(bytes(data))

    def _length(self, round: int) -> int:
        if not 0 <= round < len(self.lengths):
            raise ValueError(f"this scheme has rounds 0 to {self.rounds - 1}, not {round}")
        return self.lengths[round]

    @cached_property
    def _codes(self) -> dict[int, PolarCode]:
        return {self.full_code.n: self.full_code}

    @cached_property
    def _repeated_bits(self) -> np.ndarray:
        return np.searchsorted(self.full_code.info_set, self.full_code.repeats)

    @cached_property
    def _wire(self) -> bytes:
        code = self.full_code
        return msgpack.packb(
            {"version": WIRE_VERSION, "m": code.m}
            | {name: getattr(self, name) for name in _WIRE_SCALARS}
            | {name: getattr(code, name).astype(_WIRE_INDEX).tobytes() for name in _WIRE_ARRAYS}
        )


@functools.lru_cache(maxsize=32)
def _from_wire(data: bytes) -> Scheme:
    containers = itertools.count(1)

    def counted(container: object) -> object:
        # An empty list is one byte on the wire and sixty in memory.
        if next(containers) > 16:
            raise ValueError("too many lists and maps")
        return container

    try:
        fields = msgpack.unpackb(
            data,
            list_hook=counted,
            object_hook=counted,
            max_str_len=64,
            max_array_len=limits.MAX_ROUNDS,
            max_map_len=64,
            max_ext_len=0,
        )
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ValueError(f"the scheme on the wire is malformed: {brief(error)}") from None
    if not isinstance(fields, dict):
        raise ValueError("the scheme on the wire is not a map")
    version = fields.get("version")
    if type(version) is not int or version != WIRE_VERSION:
        raise ValueError(f"the scheme on the wire has version {brief(version)}, not {WIRE_VERSION}")
    if fields.keys() != _WIRE_KEYS:
        raise ValueError(f"a scheme on the wire has the keys {', '.join(sorted(_WIRE_KEYS))}")
    code = (PolarCode if fields["harq"] == "ir" else RcpCode)(
        fields["m"],
        _wire_indices(fields, "bit_leaves", 1).ravel(),
        _wire_indices(fields, "repeats", 1).ravel(),
        _wire_indices(fields, "copies", 2),
    )
    return Scheme(full_code=code, **{name: fields[name] for name in _WIRE_SCALARS})


def _wire_indices(fields: Mapping[str, Any], name: str, width: int) -> np.ndarray:
    raw = fields[name]
    if not isinstance(raw, bytes) or len(raw) % (width * _WIRE_INDEX.itemsize):
        raise ValueError(f"{name} on the wire is not whole rows of {width} uint32")
    return np.frombuffer(raw, _WIRE_INDEX).reshape(-1, width)


def checked_harq(harq: object) -> str:
    if not isinstance(harq, str) or harq not in limits.HARQ_KINDS:
        raise ValueError(f"harq must be one of {', '.join(limits.HARQ_KINDS)}, not {brief(harq)}")
    return harq


def checked_crc(crc: object, k: int) -> int:
    if (
        isinstance(crc, bool)
        or not isinstance(crc, int | np.integer)
        or crc not in limits.CRC_SIZES
    ):
        raise ValueError(f"crc must be 32, 24, 16 or 0 bits, not {brief(crc)}")
    if k <= crc:
        raise ValueError(f"K = {k} includes the {crc}-bit CRC: raise K or choose a shorter CRC")
    return int(crc)


def checked_lengths(lengths: object, k: int, harq: str) -> tuple[int, ...]:
    if isinstance(lengths, str | bytes | Mapping) or not isinstance(lengths, Iterable):
        raise ValueError(f"lengths must be a list of whole numbers, not {brief(lengths)}")
    given = list(itertools.islice(lengths, limits.MAX_ROUNDS + 1))
    if not 1 <= len(given) <= limits.MAX_ROUNDS:
        raise ValueError(f"lengths must list from 1 to {limits.MAX_ROUNDS} rounds")
    checked = tuple(checked_int("lengths (at least K)", n, k, limits.MAX_LENGTH) for n in given)
    for before, after in itertools.pairwise(checked):
        if after <= before:
            raise ValueError(
                f"lengths count all bits sent so far and must rise, but {after} follows {before}"
            )
        if harq == "chase" and after != before + checked[0]:
            raise ValueError(
                f"chase sends the same {checked[0]} bits again, so in its lengths "
                f"{before + checked[0]} follows {before}, not {after}"
            )
    return checked
