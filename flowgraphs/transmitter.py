"""The sending end of a file transfer. `polarharq send` runs this."""

from polarharq.blocks import FileSource, param
from polarharq.blocks.channel.model import ModelSpec
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts.meeting import meet_at
from polarharq.flowgraphs.runtime import Graph


class Transmitter(parts.LinkSettings, parts.PolicySettings, parts.LinkFlowgraph):
    """Send a FILE (- for standard input) through a noisy channel to `polarharq receive`."""

    file: str = param(flags=("FILE",))
    to: str = param("tcp://127.0.0.1:5555", "the receiver's address")
    feedback: str | None = param(None, "the receiver's feedback address, if it has its own")
    channel: bool | ModelSpec = param(  # type: ignore[assignment]
        True, "the model: awgn (the default), rayleigh, tdl-a to tdl-e, or file.py:Name"
    )

    def build(self) -> Graph:
        scheme = self.make_scheme()
        if scheme.crc == 0:
            raise ValueError("a file needs a CRC, since ACK and NACK come from it")
        if scheme.payload_bits < 8:
            raise ValueError(f"a block must hold a byte of the file: raise K to {scheme.crc + 8}")
        source = FileSource(path=self.file, bits=scheme.payload_bits, batch=self.batch_size(scheme))
        graph = Graph()
        graph.add("source", source, "transmitter")
        parts.add_transmitter(graph, self, scheme, persist=True)
        graph.remote("receiver")

        graph.connect("source", "crc")
        if self.channel:
            parts.add_channel(graph, self)
            graph.connect("modulator", "channel")
        graph.connect("channel" if self.channel else "modulator", "receiver", name="samples")
        graph.connect("receiver.feedback", "sender.feedback", feedback=True, name="feedback")
        graph.connect("receiver.status", "source.status", feedback=True, name="status")
        meet_at(graph, self.to, self.feedback)
        return graph


if __name__ == "__main__":
    Transmitter.main()
