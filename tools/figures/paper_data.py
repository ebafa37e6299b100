"""The measurements behind the paper's four result figures, and behind the comparison of decoders.

LTE's turbo code and 5G's LDPC code stand in for the codes that the paper cites.
"""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.coding import RcpCode, design_scheme
from ..sweep import simulate
from ..sweep.counting.intervals import share_interval
from ..sweep.results.rows import Row
from ..sweep.running.workers import map_unordered
from .decoding_cost import cost_row, random_code_row
from .every_round import EveryRoundCheck

SETTINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
K = 1024
DESIGN_SNRS = (-3.0, 0.0, 3.0)
HARQ_SNRS = "-4:6:1"
_ROUNDS, _BITS_A_ROUND = 16, 30
_TURBO_WATERFALL = "-4.75:-3.5:0.25"  # from a BLER of one half to below 10^-3
_STANDARD_CODES = {"lte-turbo": "LTE turbo", "nr-ldpc": "NR LDPC"}
_RCP_LENGTH = 3072  # rate 1/3, as the turbo code that the paper compares with
_RCP_POLAR_BITS = (3072, 2560, 2048, 1536)


@dataclass(frozen=True)
class Experiments:
    """The experiments, each of which returns one figure's rows.

    `effort` is the table `quick` or `full` of SETTINGS. `progress` is as in `simulate`.
    """

    effort: dict[str, Any]
    seed: int
    workers: int
    progress: Callable[[str, float], None]

    def first_success(self) -> list[Row]:
        rows, blocks = [], self.effort["every_round_blocks"]
        for esn0 in DESIGN_SNRS:
            m = design_scheme(K, esn0_db=esn0).m
            lengths = [m + _BITS_A_ROUND * t for t in range(_ROUNDS)]
            swap = {"check": EveryRoundCheck}
            (row,) = self._sweep(esn0, lengths=lengths, blocks=blocks, swap=swap)
            failed, first = (row["reports"]["check"][key] for key in ("failed", "first_success"))
            drop = -np.diff(failed, prepend=blocks)
            for t, length in enumerate(lengths):
                low, high = share_interval(first[t], blocks)
                rows.append(
                    {"esn0_db": esn0, "m": m, "round": t + 1, "length": length, "blocks": blocks}
                    | {"failure": failed[t] / blocks, "drop_in_failure": drop[t] / blocks}
                    | {"first_success": first[t] / blocks, "low": low, "high": high}
                )
        return rows

    def approximation(self) -> list[Row]:
        rows, blocks = [], self.effort["throughput_blocks"]["polar"]
        for snr in DESIGN_SNRS:
            label = f"Designed for {snr:g} dB".replace("-", "−")
            snrs = f"{snr - 1.5}:{snr + 1.5}:{self.effort['snr_step']}"
            rows += self._curve(label, snrs, design_esn0=snr, blocks=blocks)
        return rows

    def rcp_bler(self) -> list[Row]:
        rows, blocks = [], self.effort["bler_blocks"]
        plain = {"lengths": [_RCP_LENGTH], "errors": self.effort["bler_errors"]}
        for m in _RCP_POLAR_BITS:
            label = f"M = {m}, {1 - m / _RCP_LENGTH:.0%} repeats"
            rows += self._curve(label, self._waterfall(m), m=m, blocks=blocks["polar"], **plain)
        return rows + self._standard("lte-turbo", _TURBO_WATERFALL, blocks["standard"], **plain)

    def throughput(self) -> list[Row]:
        rows, blocks = [], self.effort["throughput_blocks"]
        for t in (6, 12):
            rows += self._curve(f"RCP, T = {t}", HARQ_SNRS, t=t, blocks=blocks["polar"])
        for code in _STANDARD_CODES:
            rows += self._standard(code, HARQ_SNRS, blocks["standard"])
        return rows

    def decoding_cost(self) -> list[Row]:
        link = {"k": K, "seed": self.seed, "blocks": self.effort["timed_blocks"]}
        calls = [
            partial(cost_row, curve, name, link | settings | {"esn0": esn0})
            for esn0 in DESIGN_SNRS
            for curve, name, settings in SETTINGS["decoders"]
            if settings.get("list_size", 1) <= self.effort["longest_list"]
        ]
        rows: dict[int, Row] = {}
        for place, row in map_unordered(calls, self.workers, may_fork=True, slow=True):
            rows[place] = row
            self.progress("timing the decoders", len(rows) / len(calls))
        limits = [random_code_row(K, esn0, self.seed) for esn0 in DESIGN_SNRS]
        return [rows[place] for place in sorted(rows)] + limits

    def _waterfall(self, m: int) -> list[float]:
        """Return the SNRs at which the bound is below 1, but promises enough errors to measure."""
        lowest = 4 / self.effort["bler_blocks"]["polar"]
        snrs = np.arange(-5, 5, self.effort["snr_step"]).tolist()
        bounds = {snr: RcpCode.construct(_RCP_LENGTH, K, m, snr).bler_bound(snr) for snr in snrs}
        return [snr for snr in snrs if lowest <= bounds[snr] < 1]

    def _standard(self, code: str, snrs: str, blocks: int, **settings: Any) -> list[Row]:
        precision = self.effort["standard_precision"]
        label = _STANDARD_CODES[code] + ("" if precision == "exact" else ", fast decoder")
        return self._curve(label, snrs, code=code, precision=precision, blocks=blocks, **settings)

    def _curve(self, label: str, snrs: Any, **settings: Any) -> list[Row]:
        rows, columns = self._sweep(snrs, **settings), SETTINGS["columns"]
        return [{"curve": label} | {name: row[name] for name in columns} for row in rows]

    def _sweep(self, snrs: Any, **settings: Any) -> list[Row]:
        settings |= {"k": K, "seed": self.seed, "workers": self.workers}
        return simulate(snrs, on_progress=self.progress, **settings)
