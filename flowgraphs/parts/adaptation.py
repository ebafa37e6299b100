"""Link adaptation, added to a graph that has a transmitter."""

import math
from functools import cached_property

from ...blocks.arq.protocol import MAX_WINDOW, check_window_size
from ...blocks.channel.impairments import FeedbackChannel
from ...blocks.coding.scheme import Scheme
from ...blocks.contract.parameters import param
from ...blocks.harq.adaptive import AdaptiveEncoder
from ..runtime import Graph
from .settings import LinkSettings
from .summary import describe_scheme

_DESIGNS = range(-3, 6)
_MOST_SCHEMES = 32  # as many as a receiver keeps unpacked
_BATCH, _BATCHES_IN_WINDOW = 128, 8


class AdaptiveSettings(LinkSettings):
    """Several schemes to choose from. The window is short, since it delays the estimate."""

    designs: list[float] | None = param(
        None, "the Es/N0 in dB to design each scheme for [default: -3,-2,...,5]"
    )
    window: int | None = param(
        None, "blocks in flight [default: 1024 for K = 1024]", minimum=1, maximum=MAX_WINDOW
    )
    batch: int | None = param(
        None, "new blocks in a batch [default: 128 for K = 1024]", minimum=1, maximum=MAX_WINDOW
    )

    @cached_property
    def schemes(self) -> list[Scheme]:
        """One for each design, the most robust first, all with the same number of rounds."""
        for name in ("design_esn0", "scheme", "lengths"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} fixes one scheme, but an adaptive link takes designs")
        designs = sorted(set(_DESIGNS if self.designs is None else self.designs))
        if not 1 <= len(designs) <= _MOST_SCHEMES:
            raise ValueError(f"designs must list 1 to {_MOST_SCHEMES} values of Es/N0")
        rounds = self.t
        while True:
            schemes = [self._scheme_for(esn0, rounds) for esn0 in designs]
            rounds = min(scheme.rounds for scheme in schemes)  # Q may not hold them all
            if all(scheme.rounds == rounds for scheme in schemes):
                return schemes

    def _scheme_for(self, esn0: float, rounds: int) -> Scheme:
        """The searched scheme, with rounds added, within Q, if the search did not use them all."""
        values = {name: getattr(self, name) for name in LinkSettings.parameters}
        values |= {"design_esn0": esn0, "t": rounds}
        scheme = LinkSettings(**values).make_scheme()
        step = scheme.lengths[0] if self.harq == "chase" else math.ceil(scheme.lengths[0] / 16)
        more = range(scheme.lengths[-1] + step, self.q + 1, step)[: rounds - scheme.rounds]
        if not more:
            return scheme
        values |= {"lengths": [*scheme.lengths, *more], "m": scheme.m}
        return LinkSettings(**values).make_scheme()

    def make_scheme(self) -> Scheme:
        return self.schemes[0]

    def batch_size(self, scheme: Scheme) -> int:
        return self.batch or min(super().batch_size(scheme), _BATCH)

    def window_size(self, scheme: Scheme) -> int:
        short = _BATCHES_IN_WINDOW * self.batch_size(scheme)
        return self.window or min(super().window_size(scheme), short)


def make_adaptive(graph: Graph, schemes: list[Scheme]) -> None:
    """Put an adaptive encoder in the place of `encoder`, and let it hear the sender's feedback."""
    window = graph.block("sender").settings()["window"]
    check_window_size(window, 4 * max(scheme.soft_length for scheme in schemes))
    graph.swap("encoder", AdaptiveEncoder(schemes=schemes))
    edge = next(edge for edge in graph.edges if str(edge.target) == "sender.feedback")
    source = str(edge.source)
    if edge.source.block not in graph.blocks:  # a peer sends its feedback once, so split it here
        graph.disconnect("sender.feedback")
        graph.add("feedback", FeedbackChannel(), graph.groups["sender"])
        graph.connect(source, "feedback", name=edge.name)
        graph.connect("feedback", "sender.feedback", feedback=True)
        source = "feedback"
    graph.connect(source, "encoder.feedback", feedback=True)
    if "scheme" in graph.agreement:
        graph.agreement["scheme"] = "; ".join(map(describe_scheme, schemes))
