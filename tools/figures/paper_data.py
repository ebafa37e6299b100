"""The measurements behind the paper's four result figures, and behind the comparison of decoders.

LTE's turbo code and 5G's LDPC code stand in for the codes that the paper cites.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.coding.design.scheme_design import design_scheme
from ...blocks.coding.polar.code import RcpCode
from ..sweep import simulate
from ..sweep.counting.intervals import share_interval
from ..sweep.results.rows import Row
from .decoding_cost import cost_rows, random_code_row
from .every_round import EveryRoundCheck

K = 1024
DESIGN_SNRS = (-3.0, 0.0, 3.0)
HARQ_SNRS = "-4:6:1"
BITS_A_ROUND = 30
_TURBO_WATERFALL = (-4.75, -3.5)  # from a BLER of one half to below 10^-3
_STANDARD_CODES = {"lte-turbo": "LTE turbo", "nr-ldpc": "NR LDPC"}
_COSTLIER = 10  # the standard codes get this many times fewer blocks
_ROUNDS = 16
_RCP_LENGTH = 3072  # rate 1/3, as the turbo code that the paper compares with
_RCP_POLAR_BITS = (3072, 2560, 2048, 1536)
_KEPT = (
    *("esn0_db", "blocks", "delivered", "undetected", "m", "lengths", "mean_transmissions"),
    *("bler", "bler_low", "bler_high", "predicted_bler"),
    *("throughput", "throughput_low", "throughput_high", "predicted_throughput"),
    *("capacity", "gap_db", "goodput_gap_db"),
)


@dataclass(frozen=True)
class Effort:
    """How many blocks and points the figures get, and how strong their decoders are."""

    every_round_blocks: int
    throughput_blocks: int
    bler_blocks: int
    bler_errors: int
    snr_step: float
    standard_precision: str = "int8"
    longest_list: int = 32


QUICK = Effort(20_000, 10_000, 50_000, 100, 0.5)
FULL = Effort(1_000_000, 100_000, 1_000_000, 400, 0.25, "exact", 1024)


@dataclass(frozen=True)
class Experiments:
    """The experiments, each of which returns one figure's rows. `progress` gets the share done."""

    effort: Effort
    seed: int
    workers: int
    progress: Callable[[float], None]

    def first_success(self) -> list[Row]:
        rows, blocks = [], self.effort.every_round_blocks
        for index, esn0 in enumerate(DESIGN_SNRS):
            m = design_scheme(K, esn0_db=esn0).m
            lengths = [m + BITS_A_ROUND * t for t in range(_ROUNDS)]
            settings = {"esn0": esn0, "lengths": lengths, "blocks": blocks}
            settings["swap"] = {"check": EveryRoundCheck}
            (row,) = self._sweep(settings, index, len(DESIGN_SNRS))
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
        step = self.effort.snr_step
        return self._curves(
            {
                f"Designed for {snr:g} dB".replace("-", "−"): {
                    "esn0": f"{snr - 1.5}:{snr + 1.5}:{step}",
                    "design_esn0": snr,
                    "blocks": self.effort.throughput_blocks,
                }
                for snr in DESIGN_SNRS
            }
        )

    def rcp_bler(self) -> list[Row]:
        common = {"lengths": [_RCP_LENGTH], "errors": self.effort.bler_errors}
        blocks = self.effort.bler_blocks
        sweeps: dict[str, dict[str, Any]] = {
            f"M = {m}, {1 - m / _RCP_LENGTH:.0%} repeats": common
            | {"esn0": self._waterfall(m), "m": m, "blocks": blocks}
            for m in _RCP_POLAR_BITS
        }
        snrs = "{}:{}:0.25".format(*_TURBO_WATERFALL)
        return self._curves(sweeps | self._standard("lte-turbo", blocks, esn0=snrs, **common))

    def throughput(self) -> list[Row]:
        blocks = self.effort.throughput_blocks
        sweeps = {f"RCP, T = {t}": {"t": t, "esn0": HARQ_SNRS, "blocks": blocks} for t in (6, 12)}
        for code in _STANDARD_CODES:
            sweeps |= self._standard(code, blocks, esn0=HARQ_SNRS)
        return self._curves(sweeps)

    def decoding_cost(self) -> list[Row]:
        blocks = max(self.effort.throughput_blocks // (4 * _COSTLIER), 250)
        common = {"k": K, "seed": self.seed, "blocks": blocks}
        links = [common | {"esn0": esn0} for esn0 in DESIGN_SNRS]
        rows = cost_rows(links, self.effort.longest_list, self.workers, self.progress)
        return rows + [random_code_row(K, esn0, self.seed) for esn0 in DESIGN_SNRS]

    def _standard(self, code: str, blocks: int, **settings: Any) -> dict[str, dict[str, Any]]:
        precision = self.effort.standard_precision
        label = _STANDARD_CODES[code] + ("" if precision == "exact" else ", fast decoder")
        fewer = max(blocks // _COSTLIER, min(blocks, 1000))
        return {label: settings | {"code": code, "precision": precision, "blocks": fewer}}

    def _waterfall(self, m: int) -> list[float]:
        """Return the SNRs at which the bound is below 1, but promises enough errors to measure."""
        lowest, snrs = 4 / self.effort.bler_blocks, []
        for snr in np.arange(-5, 5, self.effort.snr_step).tolist():
            bound = RcpCode.construct(_RCP_LENGTH, K, m, snr).bler_bound(snr)
            if bound < lowest:
                break
            snrs += [snr] * (bound < 1)
        return snrs

    def _curves(self, sweeps: dict[str, dict[str, Any]]) -> list[Row]:
        return [
            {"curve": label} | {name: row[name] for name in _KEPT}
            for index, (label, settings) in enumerate(sweeps.items())
            for row in self._sweep(settings, index, len(sweeps))
        ]

    def _sweep(self, settings: dict[str, Any], index: int, sweeps: int) -> list[Row]:
        def show(doing: str, share: float) -> None:
            self.progress((index + share * (doing != "designing")) / sweeps)

        return simulate(k=K, seed=self.seed, workers=self.workers, on_progress=show, **settings)
