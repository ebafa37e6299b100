"""What a summary says of the channel: only what the link's blocks saw of it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.coding_channel import CodingChannel
from ....blocks.channel.model import BUILT_IN_MODELS, ChannelModel, find_channel_model
from ....blocks.function import ignores_esn0
from ....blocks.modem.channel_log import merged
from ....blocks.modem.modulation import Modulation, modulation_in
from .roles import Roles
from .unknown import Unknown, read_figures, required

_FIGURES = ("esn0_db", "modulation", "channel", "channel_options", "capacity", "bicm_capacity")


class ChannelFigures:
    """The figures of the way from the modulator to the demodulator."""

    def __init__(self, roles: Roles) -> None:
        self._roles, self._stage, path = (
            roles,
            roles["channel"],
            roles.between("modulator", "demodulator"),
        )
        ours = [stage for stage in path if isinstance(stage.block, AwgnChannel)]
        # The demodulator knows of every channel before it. Without it, the last channel knows best.
        records = (stage.report.get("seen") for stage in (roles["demodulator"], *ours[-1:]))
        self._seen = next((seen for seen in records if seen and isinstance(seen, dict)), {})
        self._inserted = [s for s in path if s.interferes and s.name != self._stage.name]
        # Only our channels measure what they are sent.
        senders = (roles["modulator"], *roles.between("modulator", "channel"))
        self._unmeasured = [] if ours else [stage for stage in senders if stage.interferes]

    def figures(self) -> dict[str, Any]:
        """Return the channel's figures by name."""
        figures = read_figures(self, _FIGURES)
        if self._seen.get("esn0_range_db") and self._seen["esn0_db"] is None:
            figures |= read_figures(self, ["esn0_range_db"])
        demodulator = self._roles["demodulator"].report
        return figures | {
            key: demodulator[key] for key in demodulator.keys() & {"estimated_esn0_db"}
        }

    @property
    def esn0_db(self) -> float:
        return self.nominal_esn0_db + self.energy_db("energy")

    @property
    def esn0_range_db(self) -> list[float]:
        return [end + self.energy_db("energy") for end in self._seen["esn0_range_db"]]

    @property
    def nominal_esn0_db(self) -> float:
        """The Es/N0 of symbols of energy 1. A user's channel is trusted to apply its setting."""
        stage, seen = self._stage, self._seen
        if stage.is_users and not seen.get("esn0_range_db"):
            seen = {"esn0_db": getattr(stage.block, "esn0_db", None)}
        applies = not stage.is_users or (stage.interferes and not ignores_esn0(stage.block))
        if applies and isinstance(seen.get("esn0_db"), int | float):
            return float(seen["esn0_db"])
        if applies and seen.get("esn0_range_db"):
            raise Unknown("the channel varied")
        if stage.is_users:
            raise Unknown(f"{stage} does not apply the Es/N0 that is set, and states none")
        raise Unknown("no channel states an Es/N0")

    def energy_db(self, key: str) -> float:
        """Return the mean "energy" or "first_energy" in dB: 0 if it is within chance of that."""
        if self._unmeasured:
            raise Unknown(f"only a built-in channel measures the energy of {self._unmeasured[0]}")
        energy = self._seen.get(key)
        if energy is None or abs(energy - 1) ** 2 * self._seen["symbols"] < 9:
            return 0.0
        self.require_nothing_inserted()  # what such a block adds may be signal or noise
        return round(10 * math.log10(max(energy, 1e-30)), 3)

    def require_nothing_inserted(self) -> None:
        if self._inserted:
            raise Unknown(f"{self._inserted[0]} changes the samples")

    @cached_property
    def constellation(self) -> Modulation:
        """The one modulation whose points were sent."""
        stage = self._roles["modulator"]
        found = None if self._unmeasured else modulation_in(self._seen)
        if not (found or stage.is_users or getattr(stage.block, "others", None)):
            found = modulation_in(stage.report)
        if found is None and stage.is_users:
            raise Unknown(f"{stage} is not a known modulation")
        return required(found, "no one modulation is known to have been used")

    @property
    def modulation(self) -> str:
        return self.constellation.name

    @property
    def channel(self) -> str:
        self.require_nothing_inserted()
        text = required(self._seen.get("channel"), "no channel says that its noise is Gaussian")
        return text.partition(" ")[0]

    @cached_property
    def model(self) -> ChannelModel:
        """The channel model, if it held at one Es/N0 throughout. A message loads no user's code."""
        name, block = self.channel, self._stage.block
        if isinstance(block, AwgnChannel) and str(block.channel_model()) == self._seen["channel"]:
            return block.channel_model()
        if name in BUILT_IN_MODELS:
            with suppress(ValueError):
                return find_channel_model(name, self._seen["channel"].removeprefix(name))
        raise Unknown("the channel varied" if name == "varying" else "its model is not known here")

    @property
    def channel_options(self) -> dict[str, Any]:
        return self.model.settings()

    @property
    def capacity(self) -> float:
        return self._capacity("capacity")

    @property
    def bicm_capacity(self) -> float:
        return self._capacity("bicm_capacity")

    def _capacity(self, name: str) -> float:
        """Return the model's capacity, or else the one that was measured or that was stated."""
        try:
            return getattr(self.constellation, name)(self.esn0_db, self.model)
        except Unknown:
            self.require_nothing_inserted()
            if self._seen.get(name) is None or (self._seen["channel"] and self.energy_db("energy")):
                raise
            return self._seen[name]

    def outage_by_round(self, bits: int, symbols: list[int]) -> list[float | None]:
        """Return the share of blocks whose rounds of so many `symbols` carry fewer than `bits`."""
        round_trip = getattr(self._stage.block, "round_trip", None)
        if not self.model.independent_rounds:
            required(
                round_trip if self._stage.status else None, "only the channel knows the timing"
            )
        channel = CodingChannel(self.constellation, self.model, round_trip or 0)
        return channel.outage_by_round(self.esn0_db, bits, symbols)

    def gap_db(self, rate: float) -> float:
        """Return the Es/N0 in use, less the one at which the capacity is `rate`."""
        gap_db = self.constellation.gap_db(self.esn0_db, rate, self.model)
        return required(gap_db, "no Es/N0 has this rate as its capacity")


def merge_demodulator_reports(reports: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the demodulator's report for a run that was made in several parts."""
    return {"seen": reduce(merged, (report.get("seen", {}) for report in reports), {})}
