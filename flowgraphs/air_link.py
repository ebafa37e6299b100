"""The HARQ loop over the air link, in both directions: `python air_link.py --esn0 0`."""

import os
from typing import Any

from polarharq.blocks import AirChannel, FileSink, Framer, HeaderDecoder, Meter, RandomSource, param
from polarharq.blocks.air.channel import Offsets
from polarharq.blocks.air.ofdm.waveform import find_waveform
from polarharq.blocks.air.rateless.receiver import RatelessResponder
from polarharq.blocks.air.rateless.simulation import SharedBand, SimulatedSender
from polarharq.blocks.air.single_carrier.waveform import SingleCarrier
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts import air_chains, air_summary
from polarharq.flowgraphs.parts.air_chains import BACK, add_chain
from polarharq.flowgraphs.runtime import Graph


class AirLink(Offsets, air_chains.AirSettings, air_summary.AirFlowgraph):
    """Measure the HARQ loop between two ends that share nothing but noisy samples.

    With an OFDM waveform they take turns on one band, in simulated time, and --esn0 (15 dB) sets
    only the channel's noise.
    """

    blocks: int = param(5000, "blocks to send; 0 goes on until Ctrl-C", minimum=0, maximum=2**60)
    size: int = param(200_000, "OFDM: bytes to send", minimum=0, maximum=2**29, flags=("--bytes",))
    ir: str | None = param(None, "OFDM: a WAV file with the channel's impulse response")
    rate: float | None = param(None, "OFDM: samples a second", minimum=1, maximum=1e10)

    def single_carrier_flags(self) -> set[str]:
        shared = {"esn0", "seed", "clock_ppm"}
        return (super().single_carrier_flags() | {"blocks", *Offsets.parameters}) - shared

    def _dependent_defaults(self) -> dict[str, Any]:
        room = {"waveform": "room"} if self.ir and not self.waveform else {}
        noise = {"esn0": 15.0} if room or self.is_rateless else {}
        return super()._dependent_defaults() | room | noise

    def _inapplicable(self) -> dict[str, str]:
        unused = () if self.is_rateless else ("size", "ir", "rate")
        return super()._inapplicable() | dict.fromkeys(unused, "it is for an OFDM --waveform")

    def build(self) -> Graph:
        return self.build_rateless() if self.is_rateless else self.build_single_carrier()

    def build_rateless(self) -> Graph:
        waveform = find_waveform(self.waveform or "", self.rate)
        pause, options = self.pause_for(waveform.is_sound), self.rateless_options()
        graph = Graph()
        source = SimulatedSender(waveform=waveform, pause=pause, **options)
        source.configure(size=self.size, seed=self.seed)
        graph.add("source", source, "transmitter")
        air_chains.add_rateless_decoding(graph, RatelessResponder(pause=pause), self.make_decoder())
        band = {"esn0_db": self.esn0, "response": self.ir, "clock_ppm": self.clock_ppm}
        for way, bursts, start, end in (
            ("", "source", "transmitter", "receiver"),
            (BACK, "rateless.reply", "receiver", "transmitter"),
        ):
            channel = SharedBand(waveform=waveform, seed=self.seed ^ bool(way) << 63, **band)
            sending = waveform.transmitting_blocks() | {"channel": channel}
            samples = add_chain(graph, start, bursts, sending, way)
            add_chain(graph, end, samples, waveform.receiving_blocks(), way)
        graph.set("back_ofdm.back", True)
        graph.connect("ofdm", "rateless")
        add_chain(graph, "receiver", "rateless.payload", {"sink": FileSink(path=os.devnull)})
        graph.connect("sink.status", "rateless.status", feedback=True)
        graph.connect("back_ofdm", "source.feedback", feedback=True)
        graph.connect("shaper", "back_channel.own", feedback=True)
        graph.connect("back_shaper", "channel.own", feedback=True)
        return graph

    def build_single_carrier(self) -> Graph:
        scheme = self.make_scheme()
        batch = self.batch_size(scheme)
        source = RandomSource(
            bits=scheme.payload_bits, blocks=self.blocks, batch=batch, seed=self.seed
        )
        graph = Graph()
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme)
        graph.set("sender.timeout", air_chains.POLL_SECONDS)
        parts.add_receiver(graph, self, scheme)
        graph.add("sink", Meter(), "receiver")
        self.add_way(graph, "transmitter", "receiver", HeaderDecoder(scheme=scheme))
        self.add_way(graph, "receiver", "transmitter", HeaderDecoder(back=True), BACK)

        graph.connect("source", "crc")
        graph.connect("modulator", "framer")
        graph.connect("header", "demodulator")
        graph.connect("feedback", "back_framer")
        graph.connect("receiver", "sink")
        graph.connect("back_header", "sender.feedback", feedback=True)
        return graph

    def add_way(
        self, graph: Graph, start: str, end: str, header: HeaderDecoder, way: str = ""
    ) -> None:
        """Add one direction, from a framer in the group `start` to a header decoder in `end`."""
        waveform = SingleCarrier(sps=self.sps)
        framer = Framer(esn0_db=self.esn0, burst=self.burst_size(waveform.sps), back=header.back)
        offsets = {name: getattr(self, name) for name in Offsets.parameters}
        seed = self.seed ^ header.back << 63
        channel = AirChannel(esn0_db=self.esn0, sps=waveform.sps, seed=seed, **offsets)
        sending = {"framer": framer, **waveform.transmitting_blocks(), "channel": channel}
        samples = add_chain(graph, start, None, sending, way)
        add_chain(graph, end, samples, waveform.receiving_blocks() | {"header": header}, way)


if __name__ == "__main__":
    AirLink.main()
