"""What the two ends of a file transfer by samples share."""

import math
from typing import Any

from ...blocks.air.ofdm.waveform import find_waveform
from ...blocks.air.single_carrier.waveform import SingleCarrier
from ...blocks.air.waveform import Waveform
from ...blocks.contract import Block, param
from ...blocks.sdr.iq import Signal
from ...blocks.support.errors import RunError
from ..runtime import Graph
from ..runtime.control.server import Show
from .air_chains import BACK, WaveformSettings, add_chain
from .air_failure import explained
from .air_summary import AirFlowgraph
from .sample_ends import SampleEnds

_LINGER_SECONDS, _LINGER_SOUND_SECONDS, _LINGER_SYMBOLS = 3.0, 8.0, 32_768


class AirTransfer(SampleEnds, WaveformSettings, AirFlowgraph, group="The waveform"):
    """One end of a file transfer: where its samples go and come from, and their waveform."""

    carrier: float | None = param(
        None,
        "single-carrier: Hz for sound, also in a .wav file [default: the symbol rate]",
        minimum=1,
    )

    def single_carrier(self, signal: Signal, way: str = "") -> SingleCarrier:
        """Return the single-carrier waveform that the flags describe, for such samples."""
        duplex = bool(self.iq_in and self.iq_out)
        return SingleCarrier(signal.rate, signal.sound, self.sps, self.carrier, way == BACK, duplex)

    def signal_out(self, way: str = "") -> SingleCarrier:
        """Return the single-carrier waveform at `iq_out`."""
        is_sound = self.writes_sound_device or self.carrier is not None
        return self.single_carrier(Signal(self.rate, is_sound), way)

    def add_output(self, graph: Graph, group: str, framer: Block, way: str = "") -> None:
        """Add the single-carrier blocks from `framer` to `iq_out`."""
        waveform = self.signal_out(way)
        self.add_sink(graph, group, Signal(waveform.rate, waveform.is_sound))
        chain = {"framer": framer, **waveform.transmitting_blocks()}
        graph.connect(add_chain(graph, group, None, chain, way), "iq_out")

    def add_input(self, graph: Graph, group: str, header: Block, way: str = "") -> Signal:
        """Add the single-carrier blocks from `iq_in` to `header`."""
        signal = self.listen(graph, group, way)
        chain = self.single_carrier(signal, way).receiving_blocks() | {"header": header}
        add_chain(graph, group, "iq_in", chain, way)
        return signal

    def listen(self, graph: Graph, group: str, way: str = "") -> Signal:
        """Add the block `iq_in`, for samples that may hold any waveform that the flags allow."""

        def detectors(signal: Signal) -> list[list[Block]]:
            waveforms: list[Waveform] = [*self.rateless_waveforms(*signal)]
            waveforms += [] if self.is_rateless else [self.single_carrier(signal, way)]
            return [list(waveform.receiving_blocks().values()) for waveform in waveforms]

        sound = True if self.carrier else None
        if self.is_rateless:
            sound = find_waveform(self.waveform or "").is_sound
        signal = self.add_source(graph, group, detectors, sound)
        if self.iq_out:  # the other end may miss our last reply, and then asks again
            symbol_rate = None if self.is_rateless else self.single_carrier(signal).symbol_rate
            slow = (
                _LINGER_SYMBOLS / (symbol_rate or math.inf) + _LINGER_SOUND_SECONDS * signal.sound
            )
            linger = _LINGER_SECONDS + slow + 2 * self.pause_for(signal.sound)
            graph.blocks["iq_in"].configure(replies=True, linger=linger)
        return signal

    def run(
        self, graph: Graph | None = None, show: Show | None = None, **options: Any
    ) -> dict[str, Any]:
        """Run the transfer. If the samples end too soon, the error says what they held."""
        graph = self.build() if graph is None else graph
        try:
            return super().run(graph, show, **options)
        except RunError as error:
            raise explained(error, graph) from error.__cause__

    def _inapplicable(self) -> dict[str, str]:
        unused = () if self.iq_in and self.iq_out else ("pause", "feedback_esn0")
        return super()._inapplicable() | dict.fromkeys(unused, "there is no way back")
