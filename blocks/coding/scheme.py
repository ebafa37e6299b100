"""A HARQ scheme as a value: a code, a CRC, and what each round sends."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import msgpack
import numpy as np

from ..support import limits
from ..support.limits import MAX_SCHEME_BYTES, brief, checked_esn0_db, checked_float, checked_int
from ..support.outside_values import plain
from .code import Code, Decoding
from .design.lengths import approximate_throughput
from .families import family_named
from .family import Family
from .harq import Harq, Places

# The fields that each version of the file and the wire holds beside the code. The oldest version
# that is enough is written, so that older programs can read it. Version 1 holds only polar codes.
FIELDS: dict[int, tuple[str, ...]] = {}
FIELDS[1] = ("harq", "lengths", "crc", "design_esn0_db", "list_size", "simulated_throughput")
FIELDS[2] = (*FIELDS[1], "crc_polynomial", "modulation", "levels", "simulated_with")
FIELDS[3] = (*FIELDS[2], "channel", "policy")
FIRST_FAMILY = "polar"
_USUAL_CRCS = (32, 24, 16, 0)
_MOST_CONTAINERS, _MOST_ITEMS = 256, 8192  # lists and maps on the wire, and the items in a list


@dataclass(frozen=True)
class Scheme:
    """A code, a CRC and what each round sends. `design_scheme` and `load_scheme` make one, and it
    cannot be changed.

    `lengths` counts the code bits sent up to the end of each round, and `full_code` is the code
    that the receiver holds after the last. If the lengths were chosen by simulation,
    `simulated_throughput` is what a code bit carried at `design_esn0_db`, with a list of
    `list_size` or the decoder named in `simulated_with`. That Es/N0 is a code bit's, unless the
    scheme was made for a `modulation` whose label bits meet the unlike Es/N0 in `levels`.

    `channel` is the fading channel that the scheme is meant for, and `policy` is the ARQ policy.
    Each is None, or a table with a `name` and plain `options`.

    >>> scheme = design_scheme(k=128, lengths=[200, 256])
    >>> bits = scheme.check.append(np.ones((4, scheme.payload_bits), np.uint8))
    >>> mother = scheme.mother(bits)
    >>> [scheme.select(mother, bits, round).shape for round in range(scheme.rounds)]
    [(4, 200), (4, 56)]
    """

    harq: str
    full_code: Any
    lengths: tuple[int, ...]
    crc: int
    design_esn0_db: float
    list_size: int = 1
    simulated_throughput: float | None = None
    crc_polynomial: int | None = None
    modulation: str | None = None
    levels: tuple[float, ...] = ()
    simulated_with: str | None = None
    channel: dict[str, Any] | None = field(default=None, hash=False)
    policy: dict[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.full_code, Code):
            raise ValueError(f"a scheme needs an instance of a Code, not {brief(self.full_code)}")
        crc, polynomial = checked_crc(self.crc, self.crc_polynomial, self.k)
        vars(self).update(
            lengths=checked_lengths(self.lengths, self.k, self.family.kind(self.harq)),
            crc=crc,
            crc_polynomial=polynomial,
            design_esn0_db=checked_esn0_db(self.design_esn0_db, "design_esn0_db"),
            list_size=checked_int("list_size", self.list_size, 1, limits.MAX_LIST_SIZE),
            levels=checked_levels(self.levels),
            channel=_checked_table("channel", self.channel),
            policy=_checked_table("policy", self.policy),
        )
        if self.simulated_throughput is not None:
            checked = checked_float("simulated_throughput", self.simulated_throughput, 0.0, 1.0)
            vars(self).update(simulated_throughput=checked)
        for name in ("modulation", "simulated_with"):
            if not isinstance(getattr(self, name), str | None):
                raise ValueError(f"{name} must be text, not {brief(getattr(self, name))}")
        if bool(self.levels) != bool(self.modulation):
            raise ValueError("a scheme has both a modulation and its levels, or neither")
        _ = self.kind  # which checks that the code suits the lengths

    @property
    def family(self) -> Family:
        """The family of the code, whose `name` is what `--code` takes."""
        return family_named(self.full_code.family, type(self.full_code))

    @cached_property
    def kind(self) -> Harq:
        """The object that knows what each round sends."""
        return self.family.kind(self.harq)(self.full_code, self.lengths, self.levels)

    @property
    def k(self) -> int:
        """The information bits in a block, with the CRC."""
        return self.full_code.k

    @property
    def payload_bits(self) -> int:
        """The information bits in a block, without the CRC."""
        return self.k - self.crc

    @cached_property
    def check(self) -> Any:
        """The `Crc` at the end of the k bits."""
        from .crc import Crc  # numba is slow to import, and a design may need none

        return Crc(self.crc, self.crc_polynomial)

    @property
    def m(self) -> int:
        """The first length, less the repeats that a polar code sends in the first round."""
        return self.kind.m

    @property
    def rounds(self) -> int:
        """The most rounds in which a block is sent."""
        return len(self.lengths)

    @property
    def soft_length(self) -> int:
        """The number of LLRs that the receiver keeps for one block."""
        return self.full_code.n

    def mother(self, bits: np.ndarray) -> np.ndarray:
        """Encode uint8 (frames, k) into the unpunctured codewords, which every round draws on."""
        return self.kind.mother(bits)

    def select(self, mother: np.ndarray, bits: np.ndarray, round: int) -> np.ndarray:
        """Return what a round sends, uint8 (frames, width(round)), from `bits` (frames, k) and
        their `mother` codewords. It may be a view of those.
        """
        shapes = (len(mother), self.kind.mother_length), (len(mother), self.k)
        if (given := (mother.shape, bits.shape)) != shapes:
            raise ValueError(f"the mother codewords and bits need the shapes {shapes}, not {given}")
        return self.kind.select(mother, bits, self._checked(round))

    def width(self, round: int) -> int:
        """Return the number of code bits that this round sends."""
        return self.lengths[self._checked(round)] - (self.lengths[round - 1] if round else 0)

    def places(self, round: int) -> Places:
        """Return where in the soft buffer this round's LLRs are added: a slice, or indices."""
        return self.kind.places(self._checked(round))

    def span(self, round: int) -> tuple[int, int]:
        """Return the start and the end of `places`, for a round that sends its bits in a row."""
        if not isinstance(places := self.places(round), slice):
            raise ValueError(f"the bits of round {round} do not lie in a row: use places()")
        return places.start, places.stop

    def view(self, round: int) -> tuple[int, int]:
        """Return the part of the soft buffer that `code(round)` decodes after this round."""
        return self.kind.view(self._checked(round))

    def code(self, round: int) -> Any:
        """Return the code of `view(round)`. Rounds with the same view share one object."""
        return self.kind.code(self._checked(round))

    def predicted_bler(self, esn0_db: float, list_size: int = 1) -> list[float] | None:
        """Bound the share of blocks that are still undecoded after each round. The result is None
        except for polar codes with SC decoding and fixed rounds.
        """
        is_plain = list_size == 1 and self.policy is None
        return self.kind.bler_bounds(checked_esn0_db(esn0_db)) if is_plain else None

    def predicted_throughput(
        self, esn0_db: float, list_size: int = 1, decoder: str | None = None
    ) -> float | None:
        """Predict the throughput for each code bit: from `predicted_bler` by the paper's
        approximation, or else as the design simulated it.

        It is None where nothing is known: another Es/N0 or decoder than was simulated, an Es/N0
        beyond the limits, or a bound that stays at 1. `decoder` is a `decoder_name` of the code.
        """
        if not abs(esn0_db) <= limits.MAX_ESN0_DB:
            return None
        if (blers := self.predicted_bler(esn0_db, list_size)) is not None:
            return approximate_throughput(self.k, self.lengths, blers) or None
        name = self.full_code.decoder_name
        decoder = decoder or name(Decoding(list_size))
        same = decoder == (self.simulated_with or name(Decoding(self.list_size)))
        return self.simulated_throughput if same and esn0_db == self.design_esn0_db else None

    def reliability_order(self) -> np.ndarray:
        """Rank the first round's leaves for `save_order`, most reliable and informative first."""
        return self.kind.reliability_order(self.design_esn0_db)

    @property
    def format_version(self) -> int:
        """The oldest version of the file and wire formats that can hold this scheme."""
        used = {name for name in FIELDS[3] if getattr(self, name)}
        oldest = min(version for version, names in FIELDS.items() if used <= set(names))
        if self.full_code.family != FIRST_FAMILY:
            return max(oldest, 2)
        return 3 if self.family.options_of(self.full_code) else oldest

    def digest(self) -> bytes:
        """Return 32 bytes that are equal for two schemes exactly if they send the same bits."""
        sent = self.harq, self.lengths, self.crc, self.crc_polynomial, self.kind.interleaver
        code = self.family.name, self.family.to_wire(self.full_code)
        policy = [self.policy] if self.policy else []
        return hashlib.sha256(msgpack.packb([sent, code, *policy])).digest()

    def to_wire(self) -> bytes:
        """Return the scheme as bytes for another host."""
        return self._wire

    @staticmethod
    def from_wire(data: bytes) -> "Scheme":
        """Read what `to_wire` wrote. Anything else raises ValueError."""
        if not isinstance(data, bytes | bytearray | memoryview) or len(data) > MAX_SCHEME_BYTES:
            raise ValueError(f"a scheme on the wire is bytes, and at most {MAX_SCHEME_BYTES}")
        scheme = _from_wire(bytes(data))
        loaded = Code.loaded.get(scheme.full_code.family)
        if loaded and not isinstance(scheme.full_code, loaded):  # redefined, as in a notebook
            _from_wire.cache_clear()
            return _from_wire(bytes(data))
        return scheme

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def _checked(self, round: int) -> int:
        if not 0 <= round < len(self.lengths):
            raise ValueError(f"this scheme has rounds 0 to {self.rounds - 1}, not {round}")
        return round

    @cached_property
    def _wire(self) -> bytes:
        code, version = self.family.to_wire(self.full_code), self.format_version
        # Checkpoints hold a digest of these bytes, so version 1 keeps its order of keys.
        fields = {"version": version, **dict([next(iter(code.items()))])}
        fields |= {name: getattr(self, name) for name in FIELDS[1]} | code
        fields |= {name: getattr(self, name) for name in FIELDS[version]}
        return msgpack.packb(fields | ({"code": self.family.name} if version > 1 else {}))


def unpacked(data: bytes) -> Any:
    """Unpack a peer's msgpack, within bounds on its size."""
    containers = itertools.count(1)

    def counted(container: object) -> object:
        # An empty list is one byte on the wire and sixty in memory.
        if next(containers) > _MOST_CONTAINERS:
            raise ValueError("too many lists and maps")
        return container

    sizes = {"max_str_len": 1024, "max_array_len": _MOST_ITEMS, "max_map_len": 64, "max_ext_len": 0}
    try:
        return msgpack.unpackb(data, list_hook=counted, object_hook=counted, **sizes)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ValueError(f"the scheme on the wire is malformed: {brief(error)}") from None


@lru_cache(maxsize=64)
def _from_wire(data: bytes) -> Scheme:
    fields = unpacked(data)
    version = fields.get("version") if isinstance(fields, dict) else None
    if type(version) is not int or version not in FIELDS:
        raise ValueError(f"a scheme on the wire is a map of version 1 to 3, not {brief(version)}")
    names = FIELDS[version]
    family = family_named(FIRST_FAMILY if version == 1 else fields.get("code"))
    keys = {"version", *names, *family.wire_keys, *(["code"] * (version > 1))}
    if fields.keys() != keys:
        raise ValueError(f"a scheme on the wire has the keys {', '.join(sorted(keys))}")
    return Scheme(full_code=family.from_wire(fields), **{name: fields[name] for name in names})


def _checked_table(key: str, table: Any) -> dict[str, Any] | None:
    """Return a copy of a table with a name and options, if both a file and the wire can hold it."""
    if table is None:
        return None
    with suppress(ValueError, TypeError, OverflowError, AttributeError):
        table = {"options": {}} | plain(table)
        table["options"] = {name: x for name, x in table["options"].items() if x is not None}
        if table.keys() == {"name", "options"} and isinstance(table["name"], str):
            return unpacked(msgpack.packb(plain(table, _finite)))
    raise ValueError(
        f"{key} must be a table with a name, and options that are finite numbers, short texts, or "
        f"lists of up to {_MOST_ITEMS} of those"
    )


def _finite(value: Any) -> Any:
    return value if math.isfinite(value) else int(value)  # inf, NaN, None and bytes all raise


def checked_crc(crc: Any, polynomial: Any, k: int) -> tuple[int, int | None]:
    """Return the width, and the polynomial without its leading term. `crc` may be a `Crc`."""
    if hasattr(crc, "polynomial"):
        if crc.start != (1 << crc.bits) - 1:
            raise ValueError("a link's CRC starts at all ones, so that an all-zero word fails")
        usual = crc.bits in _USUAL_CRCS and crc == type(crc)(crc.bits)
        crc, polynomial = crc.bits, None if usual else crc.polynomial
    whole = isinstance(crc, int | np.integer) and not isinstance(crc, bool)
    if not whole or crc not in (_USUAL_CRCS if polynomial is None else range(1, 33)):
        raise ValueError(f"crc is 32, 24, 16 or 0, or 1 to 32 with a polynomial, not {crc!r:.20}")
    if k <= crc:
        raise ValueError(f"K = {k} includes the {crc}-bit CRC: raise K or choose a shorter CRC")
    if polynomial is not None:
        with suppress(TypeError, ValueError):
            polynomial = int(polynomial, 0)  # text, such as 0x1021
        name = f"the polynomial of a {crc}-bit CRC"
        polynomial = checked_int(name, polynomial, 1, (2 << int(crc)) - 1) % (1 << int(crc))
        if not polynomial & 1:
            raise ValueError(f"{name} must have the term 1, its lowest bit")
    return int(crc), polynomial


def checked_lengths(lengths: object, k: int, kind: type[Harq]) -> tuple[int, ...]:
    if isinstance(lengths, str | bytes | Mapping) or not isinstance(lengths, Iterable):
        raise ValueError(f"lengths must be a list of whole numbers, not {brief(lengths)}")
    given = list(itertools.islice(lengths, limits.MAX_ROUNDS + 1))
    if not 1 <= len(given) <= limits.MAX_ROUNDS:
        raise ValueError(f"lengths must list from 1 to {limits.MAX_ROUNDS} rounds")
    checked = tuple(checked_int("lengths (at least K)", n, k, limits.MAX_LENGTH) for n in given)
    for before, after in itertools.pairwise(checked):
        if after <= before:
            raise ValueError(f"lengths are totals and must rise, but {after} follows {before}")
    kind.check_lengths(checked)
    return checked


def checked_levels(levels: object) -> tuple[float, ...]:
    if not isinstance(levels, list | tuple) or len(levels) > 16:
        raise ValueError(f"levels must be a list of up to 16 Es/N0, not {brief(levels)}")
    return tuple(checked_esn0_db(level, "a level in dB") for level in levels)
