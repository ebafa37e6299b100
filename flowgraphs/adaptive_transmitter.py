"""The sending end of a file transfer, following the channel. A plain `receive` takes it."""

from polarharq.blocks.channel.model import ModelSpec
from polarharq.flowgraphs import parts
from polarharq.flowgraphs.runtime import Graph
from polarharq.flowgraphs.transmitter import Transmitter


class AdaptiveTransmitter(parts.AdaptiveSettings, Transmitter):
    """Send a FILE to `polarharq receive`, adapting the scheme to the channel."""

    # That of AdaptiveSettings has no --no-channel.
    channel: bool | ModelSpec = Transmitter.parameters["channel"]  # type: ignore[assignment]

    def build(self) -> Graph:
        graph = super().build()
        parts.make_adaptive(graph, self.schemes, self.scheme_modulations)
        return graph


if __name__ == "__main__":
    AdaptiveTransmitter.main()
