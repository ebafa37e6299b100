"""Where a burst's pilots, header and payload lie.

A burst is a rising and a falling chirp, then a grid of cells: one row for each OFDM symbol, one
column for each subcarrier. Pilots lie on a staggered lattice. The other cells are put in an order
in which every run is spread evenly over time and frequency, as in a Kronecker sequence. The header
takes the first few, and the payload the rest.
"""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .table import VERSION, OfdmTable

BOOST = 2.5  # the power of pilots and chirps, against that of the other cells
_HEADER_BOOST = 2
# The fractional parts of √2 and of the golden ratio, in 32 bits.
_ROW_STEP, _COLUMN_STEP = 0x6A09E667, 0x9E3779B9


class BurstLayout(NamedTuple):
    """The cells of one length of burst. `header` and `payload` index the flattened grid."""

    is_pilot: np.ndarray  # (rows, subcarriers)
    power: np.ndarray  # (rows, subcarriers): the mean that each cell is sent with
    scrambler: np.ndarray  # (rows, subcarriers): 1, j, −1 or −j, by which each cell is multiplied
    header: np.ndarray
    payload: np.ndarray


@lru_cache(maxsize=32)
def layout(table: OfdmTable, rows: int) -> BurstLayout:
    """Return the layout of a burst. With 0 rows it is the shortest, and holds only the header."""
    row, column = np.indices((rows or table.shortest, table.subcarriers))
    lattice = column - table.pilot_spacing * table.pilot_stagger * row
    periods = np.where(row < table.shortest, table.first_period, table.pilot_period)
    is_pilot = lattice % (table.pilot_spacing * periods) == 0
    noise = hashlib.shake_128(f"polarharq ofdm {VERSION}".encode()).digest(row.size)
    scrambler = np.array([1, 1j, -1, -1j], np.complex64)[np.frombuffer(noise, np.uint8) % 4]

    keys = ((row * _ROW_STEP + column * _COLUMN_STEP) % (1 << 32)).ravel()
    cells = np.flatnonzero(~is_pilot)
    cells = cells[np.argsort(keys[cells], kind="stable")]
    is_early = cells < table.shortest * table.subcarriers
    # Later rows repeat the header thinly, at cells that do not depend on the burst's length.
    limit = (table.header_cells << 32) // (table.longest * table.subcarriers)
    header = np.concatenate(
        [
            cells[is_early][: table.header_cells if rows else None],
            np.sort(cells[~is_early & (keys[cells] < limit)]),
        ]
    )
    payload = cells[~np.isin(cells, header)]
    power = np.where(is_pilot, BOOST, 1).astype(np.float32)
    power.ravel()[header] = _HEADER_BOOST if rows else 1
    return BurstLayout(is_pilot, power, scrambler.reshape(row.shape), header, payload)


def rising_chirp(table: OfdmTable) -> np.ndarray:
    """Return a sweep over the band at amplitude 1. The falling chirp is its conjugate."""
    time = np.arange(table.chirp) - (table.chirp - 1) / 2
    taper = np.minimum(1, (table.chirp / 2 - np.abs(time)) / (table.chirp / 32))
    return (taper * np.exp(1j * np.pi * table.bandwidth / table.chirp * time**2)).astype("c8")


def frequencies(table: OfdmTable) -> np.ndarray:
    """Return each subcarrier's FFT bin, from the most negative up."""
    return np.arange(table.subcarriers) - table.subcarriers // 2
