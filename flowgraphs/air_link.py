"""The HARQ loop over the air link, in both directions: `python air_link.py --esn0 0`."""

from polarharq.blocks import AirChannel, Framer, HeaderDecoder, Meter, RandomSource, param
from polarharq.blocks.air.channel import Offsets
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts import air_chains, air_summary
from polarharq.flowgraphs.runtime import Graph


class AirLink(Offsets, air_chains.AirSettings, air_summary.AirFlowgraph):
    """Measure the HARQ loop between two ends that share nothing but noisy samples."""

    blocks: int = param(5000, "blocks to send; 0 goes on until Ctrl-C", minimum=0, maximum=2**60)
    sps: float = param(2.0, "samples a symbol", minimum=2, maximum=256)

    def build(self) -> Graph:
        scheme = self.make_scheme()
        batch = self.batch_size(scheme)
        source = RandomSource(
            bits=scheme.payload_bits, blocks=self.blocks, batch=batch, seed=self.seed
        )
        graph = Graph()
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme)
        parts.add_receiver(graph, self, scheme)
        graph.add("sink", Meter(), "receiver")
        self.add_way(graph, "transmitter", "receiver", HeaderDecoder(scheme=scheme))
        self.add_way(graph, "receiver", "transmitter", HeaderDecoder(back=True), air_chains.BACK)

        graph.connect("source", "crc")
        graph.connect("modulator", "framer")
        graph.connect("header", "demodulator")
        graph.connect("receiver", "sink")
        graph.connect("feedback", "back_framer")
        graph.connect("back_header", "sender.feedback", feedback=True)
        return graph

    def add_way(
        self, graph: Graph, start: str, end: str, header: HeaderDecoder, way: str = ""
    ) -> None:
        """Add one direction, from a framer in the group `start` to a header decoder in `end`."""
        framer = Framer(esn0_db=self.esn0, burst=self.burst_size(self.sps), back=header.back)
        offsets = {name: getattr(self, name) for name in Offsets.parameters}
        seed = self.seed ^ header.back << 63
        channel = AirChannel(esn0_db=self.esn0, sps=self.sps, seed=seed, **offsets)
        air_chains.add_air_transmitter(graph, start, framer, self.sps, way=way)
        graph.add(f"{way}channel", channel, start)
        air_chains.add_air_receiver(graph, end, header, self.sps, way)
        graph.connect(f"{way}shaper", f"{way}channel", f"{way}detector")


if __name__ == "__main__":
    AirLink.main()
