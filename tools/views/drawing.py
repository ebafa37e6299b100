"""A graph as Mermaid or DOT text."""

import re
from collections import defaultdict

from ...flowgraphs.runtime.graph.checks import edge_type
from ...flowgraphs.runtime.graph.structure import Edge, Graph


def mermaid(graph: Graph) -> str:
    ids = _ids(graph)
    lines = ["flowchart TB"]
    for number, (group, members) in enumerate(_groups(graph).items()):
        lines.append(f'  subgraph g{number}["{_for_mermaid([group])}"]')
        lines += [f'    {ids[name]}["{_for_mermaid(_label(graph, name))}"]' for name in members]
        lines.append("  end")
    for edge in graph.edges:
        arrow = "-.->" if edge.feedback else "-->"
        label = _for_mermaid(_edge_label(graph, edge))
        lines.append(f'  {ids[edge.source.block]} {arrow}|"{label}"| {ids[edge.target.block]}')
    return "\n".join(lines)


def dot(graph: Graph) -> str:
    ids = _ids(graph)
    lines = ["digraph {", "  node [shape=box];"]
    for number, (group, members) in enumerate(_groups(graph).items()):
        lines += [f"  subgraph cluster_{number} {{", f'    label="{_for_dot([group])}";']
        lines += [f'    {ids[name]} [label="{_for_dot(_label(graph, name))}"];' for name in members]
        lines.append("  }")
    for edge in graph.edges:
        style = ", style=dashed, constraint=false" if edge.feedback else ""
        label = _for_dot(_edge_label(graph, edge))
        ends = f"{ids[edge.source.block]} -> {ids[edge.target.block]}"
        lines.append(f'  {ends} [label="{label}"{style}];')
    return "\n".join([*lines, "}"])


def _ids(graph: Graph) -> dict[str, str]:
    """Give the blocks numbers as their ids, since a block may well be called `end` or `node`."""
    return {name: f"b{number}" for number, name in enumerate(graph.groups)}


def _groups(graph: Graph) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name, group in graph.groups.items():
        groups[group].append(name)
    return groups


def _label(graph: Graph, name: str) -> list[str]:
    return [name, type(graph.blocks[name]).__name__ if name in graph.blocks else "remote"]


def _edge_label(graph: Graph, edge: Edge) -> list[str]:
    ports = [name for name in (edge.source.name, edge.target.name) if name not in ("in", "out")]
    return [*dict.fromkeys(ports), edge_type(graph, edge)]


def _for_mermaid(lines: list[str]) -> str:
    return "<br>".join(_entities(line, "#") for line in lines)


def _for_dot(lines: list[str]) -> str:
    return "\\n".join(_entities(line, "&#") for line in lines)


def _entities(text: str, prefix: str) -> str:
    """Replace each character that could be markup by its numeric entity."""
    return re.sub(r"[^\w .-]|(?<!\w)_", lambda match: f"{prefix}{ord(match[0])};", text)
