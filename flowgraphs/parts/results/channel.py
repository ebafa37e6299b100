"""What a summary may say of the channel: only what its blocks saw, or else are set to do."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.fading import FadingChannel
from ....blocks.function import ignores_esn0
from ....blocks.modem.channel_log import merged
from ....blocks.modem.modulation import Modulation, modulation_in
from ....blocks.modem.modulator import ModulatorBase
from .roles import Roles, Stage, Unknown

STEADY = ("awgn", "rayleigh")
OF_CAPACITY = ("capacity", "bicm_capacity", "gap_db", "goodput_gap_db", "predicted_throughput")
_MODELS: dict[type, str] = {AwgnChannel: "awgn", FadingChannel: "rayleigh"}
_UNIT_ENERGY_DB = 0.15  # measured on a few batches, an energy this near to 1 is taken for it


@dataclass
class Channel:
    """`kind` is "awgn" or "rayleigh" at one Es/N0, or "varying"."""

    esn0_db: float | None = None
    modulation: Modulation | None = None
    kind: str | None = None
    capacity: float | None = None
    bicm_capacity: float | None = None
    more: dict[str, Any] = field(default_factory=dict)

    def gap_db(self, rate: float) -> float | None:
        if self.kind not in STEADY or self.modulation is None or self.esn0_db is None:
            return None
        return self.modulation.gap_db(self.esn0_db, rate, self.kind)

    def figures(self) -> dict[str, Any]:
        return {
            "esn0_db": self.esn0_db,
            "modulation": self.modulation and self.modulation.name,
            "channel": self.kind,
            "capacity": self.capacity,
            "bicm_capacity": self.bicm_capacity,
            **self.more,
        }


def channel_of(roles: Roles, unknown: Unknown) -> Channel:
    path, modulator = roles.between("modulator", "demodulator"), roles["modulator"]
    seen = _last_seen(roles, path) or _planned(roles, path)
    channel = Channel(
        seen.get("esn0_db"),
        modulation_in(seen),
        seen.get("channel"),
        seen.get("capacity"),
        seen.get("bicm_capacity"),
    )
    if channel.esn0_db is None and seen.get("esn0_range_db"):
        channel.more["esn0_range_db"] = seen["esn0_range_db"]
    if (estimate := roles["demodulator"].report.get("estimated_esn0_db")) is not None:
        channel.more["estimated_esn0_db"] = estimate
    if roles["channel"].is_foreign:
        _users_channel(channel, roles["channel"], unknown)
    inserted = [stage for stage in path if stage.interferes and stage != roles["channel"]]
    if inserted:
        unknown.because(f"{inserted[0]} changes the samples", "ebn0_db", "channel", *OF_CAPACITY)
        channel.kind = channel.capacity = channel.bicm_capacity = None
    _allow_for_energy(channel, seen.get("energy"), inserted, unknown)

    if modulator.is_foreign and seen.get("energy") != 1.0:
        unknown.because(f"{modulator} is not a known modulation", "modulation", *OF_CAPACITY)
        channel.modulation = channel.bicm_capacity = None
        channel.capacity = None if channel.kind else channel.capacity  # a channel may state its own
    elif channel.modulation is None and len(offered := _offered(modulator)) == 1:
        channel.modulation = offered[0]
    if channel.modulation is None:
        unknown.because("no one modulation is known to have been used", "modulation")
    elif channel.kind in STEADY and channel.esn0_db is not None:
        channel.capacity = channel.modulation.capacity(channel.esn0_db, channel.kind)
        channel.bicm_capacity = channel.modulation.bicm_capacity(channel.esn0_db, channel.kind)

    if channel.kind == "varying":
        unknown.because("the channel varied", "esn0_db", *OF_CAPACITY)
    elif channel.kind is None:
        reason = "no channel says that its noise is Gaussian"
        unknown.because(reason, "channel", *OF_CAPACITY)
        unknown.because("no channel states an Es/N0", "esn0_db")
    elif channel.modulation is None:
        unknown.because(unknown["modulation"], *OF_CAPACITY)
    return channel


def merge_demodulator_reports(reports: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The demodulator's report for a run that was made in several parts."""
    return {"seen": merged([report.get("seen", {}) for report in reports])}


def _last_seen(roles: Roles, path: list[Stage]) -> Mapping[str, Any]:
    """The demodulator knows of every channel before it. Without it, the last channel knows best."""
    for stage in (roles["demodulator"], *_in_order(_channels(path), roles)[-1:]):
        if isinstance(seen := stage.report.get("seen"), dict) and seen:
            return seen
    return {}


def _planned(roles: Roles, path: list[Stage]) -> dict[str, Any]:
    offered, channel = _offered(roles["modulator"]), roles["channel"]
    planned: dict[str, Any] = {**offered[0].describe()} if len(offered) == 1 else {}
    if _channels(path) == [channel] and type(channel.block) in _MODELS and planned:
        planned |= {"esn0_db": _setting(channel), "channel": _MODELS[type(channel.block)]}
    return planned


def _channels(path: list[Stage]) -> list[Stage]:
    return [stage for stage in path if isinstance(stage.block, AwgnChannel)]


def _in_order(stages: list[Stage], roles: Roles) -> list[Stage]:
    return sorted(stages, key=lambda stage: len(roles.upstream_of(stage)))


def _offered(modulator: Stage) -> list[Modulation]:
    block = modulator.block
    ours = isinstance(block, ModulatorBase) and not modulator.is_foreign
    return block.modulations() if ours else []  # type: ignore[union-attr]


def _setting(stage: Stage) -> float | None:
    esn0_db = getattr(stage.block, "esn0_db", None)
    return float(esn0_db) if isinstance(esn0_db, int | float) else None


def _users_channel(channel: Channel, stage: Stage, unknown: Unknown) -> None:
    """We believe the Es/N0 that it states or is set to, unless it cannot have applied it."""
    if not stage.interferes or ignores_esn0(stage.block):
        channel.esn0_db = channel.kind = None
    elif channel.esn0_db is None and "esn0_range_db" not in channel.more:
        channel.esn0_db = _setting(stage)
    if channel.esn0_db is None and "esn0_range_db" not in channel.more:
        reason = f"{stage} does not apply the Es/N0 that is set, and states none"
        unknown.because(reason, "esn0_db", "ebn0_db", "channel", *OF_CAPACITY)


def _allow_for_energy(
    channel: Channel, energy: float | None, inserted: list[Stage], unknown: Unknown
) -> None:
    """Our channels scale their noise for symbols of energy 1."""
    excess_db = 0.0 if energy is None else 10 * math.log10(max(energy, 1e-30))
    if abs(excess_db) <= _UNIT_ENERGY_DB:
        return
    channel.more.pop("esn0_range_db", None)
    if inserted:  # what it added may be signal or noise
        unknown.because(f"{inserted[0]} changes the samples", "esn0_db")
    derived = channel.esn0_db is not None and not inserted
    channel.esn0_db = round((channel.esn0_db or 0.0) + excess_db, 2) if derived else None
