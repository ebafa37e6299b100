"""A receiver fed from a recording: `python replay.py capture --decoder scl`."""

from typing import Any

from polarharq.blocks import Meter, SigmfReplay, param
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.runtime import Graph


class Replay(parts.DecoderSettings, parts.PolicyChoice, parts.LinkFlowgraph):
    """Decode a SigMF RECORDING of a link again, with any decoder, on the very same noise."""

    recording: str = param(flags=("RECORDING",))

    def build(self) -> Graph:
        graph = Graph()
        graph.add("source", SigmfReplay(path=self.recording), "transmitter")
        parts.add_receiver(graph, self)
        graph.add("sink", Meter(), "receiver")

        graph.connect("source", "demodulator")
        graph.connect("receiver", "sink")
        graph.connect("feedback", "source.feedback", feedback=True)
        return graph

    def summarise(self, graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
        source = status["blocks"].get("source", {}).get("report", {})
        return super().summarise(graph, status) | {"unrecorded": source.get("unrecorded")}


if __name__ == "__main__":
    Replay.main()
