"""What channel the symbols of a run went through, for its summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..contract.batch import Batch
from ..contract.keys import CAPACITY, CHANNEL, ENERGY
from .modulation import Modulation, modulation_in
from .side_information import as_grid, told_number

_MODELS = ("awgn", "rayleigh")
_MEANS = ("capacity", "bicm_capacity", "energy")


class ChannelLog:
    """Reports the `channel`: "awgn" or "rayleigh" at one Es/N0, "varying", or None if unknown.

    `capacity` and `bicm_capacity` are means, over the symbols, of the capacity at each one's own
    Es/N0 and gain, or of what the channel states. `energy` is that of the symbols that entered
    one of our channels. If they were not the points of a modulation that we know, `modulation` and
    the capacities are None; `esn0_db` stays the channel's own, which takes the energy for 1.
    """

    def __init__(self) -> None:
        self._kinds: set[tuple[str | None, Modulation | None]] = set()
        self._lowest, self._highest = math.inf, -math.inf
        self._symbols = 0
        self._capacity = self._bicm_capacity = self._energy = 0.0  # sums; NaN once unknown

    def add(
        self,
        batch: Batch,
        modulation: Modulation | None,
        esn0_db: np.ndarray | float | None,
        gain: np.ndarray | None,
    ) -> None:
        if not (symbols := batch.data.size):
            return
        model, energy = batch.meta.get(CHANNEL), told_number(batch, ENERGY, 0, 1e30)
        stated = told_number(batch, CAPACITY, 0, 64)
        if energy is not None:
            modulation = None
        if esn0_db is None or stated is not None or not isinstance(model, str):
            model = None
        whole, by_bit = math.nan if stated is None else stated, math.nan
        if model not in _MODELS or esn0_db is None:
            model = None
        elif gain is None and isinstance(esn0_db, float):
            if modulation:
                whole, by_bit = modulation.capacity(esn0_db), modulation.bicm_capacity(esn0_db)
        else:
            if modulation:
                fades_db = 0.0 if gain is None else 20 * np.log10(np.maximum(np.abs(gain), 1e-20))
                capacities = modulation.capacities((as_grid(esn0_db) + as_grid(fades_db)).ravel())
                whole, by_bit = capacities.mean(axis=1).tolist()
            model = "varying" if gain is not None and model == "awgn" else model
        self._symbols += symbols
        self._capacity += symbols * whole
        self._bicm_capacity += symbols * by_bit
        self._energy += symbols * (energy if energy is not None else 1.0 if model else math.nan)
        self._kinds.add((model, modulation))
        if isinstance(esn0_db, np.ndarray):
            self._widen(esn0_db.min(), esn0_db.max())
        elif esn0_db is not None and not self._lowest <= esn0_db <= self._highest:
            self._widen(esn0_db, esn0_db)

    def _widen(self, lowest: float, highest: float) -> None:
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)

    def report(self) -> dict[str, Any]:
        if not self._kinds:
            return {}
        sums = self._capacity, self._bicm_capacity, self._energy
        return _report(self._kinds, self._lowest, self._highest, self._symbols, sums)


def merged(reports: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The report of one run that is made of these runs."""
    reports = [report for report in reports if report]
    if not reports:
        return {}
    ends = [end for report in reports for end in report["esn0_range_db"] or ()]
    return _report(
        {(report["channel"], modulation_in(report)) for report in reports},
        min(ends, default=math.inf),
        max(ends, default=-math.inf),
        sum(report["symbols"] for report in reports),
        [sum(_sum(report, name) for report in reports) for name in _MEANS],
    )


def merged_pair(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    return merged([earlier, later])


def _sum(report: Mapping[str, Any], name: str) -> float:
    # A checkpoint without the key is of a binary modulation, whose two capacities are the same.
    mean = report.get(name, 1.0 if name == "energy" else report["capacity"])
    return math.nan if mean is None else report["symbols"] * mean


def _report(
    kinds: set[tuple[str | None, Modulation | None]],
    lowest: float,
    highest: float,
    symbols: int,
    sums: Sequence[float],
) -> dict[str, Any]:
    models, modulations = map(set, zip(*kinds, strict=True))
    known, steady = None not in models, lowest == highest
    channel = models.pop() if steady and len(models) == 1 else "varying"
    modulation = modulations.pop() if len(modulations) == 1 else None
    return {
        "channel": channel if known else None,
        **(modulation.describe() if modulation else {"modulation": None}),
        "esn0_db": float(lowest) if steady else None,
        "esn0_range_db": [float(lowest), float(highest)] if lowest <= highest else None,
        **{n: None if math.isnan(s) else s / symbols for n, s in zip(_MEANS, sums, strict=True)},
        "symbols": symbols,
    }
