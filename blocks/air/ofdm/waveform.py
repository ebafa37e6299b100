"""The OFDM waveform behind the air link's `Waveform` interface."""

import os
from bisect import bisect_left

import numpy as np

from ..waveform import HEADER_BYTES, BurstReceiver, RatelessWaveform
from .layout import layout
from .table import STEP_HZ, TABLES, OfdmTable, find_ofdm_table

__all__ = ["TABLES", "Ofdm", "find_waveform"]

_SOUND_RATE, _IQ_RATE, _MAX_SOUND_RATE = 48000, 1e6, 384000


class Ofdm(RatelessWaveform):
    """The OFDM waveform of one table, at one sample rate."""

    def __init__(self, table: OfdmTable, rate: float | None = None) -> None:
        self.table, self.name, self.is_sound = table, table.name, table.baseband_hz > 0
        self.rate = rate or (_SOUND_RATE if self.is_sound else _IQ_RATE)
        least = 2 * table.centre_hz + table.baseband_hz
        if self.is_sound and (self.rate % STEP_HZ or not least <= self.rate <= _MAX_SOUND_RATE):
            raise ValueError(
                f"the waveform {self.name} needs {least} to {_MAX_SOUND_RATE} samples a second, "
                f"in steps of {STEP_HZ}, not {self.rate:g}"
            )
        self.most_bits, self.least_bits = table.most_bits, table.least_bits
        full = layout(table, table.longest)
        self.capacity, self.header_symbols = len(full.payload), len(full.header)
        # A shorter burst has the first rows of the longest.
        in_rows = np.bincount(full.payload // table.subcarriers).cumsum().tolist()
        self._rows = [0, *range(table.shortest, table.longest + 1)]
        self._sizes = [0, *in_rows[table.shortest - 1 :]]

    def fitted(self, symbols: int) -> int:
        return self._sizes[self._index(symbols)]

    def duration(self, symbols: int) -> int:
        length = self.table.length(self._rows[self._index(symbols)] or self.table.shortest)
        return length * int(self.rate) // self.table.baseband_hz if self.is_sound else length

    def modulate(self, header: bytes, symbols: np.ndarray) -> np.ndarray:
        from .transmitter import modulate  # scipy's FFT is slow to import

        if len(header) != HEADER_BYTES or len(symbols) != self.fitted(len(symbols)):
            raise ValueError(f"a burst needs {HEADER_BYTES} bytes and a fitted number of symbols")
        rows = self._rows[self._index(len(symbols))]
        return modulate(self.table, self.rate, header, rows, symbols)

    def receiver(self) -> BurstReceiver:
        from .receiver import OfdmReceiver

        return OfdmReceiver(self.table, self.rate)

    def _index(self, symbols: int) -> int:
        return min(bisect_left(self._sizes, symbols), len(self._sizes) - 1)


def find_waveform(spec: str | os.PathLike[str], rate: float | None = None) -> Ofdm:
    """Return the waveform of a built-in table's name, or of a TOML file's path."""
    return Ofdm(find_ofdm_table(spec), rate)
