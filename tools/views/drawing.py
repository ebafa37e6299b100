"""A graph as Mermaid or DOT text."""

import re
from collections import defaultdict

from ...flowgraphs.runtime.graph.checks import edge_type
from ...flowgraphs.runtime.graph.structure import Graph

_MARKUP = re.compile(r"[^\w .-]|(?<!\w)_")


def mermaid(graph: Graph) -> str:
    groups, edges = _parts(graph, "#", "<br>")
    lines = ["flowchart TB"]
    for number, (group, members) in enumerate(groups.items()):
        lines.append(f'  subgraph g{number}["{group}"]')
        lines += [*(f'    {node}["{label}"]' for node, label in members), "  end"]
    for source, target, label, feedback in edges:
        lines.append(f'  {source} {"-.->" if feedback else "-->"}|"{label}"| {target}')
    return "\n".join(lines)


def dot(graph: Graph) -> str:
    groups, edges = _parts(graph, "&#", "\\n")
    lines = ["digraph {", "  node [shape=box];"]
    for number, (group, members) in enumerate(groups.items()):
        lines += [f"  subgraph cluster_{number} {{", f'    label="{group}";']
        lines += [*(f'    {node} [label="{label}"];' for node, label in members), "  }"]
    for source, target, label, feedback in edges:
        style = ", style=dashed, constraint=false" if feedback else ""
        lines.append(f'  {source} -> {target} [label="{label}"{style}];')
    return "\n".join([*lines, "}"])


def _parts(graph: Graph, entity: str, newline: str) -> tuple[dict[str, list], list[tuple]]:
    """Return each group's nodes as (id, label), and the edges as (id, id, label, feedback).

    Ids are numbers, since a block may well be called `end` or `node`. In labels, each character
    that could be markup is replaced by its number, after the prefix `entity`.
    """

    def label(*lines: str) -> str:
        return newline.join(_MARKUP.sub(lambda m: f"{entity}{ord(m[0])};", line) for line in lines)

    ids = {name: f"b{number}" for number, name in enumerate(graph.groups)}
    groups, edges = defaultdict(list), []
    for name, group in graph.groups.items():
        kind = type(graph.blocks[name]).__name__ if name in graph.blocks else "remote"
        groups[label(group)].append((ids[name], label(name, kind)))
    for edge in graph.edges:
        ports = [name for name in (edge.source.name, edge.target.name) if name not in ("in", "out")]
        text = label(*dict.fromkeys(ports), edge_type(graph, edge))
        edges.append((ids[edge.source.block], ids[edge.target.block], text, edge.feedback))
    return groups, edges
