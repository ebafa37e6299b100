"""The layout of a burst, in symbols. docs/formats.md is its definition."""

import hashlib
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ...contract import param

# What the receiver's blocks measure, in the meta of a burst.
CFO = "cfo"
CLOCK_PPM = "clock_ppm"
SWAPPED = "swapped"
UNITS = "units"

ROLL_OFF = 0.25
LEVEL = 0.25  # rms, which leaves 12 dB for the peaks below a converter's full scale of 1
SILENCE_BEFORE, SILENCE_AFTER = 16, 64
SILENCE = SILENCE_BEFORE + SILENCE_AFTER
MOST_CLOCK_OFFSET = 250e-6

UNIT, MOST_UNITS = 512, 128
PILOT_SPACING = 32


def _signs(text: str) -> np.ndarray:
    return np.array([1 if sign == "+" else -1 for sign in text], np.float32)


WORD = _signs("+++----+-+-++--+")  # adds up to 0, so that a DC offset does not correlate with it
COVER = _signs("++--+++++---++-+++-+-+----+--+-+")
PREAMBLE = np.kron(COVER, WORD)
HEAD = len(PREAMBLE) + MOST_UNITS  # the preamble and the length word


def sps_param() -> Any:
    """Declare the samples a symbol."""
    return param(2.0, "samples a symbol; need not be whole", minimum=2, maximum=256)


@cache
def scrambler() -> np.ndarray:
    """Return a power of j for each symbol of the longest burst; 1 in the preamble."""
    stream = hashlib.shake_128(b"polarharq air").digest(UNIT * MOST_UNITS)
    turns = np.array([1, 1j, -1, -1j], np.complex64)[np.frombuffer(stream, np.uint8) & 3]
    turns[: len(PREAMBLE)] = 1
    return turns


@cache
def length_words() -> np.ndarray:
    """Return Sylvester's Hadamard matrix, whose row u - 1 announces a burst of u units."""
    rows = np.ones((1, 1), np.float32)
    while len(rows) < MOST_UNITS:
        rows = np.block([[rows, rows], [rows, -rows]])
    return rows


def payload_symbols(units: int) -> int:
    """Return the symbols that a burst has for its header and frames."""
    return (units * UNIT - HEAD) // PILOT_SPACING * (PILOT_SPACING - 1)


def units_for(symbols: int) -> int:
    """Return the units of the shortest burst with that capacity."""
    return -(-(HEAD + PILOT_SPACING * -(-symbols // (PILOT_SPACING - 1))) // UNIT)


def overheads(load: int) -> dict[str, int]:
    """Count the symbols that a burst adds to a load of so many, by their use."""
    units = units_for(load)
    pilots = (units * UNIT - HEAD) // PILOT_SPACING
    return {"preamble": HEAD, "pilot": pilots, "fill": payload_symbols(units) - load}


def assemble(load: np.ndarray) -> np.ndarray:
    """Return the symbols of the burst that carries this header and these frames."""
    units = units_for(len(load))
    filled = np.ones(payload_symbols(units), np.complex64)
    filled[: len(load)] = load
    burst = np.ones(units * UNIT, np.complex64)
    burst[:HEAD] = np.concatenate([PREAMBLE, length_words()[units - 1]])
    burst[HEAD:].reshape(-1, PILOT_SPACING)[:, :-1] = filled.reshape(-1, PILOT_SPACING - 1)
    return burst * scrambler()[: len(burst)]


def load_of(burst: np.ndarray) -> np.ndarray:
    """Undo `assemble` for a whole burst or its first units. The fill is kept."""
    plain = burst[HEAD:] * scrambler()[HEAD : len(burst)].conj()
    return plain.reshape(-1, PILOT_SPACING)[:, :-1].ravel()


@lru_cache(maxsize=MOST_UNITS)
def known_symbols(units: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places and values of a burst's preamble, length word and pilots."""
    pilots = np.arange(HEAD + PILOT_SPACING - 1, units * UNIT, PILOT_SPACING)
    places = np.concatenate([np.arange(HEAD), pilots])
    values = np.concatenate([PREAMBLE, length_words()[units - 1], np.ones(len(pilots), np.float32)])
    return places, values * scrambler()[places]


def known_within(units: int, symbols: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `known_symbols` that lie in the burst's first so many symbols."""
    count = HEAD + (symbols - HEAD) // PILOT_SPACING
    places, values = known_symbols(units)
    return places[:count], values[:count]
