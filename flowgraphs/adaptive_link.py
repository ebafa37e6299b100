"""The HARQ loop on a channel that changes, with a sender that follows it."""

from polarharq.flowgraphs import parts
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import Graph


class AdaptiveLink(parts.AdaptiveSettings, HarqLink):
    """Measure a link that adapts its scheme: try --trace -3,5 --trace-blocks 10000."""

    def build(self) -> Graph:
        graph = super().build()
        parts.make_adaptive(graph, self.schemes, self.scheme_modulations)
        return graph


if __name__ == "__main__":
    AdaptiveLink.main()
