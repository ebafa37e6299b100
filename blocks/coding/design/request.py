"""The checked arguments of a design, and what it needs of a modulation and a channel."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..capacity import capacity
from ..code import Code, Decoding
from .lengths import UNTIMED, Goal

SHORT_LIST = 32  # the longest list that a design simulates throughout


class Modem(Protocol):
    """The part of `Modulation` that a design uses. This package may not import that class."""

    name: str
    bits_per_symbol: int

    def per_bit_db(self, esn0_db: float) -> float: ...
    def simulate(self, *arguments: Any, **named: Any) -> np.ndarray: ...


class Channel(Protocol):
    """The part of `CodingChannel` that a design uses: a modulation on a channel model.

    It is handed in, since this package may not import that class. `design_scheme` also reads its
    `modulation`, whether it `fades`, and the `key` under which its designs may be cached.
    """

    def describe(self) -> dict[str, Any]: ...
    def simulate(self, *arguments: Any, **named: Any) -> tuple[np.ndarray, Any]: ...
    def information(self, *arguments: Any, **named: Any) -> np.ndarray: ...


@dataclass(frozen=True)
class Request:
    """The checked arguments of a design. `esn0_db` is a symbol's with a `modem`, else a bit's."""

    code: type[Code]
    k: int
    esn0_db: float
    t: int = 0  # 0 if the lengths are given, so that there is no search
    q: int = 0
    m: int | None = None
    crc: tuple[int, int | None] = (0, None)  # its width and its polynomial
    options: Mapping[str, Any] = field(default_factory=dict)
    decoding: Decoding = field(default_factory=Decoding)
    goal: Goal = UNTIMED
    order: np.ndarray | None = None
    nested: bool = False
    modem: Modem | None = None
    levels: tuple[float, ...] = ()  # the BPSK Es/N0 that each bit of a symbol's label meets
    esn0_range: tuple[float, float] | None = None  # the range to serve, around `esn0_db`
    channel: Channel | None = None  # if it fades; it then has a `modem` too, even a binary one
    max_bler: float | None = None

    @property
    def bit_esn0_db(self) -> float:
        """The Es/N0 of the BPSK channel with the same capacity for a code bit."""
        return self.modem.per_bit_db(self.esn0_db) if self.modem else self.esn0_db

    @property
    def at_capacity(self) -> int:
        """The code bits that a block would take at capacity."""
        return int(np.ceil(self.k / capacity(self.bit_esn0_db)))

    @property
    def shortest(self) -> int:
        """The shortest round worth sending. A list can use the CRC, so only the payload counts."""
        return min(max(int((self.k - self.crc[0]) / capacity(self.bit_esn0_db)), self.k), self.q)

    def in_symbols(self, lengths: Iterable[int]) -> tuple[int, ...]:
        """Round the lengths up to whole symbols, within Q, since padding is paid for anyway."""
        size = self.modem.bits_per_symbol if self.modem else 1
        return tuple(sorted({min(n + -n % size, self.q) for n in lengths}))
