"""What a summary says of the channel: only what the link's blocks saw of it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.coding_channel import CodingChannel
from ....blocks.channel.model import BUILT_IN_MODELS, ChannelModel, find_channel_model
from ....blocks.function import ignores_esn0
from ....blocks.modem.channel_log import merged
from ....blocks.modem.modulation import Modulation, modulation_in
from .roles import Roles
from .unknown import Unknown, attempt, required


class ChannelFigures:
    """The figures of the way from the modulator to the demodulator. Each may raise `Unknown`."""

    def __init__(self, roles: Roles) -> None:
        self._roles, self._stage = roles, roles["channel"]
        path = roles.between("modulator", "demodulator")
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
        figures: dict[str, Any] = {"esn0_db": attempt(self.esn0_db), "channel": attempt(self._name)}
        figures["channel_options"] = attempt(lambda: self.model().settings())
        figures["modulation"] = attempt(lambda: self.modulation().name)
        figures |= {name: attempt(self._capacity, name) for name in ("capacity", "bicm_capacity")}
        if (ends := self._seen.get("esn0_range_db")) and ends[0] < ends[1]:
            figures["esn0_range_db"] = attempt(lambda: [end + self.energy_db() for end in ends])
        if "estimated_esn0_db" in (report := self._roles["demodulator"].report):
            figures["estimated_esn0_db"] = report["estimated_esn0_db"]
        return figures

    def esn0_db(self, energy: str = "energy") -> float:
        """Return the Es/N0 at the mean energy of all symbols, or with "first_energy" of round 0's.

        A user's channel is trusted to apply its parameter `esn0_db`.
        """
        stage, level, ends = self._stage, self._seen.get("esn0_db"), self._seen.get("esn0_range_db")
        if stage.is_users:
            level = level if ends else getattr(stage.block, "esn0_db", None)
            is_stated = ends or isinstance(level, int | float)
            if not (is_stated and stage.interferes) or ignores_esn0(stage.block):
                raise Unknown(f"{stage} does not apply the Es/N0 that is set, and states none")
        reason = "the channel varied" if ends else "no channel states an Es/N0"
        level, offset_db = required(level, reason), self.energy_db(energy)
        return round(level + offset_db, 9) if offset_db else float(level)

    def energy_db(self, key: str = "energy") -> float:
        """Return a mean energy in dB, or 0 if it is within three standard errors of that."""
        if self._unmeasured:
            raise Unknown(f"only a built-in channel measures the energy of {self._unmeasured[0]}")
        energy = self._seen.get(key)
        if energy is None or (energy - 1) ** 2 * self._seen["symbols"] < 9:
            return 0.0
        self.require_nothing_inserted()  # what such a block adds may be signal or noise
        return round(10 * math.log10(max(energy, 1e-30)), 3)

    def require_nothing_inserted(self) -> None:
        if self._inserted:
            raise Unknown(f"{self._inserted[0]} changes the samples")

    def modulation(self) -> Modulation:
        """Return the one modulation whose points were sent."""
        stage = self._roles["modulator"]
        found = None if self._unmeasured else modulation_in(self._seen)
        if stage.is_users:
            return required(found, f"{stage} is not a known modulation")
        offered = None if getattr(stage.block, "others", None) else modulation_in(stage.report)
        return required(found or offered, "no one modulation is known to have been used")

    def _name(self) -> str:
        self.require_nothing_inserted()
        text = required(self._seen.get("channel"), "no channel says that its noise is Gaussian")
        return text.partition(" ")[0]

    def model(self) -> ChannelModel:
        """Return the model that held throughout, at one Es/N0. A message loads no user's code."""
        name, block = self._name(), self._stage.block
        if isinstance(block, AwgnChannel) and str(block.channel_model()) == self._seen["channel"]:
            return block.channel_model()
        if name in BUILT_IN_MODELS:
            with suppress(ValueError):
                return find_channel_model(name, self._seen["channel"].removeprefix(name))
        raise Unknown("the channel varied" if name == "varying" else "its model is not known here")

    def _capacity(self, name: str) -> float:
        """Return the model's capacity, or else the one that was measured or that was stated."""
        try:
            return getattr(self.modulation(), name)(self.esn0_db(), self.model())
        except Unknown:
            self.require_nothing_inserted()
            if self._seen.get(name) is None or (self._seen["channel"] and self.energy_db()):
                raise
            return self._seen[name]

    def coding_channel(self) -> CodingChannel:
        """Return the modulation, the model, and the round trip that the model met."""
        model, round_trip = self.model(), getattr(self._stage.block, "round_trip", 0)
        if not (model.independent_rounds or self._stage.status):
            raise Unknown("only the channel knows when the rounds were sent")
        return CodingChannel(self.modulation(), model, round_trip)

    def gap_db(self, rate: float) -> float:
        """Return the Es/N0 in use, less the one at which the capacity is `rate`."""
        gap_db = self.modulation().gap_db(self.esn0_db(), rate, self.model())
        return required(gap_db, "no Es/N0 has this rate as its capacity")


def merge_demodulator_reports(reports: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the demodulator's report for a run that was made in several parts."""
    return {"seen": reduce(merged, [report.get("seen", {}) for report in ({}, *reports)])}
