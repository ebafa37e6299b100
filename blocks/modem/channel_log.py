"""The record of what channel the symbols of a run went through, for its summary.

A record is a dict of plain values, and the records of two parts of a run merge into one:

- `channel`: the text of a channel model at one Es/N0, "varying", or None if it is not known.
- `modulation`: None unless all symbols were the points of one modulation.
- `esn0_db`, `esn0_range_db`: the channel's own Es/N0, which takes the symbols' energy for 1.
- `energy`, `first_energy`: the mean energy of all the `symbols` sent, and of those of first rounds.
- `capacity`, `bicm_capacity`: means over the `first_frames`. Every block has a first round, whereas
  later rounds would count the worst channels most.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from ..contract import Batch
from ..contract.keys import CAPACITY, CHANNEL, ENERGY, ESN0_DB
from ..contract.merging import Report, merge_reports
from .modulation import Modulation
from .side_information import as_grid, told, told_number

_BY_FIRST_FRAMES = dict.fromkeys(("capacity", "bicm_capacity", "first_energy"), "mean:first_frames")
_RULES = _BY_FIRST_FRAMES | {"energy": "mean:symbols", "symbols": "sum", "first_frames": "sum"}
_UNIT_ENERGY = {"energy": 1.0, "first_energy": 1.0}
# Older checkpoints weighed capacity by symbols, and so it cannot be merged.
_OLD_RECORD = _UNIT_ENERGY | {"capacity": None, "bicm_capacity": None, "first_frames": 1}


class ChannelLog:
    """Keeps the record of the batches that pass a channel or a demodulator."""

    def __init__(self) -> None:
        self._record: Report = {}
        # Batches that a model describes fully are only counted, for speed.
        self._symbols: Counter[Any] = Counter()
        self._first_frames: Any = Counter()

    def add(self, batch: Batch, modulation: Modulation | None, esn0_db: Any, gain: Any) -> None:
        """Record a batch, with the Es/N0 and the gain that it tells the receiver."""
        meta, channel = batch.meta, batch.meta.get(CHANNEL)
        is_model = type(channel) is str and (gain is None or channel != "awgn")
        has_energy = ENERGY in meta or ENERGY in batch.columns
        if is_model and type(esn0_db) is float and not has_energy and CAPACITY not in meta:
            key = channel, modulation, esn0_db
            self._symbols[key] += batch.data.size
            self._first_frames[key] += len(batch) - np.count_nonzero(batch.round)
        elif batch.data.size:
            self._record = merged(self._record, _measured(batch, modulation, esn0_db, gain))

    def report(self) -> Report:
        """Return the record of all batches so far."""
        for key, symbols in (+self._symbols).items():
            steady = _record(key[0], key[1], key[2], symbols, self._first_frames.pop(key))
            self._record = merged(self._record, steady)
        self._symbols.clear()
        return self._record


def merged(earlier: Report, later: Report) -> Report:
    """Return the record of a run that is made of these two."""
    if not (earlier and later):
        return earlier or later
    earlier = earlier if "first_frames" in earlier else {**earlier, **_OLD_RECORD}
    record = merge_reports(earlier, later, _RULES)
    ends = [*(earlier["esn0_range_db"] or ()), *(later["esn0_range_db"] or ())]
    if earlier["channel"] and later["channel"] and None in (record["channel"], record["esn0_db"]):
        record["channel"] = "varying"
    return record | {"esn0_range_db": [min(ends), max(ends)] if ends else None}


def _record(
    channel: Any, modulation: Modulation | None, esn0_db: Any, symbols: int, first_frames: int
) -> dict[str, Any]:
    """Return the record of symbols of energy 1 at one Es/N0, or at several, or at None."""
    ends = None if esn0_db is None else [float(np.min(esn0_db)), float(np.max(esn0_db))]
    steady = ends[0] if ends and ends[0] == ends[1] else None
    record = _UNIT_ENERGY | (modulation.describe() if modulation else {"modulation": None})
    record |= {"channel": channel, "esn0_db": steady, "esn0_range_db": ends}
    record |= {"symbols": symbols, "first_frames": int(first_frames)}
    if modulation is None or steady is None or channel not in ("awgn", "rayleigh"):
        return record | {"capacity": None, "bicm_capacity": None}
    by_bit = modulation.bicm_capacity(steady, channel)
    return record | {"capacity": modulation.capacity(steady, channel), "bicm_capacity": by_bit}


def _measured(batch: Batch, modulation: Modulation | None, esn0_db: Any, gain: Any) -> Report:
    """Return the record of a batch with gains, energies, several Es/N0 or no known channel."""
    channel, stated = batch.meta.get(CHANNEL), told_number(batch, CAPACITY, 0, 64)
    if channel not in ("awgn", None):  # a model's column of Es/N0 varies about the one that is set
        esn0_db = told_number(batch, ESN0_DB, -math.inf, math.inf)
    if esn0_db is None or stated is not None or not isinstance(channel, str):
        channel = None
    modulation, first = None if ENERGY in batch.meta else modulation, batch.round == 0
    record = _record(channel, modulation, esn0_db, batch.data.size, first.sum())
    if (energy := told(batch, ENERGY, 0, 1e30)) is not None:
        energy = np.broadcast_to(as_grid(energy).mean(axis=1), len(batch))
        record["energy"] = float(energy.mean())
        record["first_energy"] = float(energy @ first / max(first.sum(), 1))
    if channel != "awgn":
        return record if stated is None else record | {"capacity": stated}
    size = 1.0 if gain is None else np.abs(gain)
    is_power = energy is not None and np.ndim(size) < 2 and np.allclose(size**2, energy)
    if record["esn0_db"] is None or not (gain is None or is_power):
        record["channel"] = "varying"
        if modulation and first.any():
            received_db = as_grid(esn0_db) + 20 * np.log10(np.maximum(as_grid(size), 1e-20))
            means = modulation.capacities(received_db[first].ravel()).mean(axis=1)
            record["capacity"], record["bicm_capacity"] = means.tolist()
    return record
