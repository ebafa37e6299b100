"""What the blocks of a link report over a range of payload blocks, and the sum of two ranges."""

from collections.abc import Mapping
from typing import Any

from ...blocks.coding.families import find_family, is_built_in
from ...blocks.coding.scheme import Scheme
from ...blocks.contract.merging import Rule, merge_reports, merge_rules, mergeable
from ...flowgraphs.runtime import Graph, run_inline
from .parcel import Parcel

# "sink" is the sink's report, "reports" the other blocks', and "ports" the frames and items at
# every port. "partial" is set if the first payload blocks were counted with fewer figures.
Counts = dict[str, Any]
Rules = Mapping[str, Mapping[str, Rule]]


def ranged(graph: Graph, first_block: int, blocks: int) -> Graph:
    graph.set("source.first_block", first_block)
    graph.set("source.blocks", blocks)
    return graph


def opened(link: Parcel[Graph], first_block: int, blocks: int) -> Graph:
    """A fresh graph, whose receiver will take a code's name for the class that its sender has."""
    graph = ranged(link.open(), first_block, blocks)
    for block in graph.blocks.values():
        for value in block.settings().values():
            for each in value if isinstance(value, list) else [value]:
                if isinstance(each, Scheme) and not is_built_in(each.family):
                    find_family(type(each.full_code))
    return graph


def count(link: Parcel[Graph], first_block: int, blocks: int) -> Counts:
    graph = opened(link, first_block, blocks)
    status = run_inline(graph)["blocks"]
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


def added(total: Counts | None, more: Counts, rules: Rules, inputs: Mapping[str, Any]) -> Counts:
    """`more` follows `total`. `rules` and `inputs`, the names of its input ports, are by block."""
    if total is None:
        return more
    earlier, later, merged = reports_in(total), reports_in(more), {}
    for name in earlier if total.get("partial") else earlier | later:
        first, second = earlier.get(name, {}), later.get(name, {})
        if total.get("partial"):
            second = {key: second[key] for key in second if key in first}
        frames = _frames(total, name, inputs[name]), _frames(more, name, inputs[name])
        try:
            merged[name] = merge_reports(first, second, rules[name], frames)
        except ValueError as error:
            raise ValueError(f"block {name!r}: {error}") from error
    ports = merge_reports(total["ports"], more["ports"], {})
    return total | {"sink": merged.pop("sink"), "reports": merged, "ports": ports}


def _frames(counts: Counts, block: str, inputs: Mapping[str, Any]) -> int:
    """Those on the block's first input, or on a source's first output."""
    ports = counts["ports"][block]
    return ports[next(iter(inputs or ports))]["frames"] if ports else 0
