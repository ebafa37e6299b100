"""The figures of a link, from the status of those of its blocks that run here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.impairments import Impairment
from ....blocks.endpoints.timeline import Timeline
from ....blocks.harq.scheme_meta import symbols_by_round
from ...runtime import Graph
from .channel import Channel, channel_of
from .code import Coding, coding_of
from .prediction import Prediction, obstacle, predicted
from .roles import Roles, Stage, Unknown

_SENDER_FIGURES = ("window", "in_flight", "restarts", "resent", "latency_ms")
_FILE_FIGURES = ("bytes", "sha256", "complete", "resumed_at")
_INTERNAL = ("timeline", "outcomes")
TIMED = ("timed_throughput", "utilisation", "delay_mean", "delay_p99")


@dataclass
class Counts:
    """Only a meter knows of undetected errors, or a file's digest that shows there were none."""

    blocks: int
    delivered: int
    dropped: int
    undetected: int | None
    ended_in_round: list[int]
    more: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, sender: Mapping[str, Any], sink: Mapping[str, Any]) -> "Counts | None":
        """From the receiving side if it is here, else from the sender."""
        names = ("blocks", "delivered", "dropped", "undetected", "ended_in_round")
        if all(name in sink for name in names):
            more = {key: value for key, value in sink.items() if key not in (*names, *_INTERNAL)}
            return cls(**{name: sink[name] for name in names}, more=more)
        if "ended_in_round" in sink:
            ended, dropped = sink["ended_in_round"], 0
        elif "acked_by_round" in sender:
            ended, dropped = sender["acked_by_round"], sender["dropped"]
        else:
            return None
        undetected = 0 if sink.get("complete") else None
        return cls(sum(ended) + dropped, sum(ended), dropped, undetected, ended)

    def figures(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "more"} | self.more


def link_summary(graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
    """Counts and rates. `unknown` says why each figure that is None cannot be known."""
    return _Summary(Roles(graph, status), status).figures()


def _adds_news(stage: Stage) -> bool:
    """The reports of our other blocks are in the figures already."""
    faults = isinstance(stage.block, Impairment) and any(stage.report.values())
    return bool(stage.report) and (stage.is_foreign or faults or "remark" in stage.report)


class _Summary:
    def __init__(self, roles: Roles, status: Mapping[str, Any]) -> None:
        self._roles, self._status, self._unknown = roles, status, Unknown()
        self._sender, self._sink = roles["sender"].report, roles["sink"].report
        self._channel: Channel = channel_of(roles, self._unknown)
        self._coding: Coding = coding_of(roles, self._channel.modulation, self._unknown)
        self._counts = Counts.of(self._sender, self._sink)
        self._running = bool(status.get("running"))
        self._seconds = self._sender.get("seconds", status["seconds"])

    def figures(self) -> dict[str, Any]:
        roles, source, sender = self._roles, self._roles["source"].report, self._sender
        summary = self._channel.figures() | (self._counts.figures() if self._counts else {})
        summary |= {"symbols": self._symbols(), "seconds": self._seconds, **self._coding.figures}
        if self._counts and "k" in summary:
            summary |= self._rates(self._counts) | self._predictions() | self._timed(self._counts)
        summary |= {name: sender[name] for name in _SENDER_FIGURES if name in sender}
        summary |= {n: end[n] for end in (source, self._sink) for n in _FILE_FIGURES if n in end}
        stages = roles.stages.values()
        summary["reports"] = {stage.name: stage.report for stage in stages if _adds_news(stage)}
        summary["total"] = source.get("total")
        summary["malformed"] = sum(link["malformed"] for link in self._status["links"]) + sum(
            block["rejected"] for block in self._status["blocks"].values()
        )
        blank = {name for name, value in summary.items() if value is None}
        summary["unknown"] = {name: why for name, why in self._unknown.items() if name in blank}
        return summary

    def _sent(self, count: str) -> int | None:
        """A count at the channel's entrance, or as near to it as is known here."""
        roles = self._roles
        places = [("modulator", "outputs"), ("demodulator", "inputs"), ("channel", "inputs")]
        if any(stage.interferes for stage in roles.between("modulator", "channel")):
            places.reverse()  # it may add symbols of its own
        counts = (roles[role].traffic(side, count) for role, side in places)
        return next((n for n in counts if n is not None), None)

    def _symbols(self) -> int:
        return self._sent("items") or 0

    def _symbols_by_end_of_round(self) -> list[int] | None:
        scheme, modulation = self._coding.scheme, self._channel.modulation
        if scheme is None or modulation is None:
            return None
        return list(accumulate(symbols_by_round(scheme, modulation)))

    def _settled_symbols(self, counts: Counts) -> int:
        """In mid-run, those of the blocks that have ended: the others could not yet deliver."""
        lengths = self._symbols_by_end_of_round()
        if not self._running:
            return self._symbols()
        if not lengths or self._sender.get("resent") or self._obstacle():
            begun = self._sender.get("blocks", 0) + self._sender.get("in_flight", 0)
            return round(self._symbols() * (min(counts.blocks / begun, 1) if begun else 1))
        ended = sum(n * count for n, count in zip(lengths, counts.ended_in_round, strict=False))
        return ended + lengths[-1] * (counts.dropped + self._sender.get("restarts", 0))

    def _rates(self, counts: Counts) -> dict[str, Any]:
        k, symbols = self._coding.figures["k"], self._settled_symbols(counts)
        payload_bits, seconds = k - self._coding.figures["crc"], self._seconds
        per_symbol = counts.delivered / symbols if symbols else 0.0
        throughput, goodput = k * per_symbol, payload_bits * per_symbol
        rates = {
            "ebn0_db": self._ebn0_db(payload_bits),
            "throughput": throughput,
            "goodput": goodput,
            "bler": (counts.blocks - counts.delivered) / counts.blocks if counts.blocks else 0.0,
            "payload_mbps": counts.delivered * payload_bits / seconds / 1e6 if seconds else 0.0,
            "gap_db": self._channel.gap_db(throughput),
            "goodput_gap_db": self._channel.gap_db(goodput),
        }
        self._unknown.because("no Es/N0 has this rate as its capacity", "gap_db", "goodput_gap_db")
        return rates

    def _ebn0_db(self, payload_bits: int) -> float | None:
        """For the energy of the first round, whose symbols were counted."""
        if self._channel.esn0_db is None:
            self._unknown.because(self._unknown.get("esn0_db", "the Es/N0 varied"), "ebn0_db")
        frames, items = self._sent("first_frames"), self._sent("first_items")
        planned = self._symbols_by_end_of_round()
        symbols = items / frames if frames and items else planned and planned[0]
        if not symbols:
            self._unknown.because("no first round was seen", "ebn0_db")
        if "ebn0_db" in self._unknown or self._channel.esn0_db is None or not symbols:
            return None
        return round(self._channel.esn0_db + 10 * math.log10(symbols / payload_bits), 12)

    def _obstacle(self) -> str | None:
        return obstacle(self._roles, self._coding.scheme) if self._coding.scheme else None

    def _predictions(self) -> dict[str, Any]:
        channel, scheme, name = self._channel, self._coding.scheme, "predicted_throughput"
        if reason := self._obstacle():
            self._unknown.because(reason, name)
        if channel.kind == "rayleigh":
            self._unknown.because("predictions are for a channel without fading", name)
        found, now = Prediction(), {}
        if scheme and channel.modulation and not reason and not self._roles["decoder"].is_foreign:
            arguments, setting = (scheme, channel.modulation), self._roles["channel"]
            if channel.kind == "awgn" and channel.esn0_db is not None:
                found = predicted(*arguments, channel.esn0_db, self._coding.decoding)
            retuned = channel.kind == "varying" and type(setting.block) is AwgnChannel
            if self._running and retuned and setting.report:
                present = predicted(*arguments, setting.report["esn0_db"], self._coding.decoding)
                now = {"predicted_now": present.throughput}
        self._unknown.because("the scheme has no prediction for this decoder and Es/N0", name)
        blers = found.blers if found.throughput else None
        return {name: found.throughput, "predicted_bler_by_round": blers, **now}

    def _timed(self, counts: Counts) -> dict[str, Any]:
        if not (record := self._sink.get("timeline")):
            return {}
        timing, (round_trip, processes, _) = (
            Timeline.restored(record).finished(),
            record["settings"],
        )
        settings = {"round_trip": round_trip, "processes": processes or timing.processes}
        if not timing.periods or (timing.busy != self._symbols() and not self._running):
            self._unknown.because("the frames sent were not just the scheme's rounds", *TIMED)
            return settings | dict.fromkeys(TIMED)
        self._unknown.because("no block was delivered", "delay_mean", "delay_p99")
        return settings | {
            "timed_throughput": self._coding.figures["k"] * counts.delivered / timing.periods,
            "utilisation": timing.busy / timing.periods,
            "delay_mean": timing.delay_mean,
            "delay_p99": timing.delay_p99,
        }
