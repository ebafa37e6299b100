"""Link adaptation, added to a graph that has a transmitter."""

from collections.abc import Sequence
from functools import cached_property

from ...blocks.arq.protocol import MAX_WINDOW, check_window_size
from ...blocks.channel.impairments import FeedbackChannel
from ...blocks.coding.scheme import Scheme
from ...blocks.contract import param
from ...blocks.harq.adaptive import AdaptiveEncoder
from ...blocks.harq.policies.policy import FIXED
from ...blocks.modem.modulation import Modulation, find_modulation
from ...blocks.modem.modulator import Modulator, Spec
from ..runtime import Graph
from .results.code import describe_scheme
from .settings import LinkSettings

_DESIGNS = range(-3, 6)
_WIDE_DESIGNS = (*range(-3, 23), -2.5, -1.5, -0.5)  # closer where QPSK begins to fit into Q
_USUAL_GAP_DB = 1.5
_NEAR = 0.85  # a third modulation is tried only if the best so far has less of its capacity
_MOST_SCHEMES = 32  # as many as a receiver keeps unpacked
_BATCH, _BATCHES_IN_WINDOW = 128, 8


class AdaptiveSettings(LinkSettings):
    """The parameters of a link that chooses among several schemes.

    Its default window is short, since the estimate of Es/N0 can be as old as the window is long.
    """

    designs: list[float] | None = param(
        None, "the Es/N0 in dB to design each scheme for [default: -3,-2,...,5]"
    )
    window: int | None = param(
        None, "blocks in flight [default: 1024 for K = 1024]", minimum=1, maximum=MAX_WINDOW
    )
    batch: int | None = param(
        None, "new blocks in a batch [default: 128 for K = 1024]", minimum=1, maximum=MAX_WINDOW
    )

    modulations: list[Spec] | None = param(
        None,
        "modulations to choose among, such as bpsk,qpsk,16qam; the designs then go up to 22 dB",
    )

    @property
    def schemes(self) -> list[Scheme]:
        """A scheme for each design, the most robust first, all with the same number of rounds."""
        return [scheme for scheme, _ in self._choices]

    @property
    def scheme_modulations(self) -> list[Modulation]:
        """The modulation of each scheme, if there is a choice."""
        return [modulation for _, modulation in self._choices] if self.modulations else []

    @cached_property
    def _choices(self) -> list[tuple[Scheme, Modulation]]:
        for name in ("design_esn0", "scheme", "lengths"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} fixes one scheme, but an adaptive link takes designs")
        if getattr(self, "policy", FIXED) != FIXED:
            raise ValueError("a policy works on one scheme, but an adaptive link has several")
        if self.modulations and "modulation" in self.resolved.given:
            raise ValueError("give either one modulation or the modulations to choose among")
        usual: Sequence[float] = _WIDE_DESIGNS if self.modulations else _DESIGNS
        designs = sorted(set(usual if self.designs is None else self.designs))
        if not 1 <= len(designs) <= _MOST_SCHEMES:
            raise ValueError(f"designs must list 1 to {_MOST_SCHEMES} values of Es/N0")
        rounds = self.t
        while True:
            choices = self._best_for_each(designs, rounds)
            rounds = min(scheme.rounds for scheme, _ in choices)  # Q may not hold them all
            if all(scheme.rounds == rounds for scheme, _ in choices):
                return choices

    def _best_for_each(self, designs: list[float], rounds: int) -> list[tuple[Scheme, Modulation]]:
        """Design a scheme for each Es/N0. A default one that no modulation serves is skipped."""
        choices = []
        for esn0 in designs:
            try:
                choices.append(self._best_for(esn0, rounds))
            except ValueError:
                if self.designs is not None or not self.modulations or esn0 == designs[-1]:
                    raise
        return choices

    def _best_for(self, esn0: float, rounds: int) -> tuple[Scheme, Modulation]:
        """Design for the modulations of the highest capacity, and return the best scheme."""
        offered = [find_modulation(spec) for spec in self.modulations or [self.modulation]]
        rates = {each: each.bicm_capacity(esn0 - _USUAL_GAP_DB) for each in offered}
        fitting = [m for m in offered if self.k * m.bits_per_symbol <= self.q * rates[m]]
        fitting.sort(key=lambda each: -rates[each])
        smallest = min(offered, key=lambda each: each.bits_per_symbol)
        found: list[tuple[float, Scheme, Modulation]] = []
        for each in dict.fromkeys([*fitting, smallest]):
            best = max((throughput for throughput, _, _ in found), default=0.0)
            if found and best >= rates[each] * (_NEAR if len(found) > 1 else 1.0):
                break
            try:
                scheme, throughput = self._scheme_for(esn0, each, rounds)
            except ValueError:  # Q is too small for it
                if each == smallest and not found:
                    raise
            else:
                found.append((each.bits_per_symbol * throughput, scheme, each))
        return max(found, key=lambda choice: choice[0])[1:]

    def _scheme_for(self, esn0: float, modulation: Modulation, rounds: int) -> tuple[Scheme, float]:
        """Design a scheme, lengthen it to `rounds` rounds, and return it with its throughput."""
        values = {name: getattr(self, name) for name in LinkSettings.parameters}
        values |= {"design_esn0": esn0, "t": rounds, "modulation": modulation}
        # A scheme is chosen by the Es/N0 that arrives, and so is designed for no fading.
        values |= {"channel": "awgn", "channel_options": None}
        scheme = LinkSettings(**values).make_scheme()
        designed_db = scheme.design_esn0_db
        throughput = scheme.simulated_throughput or scheme.predicted_throughput(designed_db)
        step = scheme.kind.further_step()
        if scheme.modulation and scheme.harq != "chase":
            step += -step % modulation.bits_per_symbol
        if more := range(scheme.lengths[-1] + step, self.q + 1, step)[: rounds - scheme.rounds]:
            values |= {"lengths": [*scheme.lengths, *more], "m": scheme.m}
            values |= {"code_options": scheme.family.options_of(scheme.full_code)}
            scheme = LinkSettings(**values).make_scheme()
        return scheme, throughput or 0.0

    def make_scheme(self) -> Scheme:
        """Return the most robust of the schemes."""
        return self.schemes[0]

    def batch_size(self, scheme: Scheme) -> int:
        return self.batch or min(super().batch_size(scheme), _BATCH)

    def window_size(self, scheme: Scheme) -> int:
        short = _BATCHES_IN_WINDOW * self.batch_size(scheme)
        return self.window or min(super().window_size(scheme), short)


def make_adaptive(
    graph: Graph, schemes: list[Scheme], modulations: Sequence[Modulation] = ()
) -> None:
    """Put an adaptive encoder in the place of `encoder`, and let it hear the sender's feedback.

    With `modulations`, one for each scheme, the modulator follows the encoder's choice.
    """
    window = graph.block("sender").settings()["window"]
    check_window_size(window, 4 * max(scheme.soft_length for scheme in schemes))
    graph.swap("encoder", AdaptiveEncoder(schemes=schemes, modulations=list(modulations)))
    if modulations:
        first, *others = dict.fromkeys(modulations)
        graph.swap("modulator", Modulator(modulation=first, others=others))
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
