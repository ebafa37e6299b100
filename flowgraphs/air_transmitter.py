"""The sending end of a file transfer by samples. `polarharq send --iq-out` runs this."""

from typing import Any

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
from polarharq.blocks.air.ofdm.waveform import find_waveform
from polarharq.blocks.air.rateless.sender import RatelessBroadcaster, RatelessSender
from polarharq.blocks.coding import Scheme
from polarharq.blocks.sdr.iq import Signal
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts import air_chains
from polarharq.flowgraphs.parts.air_chains import BACK, add_chain
from polarharq.flowgraphs.parts.air_transfer import AirTransfer
from polarharq.flowgraphs.runtime import Graph

# With no way back, a header must outlast noise that only several repeats of the frames overcome.
ONE_WAY_MARGIN_DB = 3.0


class AirTransmitter(AirTransfer, air_chains.AirSettings):
    """Send a FILE as samples. No noise is added: --esn0 only chooses single-carrier's scheme."""

    file: str = param(flags=("FILE",))
    rounds: int | None = param(None, "with no --iq-in: rounds to send [default: all]", minimum=1)
    repeats: int | None = param(None, "with no --iq-in: times to send the file", minimum=1)

    def _dependent_defaults(self) -> dict[str, Any]:
        to_room = self.writes_sound_device and not self.has_single_carrier_flag()
        return super()._dependent_defaults() | ({"waveform": "room"} if to_room else {})

    def build(self) -> Graph:
        if self.iq_out is None:
            raise ValueError("say where the samples go, with --iq-out")
        if self.iq_in and (self.rounds or self.repeats):
            raise ValueError(
                "--rounds and --repeats are for one way: with --iq-in, the receiver asks"
            )
        self.check_ends(self.file)
        graph = Graph()
        (self.add_rateless if self.is_rateless else self.add_single_carrier)(graph)
        return graph

    def add_rateless(self, graph: Graph) -> None:
        waveform = find_waveform(self.waveform or "", self.rate)
        options = self.rateless_options() | {"path": self.file, "waveform": waveform}
        if self.iq_in is None:
            source = RatelessBroadcaster(repeats=self.repeats or 1, **options)
        else:
            source = RatelessSender(pause=self.pause_for(waveform.is_sound), **options)
        graph.add("source", source, "transmitter")
        self.add_sink(graph, "transmitter", Signal(waveform.rate, waveform.is_sound))
        graph.connect(
            add_chain(graph, "transmitter", "source", waveform.transmitting_blocks()), "iq_out"
        )
        if self.iq_in:
            self.listen(graph, "transmitter")
            replies = add_chain(graph, "transmitter", "iq_in", waveform.receiving_blocks(), BACK)
            graph.set(f"{replies}.back", True)
            graph.connect(replies, "source.feedback", feedback=True)
            self.watch(graph, heard="source", status="source.status")

    def add_single_carrier(self, graph: Graph) -> None:
        scheme = self.make_scheme()
        if scheme.crc == 0:
            raise ValueError("a file needs a CRC, which shows when a block is decoded")
        if scheme.payload_bits < 8:
            raise ValueError(f"a block must hold a byte of the file: raise K to {scheme.crc + 8}")
        waveform = self.signal_out()
        framer = Framer(esn0_db=self.esn0, burst=self.burst_size(waveform.sps, waveform.rate))
        (self.add_two_way if self.iq_in else self.add_one_way)(graph, scheme, framer)
        graph.connect("modulator", "framer")

    def add_one_way(self, graph: Graph, scheme: Scheme, framer: Framer) -> None:
        source = FileBroadcaster(
            path=self.file,
            bits=scheme.payload_bits,
            batch=self.batch_size(scheme),
            rounds=min(self.rounds or scheme.rounds, scheme.rounds),
            repeats=self.repeats or 1,
        )
        graph.add("source", source, "transmitter")
        chain = {
            "crc": CrcAppend(bits=scheme.crc, polynomial=scheme.crc_polynomial),
            "encoder": Encoder(scheme=scheme),
            "puncturer": PuncturerRepeater(),
            "modulator": self.make_modulator(),
        }
        add_chain(graph, "transmitter", "source", chain)
        framer.configure(esn0_db=max(self.esn0 - ONE_WAY_MARGIN_DB, -100), describe_every=4)
        self.add_output(graph, "transmitter", framer)

    def add_two_way(self, graph: Graph, scheme: Scheme, framer: Framer) -> None:
        source = FileSource(path=self.file, bits=scheme.payload_bits, batch=self.batch_size(scheme))
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme, persist=True)
        graph.set("sender.timeout", air_chains.POLL_SECONDS)
        graph.connect("source", "crc")
        framer.configure(symbol_rate=self.signal_out().symbol_rate, farewell=True)
        self.add_output(graph, "transmitter", framer)
        self.add_input(graph, "transmitter", ReplyDecoder(), BACK)
        self.watch(graph, heard="framer", status="back_header.status")
        graph.connect("back_header", "sender.feedback", feedback=True)
        graph.connect("back_header.status", "source.status", feedback=True)


if __name__ == "__main__":
    AirTransmitter.main()
