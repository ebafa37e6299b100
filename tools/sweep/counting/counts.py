"""What the blocks of a link report over a range of payload blocks, and the sum of two ranges.

Counts are plain values, which a checkpoint stores as they are:

    sink       the sink's report
    reports    the other blocks' reports, by name
    ports      the frames and items at each port of each block
    one_graph  set if the point ran on one graph from start to end, with the seconds that took
    partial    set if an earlier version counted the first payload blocks, with fewer figures
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from ....blocks.coding.families import find_family, is_built_in
from ....blocks.coding.scheme import Scheme
from ....blocks.contract.merging import merge_reports, merge_rules, mergeable
from ....flowgraphs.runtime import Graph, run_inline
from ..user_code.pickling import Portable

Counts = dict[str, Any]
MakeGraph = Callable[[], Graph]


def fresh_graph(make_graph: MakeGraph, first_block: int, blocks: int) -> Graph:
    """Return a graph that has not run, for this range of payload blocks."""
    graph = make_graph()
    values = [value for block in graph.blocks.values() for value in block.settings().values()]
    values += [item for value in values if isinstance(value, list) for item in value]
    if not isinstance(make_graph, Portable):
        # A worker keeps one graph. Its copies share the schemes, with the decoders made for them.
        graph = copy.deepcopy(graph, {id(value): value for value in values})
    for value in values:
        if isinstance(value, Scheme) and not is_built_in(value.family):
            find_family(type(value.full_code))  # so that the receiver takes the name for this class
    graph.set("source.first_block", first_block)
    graph.set("source.blocks", blocks)
    return graph


def count_chunk(make_graph: MakeGraph, first_block: int, blocks: int) -> Counts:
    """Run a range of payload blocks on a fresh graph."""
    graph = fresh_graph(make_graph, first_block, blocks)
    return counts_of(graph, run_inline(graph)["blocks"], blocks)


def counts_of(graph: Graph, status: Mapping[str, Any], blocks: int) -> Counts:
    """Return the counts in the `status` of each block, after so many payload blocks."""
    reports = {
        name: mergeable(block["report"], merge_rules(type(graph.blocks[name])))
        for name, block in status.items()
    }
    sink = reports.pop("sink")
    if sink.get("blocks") != blocks or "delivered_in_round" not in sink:
        raise ValueError("the sink must count every block that was sent, as a Meter does")
    return {
        "sink": sink,
        "reports": {name: report for name, report in reports.items() if report},
        "ports": {name: block["ports"] for name, block in status.items()},
    }


def reports_in(counts: Counts) -> dict[str, dict[str, Any]]:
    return counts["reports"] | {"sink": counts["sink"]}


def keys_without_rule(graph: Graph, counts: Counts) -> dict[str, list[str]]:
    """Return the keys that cannot be merged, for each block whose report has any."""
    found = {
        name: [key for key in report if key not in merge_rules(type(graph.blocks[name]))]
        for name, report in reports_in(counts).items()
    }
    return {name: keys for name, keys in found.items() if keys}


def added(graph: Graph, total: Counts, more: Counts) -> Counts:
    """Add the counts of the payload blocks that follow those of `total`."""
    merged, earlier, later = {}, reports_in(total), reports_in(more)
    for name in earlier if total.get("partial") else earlier | later:
        block, first, second = graph.blocks[name], earlier.get(name, {}), later.get(name, {})
        if total.get("partial"):
            second = {key: second[key] for key in second if key in first}
        port = next(iter(block.inputs or block.outputs))
        frames = total["ports"][name][port]["frames"], more["ports"][name][port]["frames"]
        try:
            merged[name] = merge_reports(first, second, merge_rules(type(block)), frames)
        except ValueError as error:
            raise ValueError(f"block {name!r}: {error}") from error
    ports = merge_reports(total["ports"], more["ports"], dict.fromkeys(graph.blocks, "sum"))
    return total | {"sink": merged.pop("sink"), "reports": merged, "ports": ports}
