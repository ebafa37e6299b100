"""The receiving end of a file transfer. `polarharq receive` runs this."""

from polarharq.blocks import FileSink, param
from polarharq.blocks.support.limits import MAX_LIST_SIZE
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.parts.meeting import meet_at
from polarharq.flowgraphs.runtime import Graph


class Receiver(parts.DecoderSettings, parts.PolicyChoice, parts.LinkFlowgraph):
    """Receive one file from `polarharq send`, which names the scheme."""

    output: str = param(help="file to write, or - for standard output", flags=("-o", "--output"))
    listen: str = param("tcp://127.0.0.1:5555", "address to listen on")
    feedback: str | None = param(None, "a second address, for the feedback alone")
    most_paths: int = param(
        128, "longest list that the sender may ask for", minimum=1, maximum=MAX_LIST_SIZE
    )

    def build(self) -> Graph:
        graph = Graph()
        graph.remote("transmitter")
        parts.add_receiver(graph, self)
        graph.set("decoder.most_paths", self.most_paths)
        graph.add("sink", FileSink(path=self.output), "receiver")

        graph.connect("transmitter", "demodulator", name="samples")
        graph.connect("receiver", "sink")
        graph.connect("feedback", "transmitter.feedback", feedback=True, name="feedback")
        graph.connect("sink", "transmitter.status", feedback=True, name="status")
        meet_at(graph, self.listen, self.feedback)
        return graph


if __name__ == "__main__":
    Receiver.main()
