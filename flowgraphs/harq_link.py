"""The whole HARQ loop on random payload: `python harq_link.py --esn0 0`."""

from polarharq.blocks import RandomSource, param
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.runtime import Graph


class HarqLink(parts.LinkSettings, parts.PolicySettings, parts.TimingSettings, parts.LinkFlowgraph):
    """Measure the whole HARQ loop on random payload."""

    blocks: int = param(20_000, "blocks to send; 0 goes on until Ctrl-C", minimum=0, maximum=2**60)

    def build(self) -> Graph:
        scheme = self.make_scheme()
        source = RandomSource(
            bits=scheme.payload_bits,
            blocks=self.blocks,
            batch=self.batch_size(scheme),
            seed=self.seed,
        )
        graph = Graph()
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme)
        parts.add_channel(graph, self)
        parts.add_receiver(graph, self, scheme)
        graph.set("receiver.count_rounds", True)
        graph.add("sink", self.make_meter(scheme), "receiver")

        graph.connect("source", "crc")
        graph.connect("modulator", "channel", "demodulator")
        graph.connect("receiver", "sink")
        graph.connect("feedback", "sender.feedback", feedback=True)
        graph.agreement["scheme"] = parts.describe_scheme(scheme)
        return graph


if __name__ == "__main__":
    HarqLink.main()
