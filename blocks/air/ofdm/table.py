"""The numbers that make one OFDM waveform differ from another, built in or from a TOML file."""

import math
import os
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ...support.errors import unknown
from ...support.limits import brief, checked_float, checked_int
from ...support.text_files import read_toml

VERSION = 1
STEP_HZ = 25  # every rate and centre of sound is a multiple of this, so 40 ms are whole periods
_MAX_CELLS = 1 << 18


def _between(low: float, high: float) -> Any:
    return field(metadata={"limits": (low, high)})


@dataclass(frozen=True)
class OfdmTable:
    """An OFDM waveform's numbers. Lengths are in samples of the complex baseband."""

    name: str
    baseband_hz: int = _between(0, 96000)  # 0 for IQ, whose baseband is the samples themselves
    centre_hz: int = _between(0, 90000)
    fft_size: int = _between(32, 8192)
    guard: int = _between(4, 4096)
    subcarriers: int = _between(17, 8191)
    pilot_spacing: int = _between(1, 16)  # every so many subcarriers, one carries pilots
    pilot_period: int = _between(1, 32)  # it does so once in so many symbols
    pilot_stagger: int = _between(1, 31)
    chirp: int = _between(64, 8192)
    shortest: int = _between(2, 255)  # OFDM symbols in a burst
    longest: int = _between(2, 255)
    header_cells: int = _between(256, 8192)
    peak_db: float = _between(7, 20)
    max_offset: float = _between(0, 0.2)  # of the carrier, as a share of the baseband's rate
    most_bits: int = _between(2, 8)
    least_bits: float = _between(0.05, 2)

    def __post_init__(self) -> None:
        for each in fields(self)[1:]:
            check: Any = checked_int if each.type is int else checked_float
            check(each.name, getattr(self, each.name), *each.metadata["limits"])
        rules = {
            f"baseband_hz and centre_hz must be multiples of {STEP_HZ}": (
                self.baseband_hz % STEP_HZ == self.centre_hz % STEP_HZ == 0
            ),
            "sound needs a baseband_hz of 1000 or more, and a centre_hz of at least half that; "
            "IQ needs both to be 0": (
                1000 <= self.baseband_hz <= 2 * self.centre_hz
                or self.baseband_hz == self.centre_hz == 0
            ),
            "subcarriers must be odd, and 1 more than a multiple of pilot_spacing": (
                (self.subcarriers - 1) % math.lcm(2, self.pilot_spacing) == 0
            ),
            "the subcarriers must stay within the baseband at max_offset": (
                self.band_edge + self.max_offset <= 0.5
            ),
            "pilot_spacing must divide fft_size, and the quotient must be at least two guards": (
                self.fft_size % self.pilot_spacing == 0 and self.delays >= 2 * self.guard
            ),
            "pilot_stagger and pilot_period must have no common factor": (
                math.gcd(self.pilot_stagger, self.pilot_period) == 1
            ),
            "each symbol needs 2 pilots or more": self.pilot_columns >= 2 * self.pilot_period,
            f"longest must be above shortest, and hold at most {_MAX_CELLS} cells": (
                self.shortest < self.longest <= _MAX_CELLS // self.subcarriers
            ),
            "header_cells must be at most half of the shortest burst's cells beside its pilots": (
                2 * self.header_cells
                <= self.shortest * (self.subcarriers - self.pilot_columns / self.first_period)
            ),
        }
        for rule, holds in rules.items():
            if not holds:
                raise ValueError(rule)

    @property
    def period(self) -> int:
        """The length of an OFDM symbol with its guard."""
        return self.fft_size + self.guard

    @property
    def bandwidth(self) -> float:
        """The subcarriers' share of the baseband."""
        return self.subcarriers / self.fft_size

    @property
    def band_edge(self) -> float:
        """The frequency at which the transmitter's filter ends, in cycles a sample."""
        return 0.506 * self.bandwidth + 0.5 / self.fft_size

    @property
    def pilot_columns(self) -> int:
        """The number of subcarriers that carry pilots."""
        return self.subcarriers // self.pilot_spacing + (self.pilot_spacing > 1)

    @property
    def first_period(self) -> int:
        """The pilots' period in the first rows, so that the shortest burst sounds every column."""
        return math.gcd(self.pilot_period, self.shortest)

    @property
    def delays(self) -> int:
        """The number of delays that the pilots tell apart."""
        return self.fft_size // self.pilot_spacing

    @property
    def step(self) -> int:
        """The length of which a burst is a multiple."""
        return self.baseband_hz // STEP_HZ or 64

    def length(self, rows: int) -> int:
        """Return the length of a burst of so many OFDM symbols, with its chirps and silence."""
        return math.ceil((2 * self.chirp + rows * self.period + 32) / self.step) * self.step


# fmt: off
TABLES = {
    "room": OfdmTable(
        "room", baseband_hz=6000, centre_hz=4500, fft_size=2048, guard=384, subcarriers=1681,
        pilot_spacing=1, pilot_period=12, pilot_stagger=5, chirp=600, shortest=3, longest=18,
        header_cells=256, peak_db=11.0, max_offset=0.0, most_bits=8, least_bits=0.25,
    ),
    "hf": OfdmTable(
        "hf", baseband_hz=3000, centre_hz=1500, fft_size=128, guard=15, subcarriers=97,
        pilot_spacing=4, pilot_period=4, pilot_stagger=1, chirp=256, shortest=16, longest=224,
        header_cells=256, peak_db=8.0, max_offset=0.04, most_bits=6, least_bits=0.35,
    ),
    "radio": OfdmTable(
        "radio", baseband_hz=0, centre_hz=0, fft_size=256, guard=16, subcarriers=157,
        pilot_spacing=4, pilot_period=4, pilot_stagger=1, chirp=512, shortest=16, longest=255,
        header_cells=512, peak_db=9.0, max_offset=0.11, most_bits=6, least_bits=0.5,
    ),
}
# fmt: on


def find_ofdm_table(spec: str | os.PathLike[str]) -> OfdmTable:
    """Return a built-in table, or read a TOML file that changes some numbers of its `base`."""
    spec = os.fspath(spec)
    if spec in TABLES:
        return TABLES[spec]
    if not spec.lower().endswith(".toml") and not os.path.isfile(spec):
        raise ValueError(unknown("waveform", spec, TABLES))
    values = read_toml(spec)
    version, base = values.pop("version", VERSION), values.pop("base", None)
    keys = [each.name for each in fields(OfdmTable)[1:]]
    try:
        if version != VERSION:
            raise ValueError(f"its version is {brief(version)}; this release reads {VERSION}")
        if not isinstance(base, str) or base not in TABLES:
            raise ValueError(f"`base` must name the table that it changes: {', '.join(TABLES)}")
        if strange := sorted(values.keys() - keys):
            raise ValueError(unknown("key", strange[0][:40], keys))
        return replace(TABLES[base], name=Path(spec).name, **values)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{spec}: {error}") from None
