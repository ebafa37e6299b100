"""The sending end of a file transfer by samples. `polarharq send --iq-out` runs this."""

from polarharq.blocks import (
    CrcAppend,
    Encoder,
    FileBroadcaster,
    FileSource,
    Framer,
    PuncturerRepeater,
    ReplyDecoder,
    param,
)
from polarharq.blocks.coding import Scheme
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts import air_chains, air_ends, air_summary
from polarharq.flowgraphs.runtime import Graph

# With no way back, a header must outlast noise that only several repeats of the frames overcome.
ONE_WAY_MARGIN_DB = 3.0


class AirTransmitter(air_ends.AirEnds, air_chains.AirSettings, air_summary.AirFlowgraph):
    """Send a FILE as samples. --esn0 only chooses the scheme, and no noise is added."""

    file: str = param(flags=("FILE",))
    rounds: int | None = param(None, "with no --iq-in: rounds to send [default: all]", minimum=1)
    repeats: int | None = param(None, "with no --iq-in: times to send the file", minimum=1)

    def build(self) -> Graph:
        if self.iq_out is None:
            raise ValueError("say where the samples go, with --iq-out")
        self.check_ends(self.file)
        scheme = self.make_scheme()
        if scheme.crc == 0:
            raise ValueError("a file needs a CRC, which shows when a block is decoded")
        if scheme.payload_bits < 8:
            raise ValueError(f"a block must hold a byte of the file: raise K to {scheme.crc + 8}")
        signal = self.signal_out()
        framer = Framer(esn0_db=self.esn0, burst=self.burst_size(signal.sps, signal.rate))
        graph = Graph()
        if self.iq_in is None:
            self.add_one_way(graph, scheme, framer)
        else:
            self.add_two_way(graph, scheme, framer)
        graph.connect("source", "crc")
        graph.connect("modulator", "framer")
        return graph

    def add_one_way(self, graph: Graph, scheme: Scheme, framer: Framer) -> None:
        source = FileBroadcaster(
            path=self.file,
            bits=scheme.payload_bits,
            batch=self.batch_size(scheme),
            rounds=min(self.rounds or scheme.rounds, scheme.rounds),
            repeats=self.repeats or 1,
        )
        chain = {
            "crc": CrcAppend(bits=scheme.crc, polynomial=scheme.crc_polynomial),
            "encoder": Encoder(scheme=scheme),
            "puncturer": PuncturerRepeater(),
            "modulator": self.make_modulator(),
        }
        for name, block in {"source": source, **chain}.items():
            graph.add(name, block, "transmitter")
        graph.connect(*chain)
        framer.configure(esn0_db=max(self.esn0 - ONE_WAY_MARGIN_DB, -100), describe_every=4)
        self.add_output(graph, "transmitter", framer)

    def add_two_way(self, graph: Graph, scheme: Scheme, framer: Framer) -> None:
        if self.rounds or self.repeats:
            raise ValueError(
                "--rounds and --repeats are for one way: with --iq-in, the receiver asks"
            )
        source = FileSource(path=self.file, bits=scheme.payload_bits, batch=self.batch_size(scheme))
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme, persist=True)
        framer.configure(symbol_rate=self.signal_out().symbol_rate, farewell=True)
        self.add_output(graph, "transmitter", framer)
        self.add_input(graph, "transmitter", ReplyDecoder(), air_chains.BACK)
        graph.connect("back_header", "sender.feedback", feedback=True)
        graph.connect("back_header.status", "source.status", feedback=True)
        self.watch(graph, heard="framer", status="back_header.status")


if __name__ == "__main__":
    AirTransmitter.main()
