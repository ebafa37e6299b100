"""The receiving end of a file transfer by samples. `polarharq receive --iq-in` runs this.

Unless --waveform names one, a chain for each waveform listens, and all lead to one sink.
"""

from polarharq.blocks import (
    CrcCheck,
    Demodulator,
    FileAssembler,
    FileSink,
    HeaderDecoder,
    RepeatCombiner,
    ReplyFramer,
    param,
)
from polarharq.blocks.air.branches import Gate
from polarharq.blocks.air.rateless.receiver import RatelessCombiner, RatelessResponder
from polarharq.blocks.air.waveform import RatelessWaveform
from polarharq.blocks.coding import load_scheme
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts.air_chains import BACK, add_chain, add_rateless_decoding, join
from polarharq.flowgraphs.parts.air_transfer import AirTransfer
from polarharq.flowgraphs.parts.scheme_settings import decibels
from polarharq.flowgraphs.runtime import Graph


class AirReceiver(AirTransfer, parts.DecoderSettings):
    """Receive one file from samples, which describe their waveform and code."""

    output: str = param(help="file to write, or - for standard output", flags=("-o", "--output"))
    scheme: str | None = param(None, "the sender's scheme file, if the air cannot describe it")
    feedback_esn0: float = decibels(0.0, "single-carrier: Es/N0 in dB of the way back")

    def build(self) -> Graph:
        if self.iq_in is None:
            raise ValueError("say where the samples come from, with --iq-in")
        self.check_ends(self.output)
        graph = Graph()
        sink = FileSink if self.iq_out else FileAssembler
        graph.add("sink", sink(path=self.output), "receiver")
        if self.is_rateless:
            signal = self.listen(graph, "receiver")
        else:
            scheme = None if self.scheme is None else load_scheme(self.scheme)
            header = HeaderDecoder(scheme=scheme, replies=self.iq_out is not None)
            signal = self.add_input(graph, "receiver", header)
            (self.add_two_way if self.iq_out else self.add_one_way)(graph)
        if self.iq_out and self.is_rateless:
            self.add_sink(graph, "receiver", signal)
        if waveforms := self.rateless_waveforms(*signal):
            self.add_rateless(graph, waveforms)
        self.watch(graph, "rateless.payload" if self.is_rateless else "header", "sink.status")
        if waveforms and not self.is_rateless:
            join(graph, "rateless.payload", "iq_in.heard", "heard")
        return graph

    def add_one_way(self, graph: Graph) -> None:
        """Add single-carrier's blocks from `header` to `sink`, with no way back."""
        chain = {
            "demodulator": Demodulator(),
            "combiner": RepeatCombiner(),
            "decoder": self.make_decoder(),
            "check": CrcCheck(),
        }
        graph.connect(add_chain(graph, "receiver", "header", chain), "sink")
        graph.connect("check", "combiner.verdicts", feedback=True)

    def add_two_way(self, graph: Graph) -> None:
        """Add single-carrier's blocks from `header` to `sink`, and its way back."""
        parts.add_receiver(graph, self)
        symbol_rate = self.signal_out(BACK).symbol_rate
        framer = ReplyFramer(esn0_db=self.feedback_esn0, symbol_rate=symbol_rate)
        self.add_output(graph, "receiver", framer, BACK)
        graph.connect("header", "demodulator")
        graph.connect("receiver", "sink")
        graph.connect("header", "back_framer.heard")
        graph.connect("feedback", "back_framer")
        graph.connect("sink.status", "back_framer.status")

    def add_rateless(self, graph: Graph, waveforms: list[RatelessWaveform]) -> None:
        """Add the blocks of the OFDM waveforms, which share one combiner and one decoder."""
        pause = self.pause_for(waveforms[0].is_sound)
        combiner = RatelessResponder(pause=pause) if self.iq_out else RatelessCombiner()
        own = "" if self.is_rateless else "rateless_"  # single-carrier's blocks keep their names
        add_rateless_decoding(graph, combiner, self.make_decoder(), own)
        join(graph, "rateless.payload", "sink", "payload")
        samples = "iq_in"
        if not self.is_rateless:
            samples = add_chain(graph, "receiver", samples, {"gate": Gate()})
            graph.connect("header", "gate.other", feedback=True)
        for waveform in waveforms:
            prefix = own and f"{waveform.name}_"
            bursts = add_chain(graph, "receiver", samples, waveform.receiving_blocks(), prefix)
            join(graph, bursts, "rateless", f"{prefix}bursts")
            if self.iq_out:
                chain = waveform.transmitting_blocks()
                replies = add_chain(graph, "receiver", "rateless.reply", chain, BACK + prefix)
                join(graph, replies, "iq_out", f"{prefix}replies")
        if self.iq_out:
            graph.connect("sink.status", "rateless.status", feedback=True)


if __name__ == "__main__":
    AirReceiver.main()
