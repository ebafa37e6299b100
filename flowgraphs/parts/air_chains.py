"""The air link's transmitter and receiver, as chains of blocks, and their settings."""

from typing import Any, ClassVar

from ...blocks.air.single_carrier.burst import MOST_UNITS, UNIT, capacity
from ...blocks.air.single_carrier.detector import Detector
from ...blocks.air.single_carrier.equaliser import Equaliser
from ...blocks.air.single_carrier.shaper import PulseShaper
from ...blocks.air.single_carrier.synchroniser import Synchroniser
from ...blocks.coding.scheme import Scheme
from ...blocks.contract.block import Block
from ...blocks.contract.parameters import param
from ...blocks.harq.scheme_meta import symbols_by_round
from ..runtime import Graph
from .settings import LinkSettings

BACK = "back_"  # begins the names of the blocks on the way back

_MOST_WINDOW = 4096  # the answer to a poll has a bit for each block, and must fit a header
_WINDOW_SYMBOLS = 1 << 22  # fits the framer's queue, so that no note waits behind frames
_BURST_SAMPLES = 1 << 21
_BURST_SECONDS = 4.0
_POLL_SECONDS = 0.1


class AirSettings(LinkSettings, group="The air link"):
    """A scheme, and how to put it on the air."""

    usual_batch: ClassVar[int] = 256

    window: int | None = param(
        None, "blocks in flight; 1 is stop-and-wait", minimum=1, maximum=_MOST_WINDOW
    )
    burst: int | None = param(
        None,
        "symbols in a full burst [default: 65536, or 4 seconds]",
        minimum=4 * UNIT,
        maximum=UNIT * MOST_UNITS,
    )

    def make_scheme(self) -> Scheme:
        if self.fading or self.trace or str(self.make_channel_model()) != "awgn":
            raise ValueError("fading and traces belong to the ideal link, not to the air link")
        scheme = super().make_scheme()
        longest = max(symbols_by_round(scheme, self.make_modulation()))
        if longest > capacity(MOST_UNITS) * 3 // 4:  # the rest is for the header
            raise ValueError(f"a round of {longest:,} symbols is too long for a burst: lower K")
        return scheme

    def window_size(self, scheme: Scheme) -> int:
        first = symbols_by_round(scheme, self.make_modulation())[0]
        return self.window or min(
            _WINDOW_SYMBOLS // first, _MOST_WINDOW, super().window_size(scheme)
        )

    def burst_size(self, sps: float, rate: float | None = None) -> int:
        samples = min(_BURST_SAMPLES, _BURST_SECONDS * rate) if rate else _BURST_SAMPLES
        return self.burst or min(max(int(samples / sps), 16 * UNIT), UNIT * MOST_UNITS)


def add_air_transmitter(
    graph: Graph, group: str, framer: Block, sps: float, rate: float | None = None, way: str = ""
) -> None:
    """Frames, verdicts and notes go into `framer`, and samples leave `shaper`."""
    _add_chain(graph, group, way, framer=framer, shaper=PulseShaper(sps=sps, rate=rate))
    if not way and "sender" in graph.blocks:  # a poll costs symbols here
        graph.blocks["sender"].configure(timeout=_POLL_SECONDS)


def add_air_receiver(graph: Graph, group: str, header: Block, sps: float, way: str = "") -> None:
    """Samples go into `detector`, and what the bursts carried leaves `header`."""
    _add_chain(
        graph,
        group,
        way,
        detector=Detector(sps=sps),
        synchroniser=Synchroniser(),
        equaliser=Equaliser(),
        header=header,
    )


def _add_chain(graph: Graph, group: str, way: str, **chain: Any) -> None:
    for name, block in chain.items():
        graph.add(way + name, block, group)
    graph.connect(*(way + name for name in chain))
