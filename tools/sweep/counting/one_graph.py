"""Running a point on one graph from start to end, as `polarharq run` would.

This is right whatever the blocks keep or report. Two blocks are added to the graph: one before the
sink that tells of the progress, and for a point with a goal, one behind the source that ends it.
"""

from collections.abc import Callable
from time import monotonic

from ....blocks import ANY, Batch, Block, Note, function_block
from ....blocks.arq.protocol import FLUSH
from ....blocks.contract import is_stateless
from ....flowgraphs.runtime import Graph, run_inline
from .counts import Counts, MakeGraph, counts_of, fresh_graph
from .stopping import StopRule

_SECONDS_BETWEEN_REPORTS = 0.2


def count_on_one_graph(
    make_graph: MakeGraph, rule: StopRule, lengths: tuple[int, ...], watch: Callable[[Counts], None]
) -> Counts:
    """Run until the rule is met. `watch` is given the sink's counts a few times a second."""
    graph = fresh_graph(make_graph, 0, rule.most_blocks)
    names, gate = list(graph.blocks), _Gate(graph, rule, lengths)
    sender, idle_seconds, report_at = graph.blocks.get("sender", gate), 0.0, 0.0

    def report_progress(bits: object) -> object:
        nonlocal report_at
        if monotonic() >= report_at:
            report_at = monotonic() + _SECONDS_BETWEEN_REPORTS
            watch({"sink": graph.blocks["sink"].report()})
        return bits

    def let_time_pass() -> None:
        nonlocal idle_seconds
        idle_seconds += getattr(sender, "timeout", 0.02)

    # The sender's timeouts regroup the frames, and so would change what a block with state does.
    # Its time passes only while nothing else happens, so that a seed gives the same counts.
    sender.clock = lambda: idle_seconds
    graph.insert("sweep-progress", function_block(report_progress)(), before="sink")
    if rule.has_goal:
        graph.insert("sweep-gate", gate, after="source")
        graph.connect("sweep-progress", "sweep-gate.arrivals", feedback=True)
    status = run_inline(graph, let_time_pass)
    blocks = gate.passed if rule.has_goal else rule.most_blocks
    counts = counts_of(graph, {name: status["blocks"][name] for name in names}, blocks)
    return counts | {"one_graph": {"seconds": status["seconds"]}}


class _Gate(Block):
    """Passes the source's payload blocks on until the goals are met, and then ends the source.

    At each count where the rule may stop, the gate waits until the sink has them all, so that the
    point ends where it would in chunks. But a link that is declared to keep state is never drained:
    that would shorten an air link's bursts, and freshen an adaptive link's estimate. Its goals are
    judged before each batch, on the payload blocks that have arrived.
    """

    inputs = {"in": ANY, "arrivals": ANY}  # the second only wakes the gate

    def __init__(self, graph: Graph, rule: StopRule, lengths: tuple[int, ...]) -> None:
        super().__init__()
        self._source, self._sink = graph.blocks["source"], graph.blocks["sink"]
        self._rule, self._lengths = rule, lengths
        self._drains = False not in map(is_stateless, graph.blocks.values())
        self._held: Batch | None = None
        self.passed, self._limit, self._closed = 0, 0, False

    def wants(self, port: str) -> bool:
        return port != "in" or self._held is None

    def busy(self) -> bool:
        return self._held is not None

    def receive(self, port: str, batch: Batch) -> None:
        if port == "in" and not self._closed:
            self._held = batch

    def step(self) -> None:
        if self._held is None:
            return
        if self.passed == self._limit:
            sink = self._sink.report()
            if self._drains and sink["blocks"] < self.passed:
                return
            if sink["blocks"] and self._rule.share_done({"sink": sink}, self._lengths) >= 1:
                self._source.configure(blocks=self._source.report()["blocks"])
                self._held, self._closed = None, True
                return
            batch_end = self.passed + len(self._held)
            self._limit = self._rule.next_look(self.passed) if self._drains else batch_end
        due = self._held.block < self._limit
        self.emit(self._held.take(due))
        self.passed += int(due.sum())
        if self._drains and self.passed == self._limit:
            self.emit(Note(FLUSH))
        self._held = None if due.all() else self._held.take(~due)
