"""The receiving end of a file transfer by samples. `polarharq receive --iq-in` runs this."""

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
from polarharq.blocks.coding import load_scheme
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts import air_chains, air_ends, air_summary
from polarharq.flowgraphs.parts.scheme_settings import decibels
from polarharq.flowgraphs.runtime import Graph


class AirReceiver(air_ends.AirEnds, parts.DecoderSettings, air_summary.AirFlowgraph):
    """Receive one file from samples, which describe their scheme."""

    output: str = param(help="file to write, or - for standard output", flags=("-o", "--output"))
    scheme: str | None = param(None, "the sender's scheme file, if the air cannot describe it")
    feedback_esn0: float = decibels(0.0, "with --iq-out: Es/N0 in dB of the way back")

    def build(self) -> Graph:
        if self.iq_in is None:
            raise ValueError("say where the samples come from, with --iq-in")
        self.check_ends(self.output)
        graph = Graph()
        scheme = None if self.scheme is None else load_scheme(self.scheme)
        header = HeaderDecoder(scheme=scheme, replies=self.iq_out is not None)
        self.add_input(graph, "receiver", header)
        if self.iq_out is None:
            self.add_one_way(graph)
        else:
            self.add_two_way(graph)
        graph.connect("header", "demodulator")
        self.watch(graph, heard="header", status="sink.status")
        return graph

    def add_one_way(self, graph: Graph) -> None:
        chain = {
            "demodulator": Demodulator(),
            "combiner": RepeatCombiner(),
            "decoder": self.make_decoder(),
            "check": CrcCheck(),
            "sink": FileAssembler(path=self.output),
        }
        for name, block in chain.items():
            graph.add(name, block, "receiver")
        graph.connect(*chain)
        graph.connect("check", "combiner.verdicts", feedback=True)

    def add_two_way(self, graph: Graph) -> None:
        parts.add_receiver(graph, self)
        graph.add("sink", FileSink(path=self.output), "receiver")
        symbol_rate = self.signal_out(air_chains.BACK).symbol_rate
        framer = ReplyFramer(esn0_db=self.feedback_esn0, symbol_rate=symbol_rate)
        self.add_output(graph, "receiver", framer, air_chains.BACK)
        graph.connect("receiver", "sink")
        graph.connect("header", "back_framer.heard")
        graph.connect("feedback", "back_framer")
        graph.connect("sink.status", "back_framer.status")


if __name__ == "__main__":
    AirReceiver.main()
