"""The figures of a link, from the status of those of its blocks that run here."""

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any

from ....blocks.channel.awgn import AwgnChannel
from ....blocks.channel.impairments import Impairment
from ....blocks.endpoints.timeline import Timeline
from ....blocks.harq.scheme_meta import symbols_by_round
from ...runtime import Graph
from .channel import ChannelFigures
from .code import CodeFigures
from .prediction import Prediction, predicted, require_plain_link
from .roles import Roles, Stage
from .unknown import Unknown, attempt, named, required, with_reasons

_SENDER_FIGURES = ("window", "in_flight", "restarts", "resent", "latency_ms")
_FILE_FIGURES = ("bytes", "sha256", "complete", "resumed_at")
_COUNTS = ("blocks", "delivered", "dropped", "undetected", "ended_in_round")
_PREDICTED = ("predicted_throughput", "predicted_bler_by_round")
_INTERNAL = ("timeline", "outcomes", "cost")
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
    return named(_COUNTS, counts)


def _last_and_all(by_round: Callable[[], list[Any]]) -> tuple[Any, list[Any]]:
    values = by_round()
    return Unknown("it is too rare to be measured") if values[-1] is None else values[-1], values


class _LinkFigures:
    """The figures that combine the counts with what is known of channel and code."""

    def __init__(self, roles: Roles, status: Mapping[str, Any]) -> None:
        self._roles, self._running = roles, bool(status.get("running"))
        self._sender, self._sink = roles["sender"].report, roles["sink"].report
        self._counts, self._channel = _block_counts(self._sender, self._sink), ChannelFigures(roles)
        self._code = CodeFigures(roles, attempt(self._channel.modulation))
        self._k = self._code.figures.get("k", 0)
        self._payload_bits = self._k - self._code.figures.get("crc", 0)
        self._seconds = self._sender.get("seconds", status["seconds"])
        self._symbols = self._sent("items") or 0

    def figures(self) -> dict[str, Any]:
        figures = self._channel.figures() | self._counts
        figures |= {"symbols": self._symbols, "seconds": self._seconds, **self._code.figures}
        if not (self._counts and self._k):
            return figures
        figures |= self._rates() | named(_PREDICTED, attempt(self._prediction)) | self._timed()
        if (bits := self._roles["receiver"].report.get("feedback_bits")) is not None:
            figures["feedback_bits_per_block"] = bits / (figures["blocks"] or 1)
        if not self._running:
            for name, by_round in ("outage", self._outage), ("normal_approximation", self._normal):
                figures |= named((name, f"{name}_by_round"), attempt(_last_and_all, by_round))
        elif figures["channel"] == "varying" and type(self._roles["channel"].block) is AwgnChannel:
            with suppress(Unknown, KeyError):  # its Es/N0 was changed while the link ran
                present_db = self._roles["channel"].report["esn0_db"]
                figures["predicted_now"] = self._prediction(present_db).throughput
        return figures

    def _sent(self, count: str) -> int | None:
        """Return a count at the channel's entrance, or as near to it as is known here."""
        places = [("modulator", "outputs"), ("demodulator", "inputs"), ("channel", "inputs")]
        if any(stage.interferes for stage in self._roles.between("modulator", "channel")):
            places.reverse()  # it may add symbols of its own
        counts = (self._roles[role].traffic(side, count) for role, side in places)
        return next((n for n in counts if n is not None), None)

    def _round_symbols(self) -> list[int]:
        return symbols_by_round(required(self._code.scheme), self._channel.modulation())

    def _settled_symbols(self) -> float:
        """Return the symbols of the blocks that have ended. The others could not yet deliver."""
        counts, sender = self._counts, self._sender
        with suppress(Unknown):
            require_plain_link(self._roles, required(self._code.scheme))
            if not sender.get("resent"):
                ends = list(accumulate(self._round_symbols()))
                failed = counts["dropped"] + sender.get("restarts", 0)
                return sum(map(operator.mul, ends, counts["ended_in_round"])) + ends[-1] * failed
        begun = sender.get("blocks", 0) + sender.get("in_flight", 0)
        return self._symbols * (min(counts["blocks"] / begun, 1) if begun else 1)

    def _rates(self) -> dict[str, Any]:
        blocks, delivered = self._counts["blocks"], self._counts["delivered"]
        symbols = (self._settled_symbols() if self._running else self._symbols) or math.inf
        throughput, goodput = (n * (delivered / symbols) for n in (self._k, self._payload_bits))
        return {
            "ebn0_db": attempt(self._ebn0_db),
            "throughput": throughput,
            "goodput": goodput,
            "bler": (blocks - delivered) / (blocks or 1),
            "payload_mbps": delivered * self._payload_bits / (self._seconds or math.inf) / 1e6,
            "gap_db": attempt(self._channel.gap_db, throughput),
            "goodput_gap_db": attempt(self._channel.gap_db, goodput),
        }

    def _ebn0_db(self) -> float:
        """Return the energy that round 0 spends on a payload bit, over the noise density."""
        self._channel.require_nothing_inserted()
        if "schemes" in self._code.figures:
            raise Unknown("the scheme adapted")
        frames, items = self._sent("first_frames"), self._sent("first_items")
        symbols = items / frames if frames and items else self._round_symbols()[0]
        esn0_db = self._channel.esn0_db("first_energy")
        return round(esn0_db + 10 * math.log10(symbols / self._payload_bits), 12)

    def _prediction(self, esn0_db: float | None = None) -> Prediction:
        """Return the scheme's prediction at this Es/N0, or else for the channel that ran."""
        scheme, decoding = required(self._code.scheme), self._code.decoding
        channel = None
        if esn0_db is None:
            esn0_db, channel = self._channel.esn0_db(), self._channel.coding_channel()
            if channel.fades and scheme.channel != channel.describe():
                raise Unknown(f"the scheme was not designed for --channel {channel.model.name}")
        modulation, decoding = self._channel.modulation(), decoding and required(decoding)
        require_plain_link(self._roles, scheme)
        found = predicted(scheme, modulation, esn0_db, decoding, channel)
        required(found.throughput, "the scheme has no prediction for this decoder and Es/N0")
        return found

    def _outage(self) -> list[Any]:
        channel, rounds = self._channel.coding_channel(), self._fixed_rounds()
        return channel.outage_by_round(self._channel.esn0_db(), self._payload_bits, rounds)

    def _normal(self) -> list[float]:
        """Return the normal approximation of the BLER after each round."""
        if self._channel.model().name != "awgn":
            raise Unknown("the normal approximation is for a channel without fading")
        bler, esn0_db = self._channel.modulation().normal_approximation, self._channel.esn0_db()
        return [bler(esn0_db, self._payload_bits, n) for n in accumulate(self._fixed_rounds())]

    def _fixed_rounds(self) -> list[int]:
        """Return the symbols of each round, if the frames had just those, all of energy 1."""
        symbols = self._round_symbols()
        frames, items = (self._sent(count) or 0 for count in ("first_frames", "first_items"))
        if self._channel.energy_db() or items != frames * symbols[0]:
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
        if timing.periods and (timing.busy == self._symbols or self._running):
            return settings | figures
        reason = Unknown("the frames sent were not just the scheme's rounds")
        return settings | dict.fromkeys(figures, reason)
