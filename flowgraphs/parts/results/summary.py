"""The figures of a link, from the status of those of its blocks that run here."""

import math
import operator
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.impairments import Impairment
from ....blocks.endpoints.timeline import Timeline
from ....blocks.harq.scheme_meta import symbols_by_round
from ...runtime import Graph
from .channel import ChannelFigures
from .code import CodeFigures
from .prediction import Prediction, predicted, require_plain_link
from .roles import Roles, Stage
from .unknown import Unknown, read_figures, required, with_reasons

_SENDER_FIGURES = ("window", "in_flight", "restarts", "resent", "latency_ms")
_FILE_FIGURES = ("bytes", "sha256", "complete", "resumed_at")
_COUNTS = ("blocks", "delivered", "dropped", "undetected", "ended_in_round")
_RATES = ("ebn0_db", "throughput", "goodput", "bler", "payload_mbps", "gap_db", "goodput_gap_db")
_INTERNAL = ("timeline", "outcomes", "cost")
_THEORY = ("outage", "outage_by_round", "normal_approximation", "normal_approximation_by_round")
TIMED = ("timed_throughput", "utilisation", "delay_mean", "delay_p99")


def link_summary(graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
    """Return a link's counts and rates. `unknown` gives the reason for each figure that is None."""
    roles = Roles(graph, status)
    sender, source, sink = (roles[role].report for role in ("sender", "source", "sink"))
    summary = _LinkFigures(roles, status).figures()
    summary |= {name: sender[name] for name in _SENDER_FIGURES if name in sender}
    summary |= {name: end[name] for end in (source, sink) for name in _FILE_FIGURES if name in end}
    summary["reports"] = {name: s.report for name, s in roles.stages.items() if _adds_news(s)}
    summary["total"] = source.get("total")
    summary["malformed"] = sum(link["malformed"] for link in status["links"])
    summary["malformed"] += sum(block["rejected"] for block in status["blocks"].values())
    return with_reasons(summary)


def _adds_news(stage: Stage) -> bool:
    """Say whether a block's report holds anything that is not in the figures already."""
    faults = isinstance(stage.block, Impairment) and any(stage.report.values())
    return bool(stage.report) and (stage.is_users or faults or "remark" in stage.report)


def _block_counts(sender: Mapping[str, Any], sink: Mapping[str, Any]) -> dict[str, Any]:
    """Return how the payload blocks ended, from the receiving side if it is here.

    Only a meter knows of undetected errors, or a file's digest that shows that there were none.
    """
    if sink.keys() >= set(_COUNTS):
        return {key: value for key, value in sink.items() if key not in _INTERNAL}
    if (ended := sink.get("ended_in_round", sender.get("acked_by_round"))) is None:
        return {}
    dropped = 0 if "ended_in_round" in sink else sender["dropped"]
    counts = sum(ended) + dropped, sum(ended), dropped, 0 if sink.get("complete") else None, ended
    return dict(zip(_COUNTS, counts, strict=True))


class _LinkFigures:
    """The figures that combine the counts with what is known of channel and code."""

    def __init__(self, roles: Roles, status: Mapping[str, Any]) -> None:
        self._roles, self._running = roles, bool(status.get("running"))
        self._sender, self._sink = roles["sender"].report, roles["sink"].report
        self._counts = _block_counts(self._sender, self._sink)
        self._channel = ChannelFigures(roles)
        self._code = CodeFigures(roles, *read_figures(self._channel, ["constellation"]).values())
        self._k, self._crc = (self._code.figures.get(name, 0) for name in ("k", "crc"))
        self.seconds = self._sender.get("seconds", status["seconds"])
        self.symbols = self._sent("items") or 0

    def figures(self) -> dict[str, Any]:
        figures = self._channel.figures() | self._counts
        figures |= {"symbols": self.symbols, "seconds": self.seconds, **self._code.figures}
        if not (self._counts and self._k):
            return figures
        figures |= read_figures(self, (*_RATES, "predicted_throughput", "predicted_bler_by_round"))
        if "feedback_bits" in (receiver := self._roles["receiver"].report):
            figures["feedback_bits_per_block"] = receiver["feedback_bits"] / (
                figures["blocks"] or 1
            )
        if not self._running:
            figures |= read_figures(self, _THEORY)
        stage = self._roles["channel"]
        if self._running and figures["channel"] == "varying" and type(stage.block) is AwgnChannel:
            with suppress(Unknown, KeyError):  # its Es/N0 was changed while the link ran
                figures["predicted_now"] = self._prediction(stage.report["esn0_db"]).throughput
        return figures | self._timed()

    def _sent(self, count: str) -> int | None:
        """Return a count at the channel's entrance, or as near to it as is known here."""
        places = [("modulator", "outputs"), ("demodulator", "inputs"), ("channel", "inputs")]
        if any(stage.interferes for stage in self._roles.between("modulator", "channel")):
            places.reverse()  # it may add symbols of its own
        counts = (self._roles[role].traffic(side, count) for role, side in places)
        return next((n for n in counts if n is not None), None)

    @property
    def _round_symbols(self) -> list[int]:
        return symbols_by_round(required(self._code.scheme), self._channel.constellation)

    @cached_property
    def _delivered_per_symbol(self) -> float:
        """Blocks delivered for each symbol. In mid-run, the blocks under way are left out."""
        symbols, counts, sender = float(self.symbols), self._counts, self._sender
        if self._running:
            begun = sender.get("blocks", 0) + sender.get("in_flight", 0)
            symbols *= min(counts["blocks"] / begun, 1) if begun else 1
            with suppress(Unknown):  # where the rounds are fixed, that estimate is not needed
                require_plain_link(self._roles, required(self._code.scheme))
                if not sender.get("resent"):
                    ends = np.cumsum(self._round_symbols).tolist()
                    symbols = sum(map(operator.mul, ends, counts["ended_in_round"]))
                    symbols += ends[-1] * (counts["dropped"] + sender.get("restarts", 0))
        return counts["delivered"] / symbols if symbols else 0.0

    @property
    def throughput(self) -> float:
        return self._k * self._delivered_per_symbol

    @property
    def goodput(self) -> float:
        return (self._k - self._crc) * self._delivered_per_symbol

    @property
    def bler(self) -> float:
        return (self._counts["blocks"] - self._counts["delivered"]) / (self._counts["blocks"] or 1)

    @property
    def payload_mbps(self) -> float:
        return self._counts["delivered"] * (self._k - self._crc) / (self.seconds or math.inf) / 1e6

    @property
    def gap_db(self) -> float:
        return self._channel.gap_db(self.throughput)

    @property
    def goodput_gap_db(self) -> float:
        return self._channel.gap_db(self.goodput)

    @property
    def ebn0_db(self) -> float:
        """The energy that the first round spends on a payload bit, over the noise density."""
        self._channel.require_nothing_inserted()
        esn0_db = self._channel.nominal_esn0_db + self._channel.energy_db("first_energy")
        if "schemes" in self._code.figures:
            raise Unknown("the scheme adapted")
        frames, items = self._sent("first_frames"), self._sent("first_items")
        symbols = items / frames if frames and items else self._round_symbols[0]
        return round(esn0_db + 10 * math.log10(symbols / (self._k - self._crc)), 12)

    @property
    def predicted_throughput(self) -> float | None:
        return self._prediction().throughput

    @property
    def predicted_bler_by_round(self) -> list[float] | None:
        return self._prediction().blers

    def _prediction(self, esn0_db: float | None = None) -> Prediction:
        """Return the scheme's prediction at this Es/N0, or else for the channel that ran."""
        scheme, decoding = required(self._code.scheme), self._code.decoding
        if esn0_db is None:
            esn0_db = self._channel.esn0_db
            if self._channel.model.name != "awgn":
                raise Unknown("predictions are for a channel without fading")
        modulation, decoding = self._channel.constellation, decoding and required(decoding)
        require_plain_link(self._roles, scheme)
        found = predicted(scheme, modulation, esn0_db, decoding)
        required(found.throughput, "the scheme has no prediction for this decoder and Es/N0")
        return found

    @property
    def outage(self) -> float:
        return required(self.outage_by_round[-1], "it is too rare to be measured")

    @cached_property
    def outage_by_round(self) -> list[float | None]:
        return self._channel.outage_by_round(self._k - self._crc, self._fixed_rounds)

    @property
    def normal_approximation(self) -> float:
        return self.normal_approximation_by_round[-1]

    @cached_property
    def normal_approximation_by_round(self) -> list[float]:
        channel, totals = self._channel, np.cumsum(self._fixed_rounds).tolist()
        if channel.model.name != "awgn":
            raise Unknown("the normal approximation is for a channel without fading")
        approximation = channel.constellation.normal_approximation
        return [approximation(channel.esn0_db, self._k - self._crc, n) for n in totals]

    @property
    def _fixed_rounds(self) -> list[int]:
        """The symbols of each round, if the frames had just those, and all had energy 1."""
        symbols, frames = self._round_symbols, self._sent("first_frames") or 0
        if (
            self._channel.energy_db("energy")
            or (self._sent("first_items") or 0) != frames * symbols[0]
        ):
            raise Unknown("the frames sent had other lengths or energies than the scheme's")
        return symbols[: getattr(self._roles["sender"].block, "rounds", None)]

    def _timed(self) -> dict[str, Any]:
        if not (record := self._sink.get("timeline")):
            return {}
        timing = Timeline.restored(record).finished()
        round_trip, processes, _, deadline = (*record["settings"], 0)[:4]
        blocks, periods = self._counts["blocks"], timing.periods or math.inf
        undelivered = Unknown("no block was delivered")
        figures = {
            "timed_throughput": self._k * self._counts["delivered"] / periods,
            "utilisation": timing.busy / periods,
            "delay_mean": timing.delay_mean or undelivered,
            "delay_p99": timing.delay_p99 or undelivered,
        }
        settings = {"round_trip": round_trip, "processes": processes or timing.processes}
        if deadline:
            settings["deadline"] = deadline
            figures["missed_deadline"] = (blocks - timing.in_time) / (blocks or 1)
        if timing.periods and (timing.busy == self.symbols or self._running):
            return settings | figures
        reason = Unknown("the frames sent were not just the scheme's rounds")
        return settings | dict.fromkeys(figures, reason)
