"""The blocks, edges, groups and endpoints of a TOML flowgraph, applied to a graph."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...blocks.support.errors import unknown
from ..runtime import Graph
from .catalogue import make_block
from .toml_tables import at, fields, filled, names, of_kind

TOP_LEVEL_KEYS = {
    "version": object,
    "description": str,
    "extends": str,
    "parts": list,
    "remotes": list,
    "parameters": dict,
    "blocks": dict,
    "edges": list,
    "groups": dict,
    "endpoints": list,
}
_BLOCK_KEYS = {"type": str, "after": str, "before": str}
_EDGE_KEYS = {"path": str, "feedback": bool, "name": str}
_ENDPOINT_KEYS = {"address": str, "bind": str, "connect": str, "edges": list}
_ARROW = re.compile(r"\s*(?:[-–−]>|→)\s*")


def wire_up(graph: Graph, file: dict[str, Any], variables: Mapping[str, Any], folder: Path) -> None:
    """Change the graph as the file says. Files that it names are looked for from `folder`."""
    with at("remotes"):
        for name in names(file.get("remotes", [])):
            graph.remote(name)
    inserted = []
    for name, entry in file.get("blocks", {}).items():
        with at(f"blocks.{name}"):
            entry = {key: filled(value, variables) for key, value in of_kind(entry, dict).items()}
            if {"after", "before"} & set(map(str.lower, entry)):
                inserted.append((name, entry))
            else:
                _add_block(graph, name, entry, folder)
    inherited = list(graph.edges)
    for number, entry in enumerate(file.get("edges", []), 1):
        with at(f"edge {number}"):
            _add_edge(graph, {"path": entry} if isinstance(entry, str) else entry, inherited)
    for name, entry in inserted:  # only now, as they may go on the file's own edges
        with at(f"blocks.{name}"):
            _add_block(graph, name, entry, folder)
    _place_groups(graph, file.get("groups", {}))
    for number, entry in enumerate(file.get("endpoints", []), 1):
        with at(f"endpoint {number}"):
            _add_endpoint(graph, entry, variables)


def _add_block(graph: Graph, name: str, entry: dict[str, Any], folder: Path) -> None:
    values = {key: value for key, value in entry.items() if key.lower() not in _BLOCK_KEYS}
    own = fields({key: entry[key] for key in entry.keys() - values}, _BLOCK_KEYS)
    for key in values.keys() & {"edges", "remotes", "extends", "parts"}:
        raise ValueError(f"`{key} = ...` must come before the first [table]")
    where = {key: own[key] for key in ("after", "before") if key in own}
    if "type" not in own:
        if where or name not in graph.blocks:
            raise ValueError(
                f"a new block needs the key 'type', and there is "
                f"{unknown('inherited block', name, [b for b in graph.blocks if b != name])}"
            )
        parameters = graph.blocks[name].parameters
        for key in values.keys() - parameters:
            raise ValueError(unknown("key or parameter", key, [*parameters, *_BLOCK_KEYS]))
        graph.blocks[name].configure(**values)
        return
    replaced = None if where else graph.blocks.get(name)
    block = make_block(own["type"], replaced, values, folder)
    if where:
        graph.insert(name, block, **where)
    elif replaced:
        graph.swap(name, block)
    else:
        graph.add(name, block)


def _add_edge(graph: Graph, entry: Any, inherited: list[Any]) -> None:
    entry = fields(entry, _EDGE_KEYS, ("path",))
    ports = _ARROW.split(entry["path"].strip())
    if len(ports) < 2:
        raise ValueError(f"{entry['path']!r:.80} should be like 'source -> sink'")
    for port in ports[1:]:
        target = graph.port(port, "input")
        for edge in [edge for edge in inherited if edge.target == target]:
            inherited.remove(edge)
            graph.disconnect(port)
    graph.connect(*ports, feedback=entry.get("feedback", False), name=entry.get("name"))


def _place_groups(graph: Graph, groups: dict[str, Any]) -> None:
    placed: dict[str, str] = {}
    for group, members in groups.items():
        with at(f"groups.{group}"):
            for name in names(members):
                if placed.setdefault(name, group) != group:
                    raise ValueError(f"{name!r} is already in the group {placed[name]!r}")
                graph.place(name, group)


def _add_endpoint(graph: Graph, entry: Any, variables: Mapping[str, Any]) -> None:
    entry = fields(entry, _ENDPOINT_KEYS, ("address", "bind", "connect"))
    address, bind, connect = (
        str(filled(entry[key], variables)).strip() for key in ("address", "bind", "connect")
    )
    graph.endpoint(address, bind=bind, connect=connect, edges=names(entry.get("edges", [])))
