"""What a sweep is to measure: checked settings, and the points that they give."""

import hashlib
import json
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from ....blocks.channel.trace_file import load_trace
from ....blocks.coding.design.progress import reporting_progress
from ....blocks.coding.scheme import Scheme
from ....blocks.contract.block import is_built_in_block
from ....blocks.contract.parameters import Parameter
from ....blocks.function import ignores_esn0
from ....blocks.harq.scheme_meta import symbols_by_round
from ....blocks.support.errors import unknown
from ....flowgraphs.harq_link import HarqLink
from ....flowgraphs.loading.catalogue import BLOCKS
from ....flowgraphs.loading.changes import Changes
from ....flowgraphs.loading.flowgraphs import load_flowgraph
from ....flowgraphs.loading.toml_tables import at
from ....flowgraphs.parts import LinkFlowgraph, LinkSettings
from ....flowgraphs.runtime.graph.checks import check, check_blocks
from ..counting.counts import count_chunk
from ..counting.stopping import StopRule
from ..running.workers import map_unordered
from ..user_code.digests import UserCode, named_classes
from ..user_code.fingerprint import label
from .grid import Sweep, axes, combinations, is_option, snr_values, with_option
from .point import Point

SET_BY_THE_SWEEP = ("esn0", "blocks")
_BLOCK_CHANGES = ("swap", "insert")
_ALSO_SWEPT = {kind: Parameter(name=kind) for kind in _BLOCK_CHANGES}
_ALSO_SWEPT["ebn0"] = Parameter(name="ebn0", annotation=float)
_SLOW_SECONDS = 1.0  # a design that is worth starting workers for


class Plan:
    """The checked grid of a sweep. `given` holds the SNR and the other flags that are not swept."""

    def __init__(
        self, flowgraph: Any, given: dict[str, Any], sweep: Sweep, changes: Changes
    ) -> None:
        self._code, self._changes = UserCode(), changes
        self._given = {name: value for name, value in given.items() if value is not None}
        self._files = self._code.files_in(flowgraph, toml=True)
        if isinstance(flowgraph, LinkSettings):
            flowgraph, self._given = type(flowgraph), {**flowgraph.resolved.given, **self._given}
        self._objects = self._code.objects_in(flowgraph)
        self._flowgraph = checked_flowgraph(flowgraph)
        known = self._flowgraph.parameters | StopRule.parameters | _ALSO_SWEPT
        for name in self._given.keys() - known.keys():
            raise ValueError(unknown("parameter", name, known))
        self._axes = axes(sweep, known)
        if len(snrs := (self._given | self._axes).keys() & {"esn0", "ebn0"}) > 1:
            raise ValueError("give either Es/N0 or Eb/N0, not both")
        grid = self._axes | {n: snr_values(self._given[n], n) for n in snrs - self._axes.keys()}
        taken = {"source.blocks", "source.first_block"}
        taken |= {"channel.esn0_db" for name in snrs if len(grid[name]) > 1}
        for target in taken & {*dict(changes.set), *self._axes}:
            raise ValueError(f"the sweep sets {target} itself: use --blocks and --esn0")
        self._grid = combinations(grid)
        self._ebn0_offsets: dict[str, float] = {}

    def points(self, workers: int, progress: Callable[[int, int], None]) -> list[Point]:
        """Design and build every point, so that one which cannot work is refused at the start."""
        points: list[Point] = []
        sharing: dict[str, list[Point]] = {}  # the points that can share a scheme
        with reporting_progress(progress):
            for chosen in self._grid:
                with _at(swept := {name: label(chosen[name]) for name in self._axes}):
                    points.append(point := self._point(chosen, swept))
                esn0 = point.link.esn0 if point.link.design_esn0 is None else None
                sharing.setdefault(f"{esn0} {self._scheme_key(chosen)}", []).append(point)
            groups = list(sharing.values())
            calls = [partial(_design, self._flowgraph, p.values, p.swept) for p, *_ in groups]
            # The first design shows how slow they are, and checks the blocks before more work.
            began = time.monotonic()
            _build(groups[0], calls[0]())
        slow, may_fork = time.monotonic() > began + _SLOW_SECONDS, not has_user_code(points)
        ended = map_unordered(calls[1:], workers, may_fork=may_fork, slow=slow)
        for done, (index, scheme) in enumerate(ended, 2):
            progress(done, len(groups))
            _build(groups[index + 1], scheme)
        return _distinct(points)

    def _point(self, chosen: dict[str, Any], swept: dict[str, Any]) -> Point:
        """Make the point for these values of the grid. They take the place of given flags."""
        values = {n: value for n, value in (self._given | chosen).items() if value is not None}
        defaults = {name: each.default for name, each in self._flowgraph.parameters.items()}
        for name in filter(is_option, chosen):
            (flag, _, option), value = name.partition("."), values.pop(name, None)
            values[flag] = with_option((defaults | values).get(flag), option, value)
        changes = self._changes + Changes(
            **{kind: [values.pop(kind)] for kind in _BLOCK_CHANGES if kind in values},
            set=[(name, values.pop(name, None)) for name in chosen if _sets_block(name)],
        )
        rule = StopRule(**{name: values.pop(name) for name in StopRule.parameters & values.keys()})
        ebn0 = values.pop("ebn0", None)
        if rule.blocks and "blocks" in self._flowgraph.parameters:
            values["blocks"] = rule.blocks
        specs = [change[1] for change in (*changes.swap, *changes.insert)]
        set_values = [value for _, value in changes.set]
        files = self._files | self._code.files_in([defaults | values, specs, set_values])
        link = self._flowgraph(**values)
        if rule.blocks is None and not rule.has_goal:
            rule.configure(blocks=getattr(link, "blocks", None))
        values |= named_classes(link)
        if link.trace is not None:  # as values, so that no worker needs its file
            trace = ",".join(map(repr, load_trace(link.trace, link.trace_column).tolist()))
            values |= {"trace": trace, "trace_column": None}
            if isinstance(link.trace, str):
                files[link.trace] = hashlib.sha256(trace.encode()).hexdigest()
        types = [BLOCKS.find(spec) if isinstance(spec, str) else spec for spec in specs]
        objects = self._code.objects_in([link.settings() | values, types, set_values])
        settings = _settings(link, rule, changes) | {"files": files}
        settings["objects"] = self._objects | objects
        if ebn0 is not None:
            if (key := _key(chosen, chosen.keys() - {"ebn0"})) not in self._ebn0_offsets:
                self._ebn0_offsets[key] = _ebn0_offset_db(Point(self._flowgraph, values, changes))
            values["esn0"] = ebn0 - self._ebn0_offsets[key]
        return Point(self._flowgraph, values, changes, rule, swept, settings)

    def _scheme_key(self, chosen: dict[str, Any]) -> str:
        """Return a text for the swept values that shape a point's scheme, apart from the SNR."""
        names = {name for name in chosen if name in self._flowgraph.parameters or is_option(name)}
        pace = ("seed", "window", "batch") if self._flowgraph is HarqLink else ()
        return _key(chosen, names - {*SET_BY_THE_SWEEP, *pace})


def checked_flowgraph(given: Any) -> Any:
    """Return the class for a name, a file, a class or None, unless a sweep cannot run it."""
    found = load_flowgraph(given) if isinstance(given, str | os.PathLike) else given or HarqLink
    if not {LinkSettings, LinkFlowgraph} <= set(getattr(found, "__mro__", ())):
        raise ValueError(
            f"{label(found)} cannot be simulated: a sweep needs a flowgraph that extends "
            "harq_link, or one that is made from the link's parts with their settings"
        )
    for name in found.parameters.keys() & (StopRule.parameters.keys() | _ALSO_SWEPT) - {"blocks"}:
        raise ValueError(f"{found.__name__} has a parameter {name!r}, as a sweep has: rename it")
    return found


def has_user_code(points: Sequence[Point]) -> bool:
    files = [name for point in points for name in point.settings["files"] if name.endswith(".py")]
    return bool(files) or any(point.settings["objects"] for point in points)


def _settings(link: HarqLink, rule: StopRule, changes: Changes) -> dict[str, Any]:
    """Return a point's settings as plain values. One that cannot apply is None."""
    own = {name: value for name, value in link.settings().items() if name != "esn0"}
    if str(link.modulation).strip().lower() == (name := link.make_modulation().name):
        own["modulation"] = name  # however it was typed
    return {
        "flowgraph": None if type(link) is HarqLink else type(link).__name__,
        **label(own | dict.fromkeys(link.resolved.unused) | rule.settings()),
        "blocks": rule.most_blocks,
        "swap": [f"{name}={label(spec)}" for name, spec in changes.swap],
        "insert": [f"{name}={label(spec)}@{port}" for name, spec, port in changes.insert],
        "set": [f"{target}={label(value)}" for target, value in changes.set],
    }


def _ebn0_offset_db(point: Point) -> float:
    """Return Eb/N0 minus Es/N0, from the symbols of the first round.

    If a user's block encodes or modulates, only sending a payload block shows how many those are.
    """
    link = point.link
    if link.lengths is None and link.scheme is None and link.design_esn0 is None:
        raise ValueError(
            "Eb/N0 needs a known rate, but the lengths would be searched for each point: "
            "give --lengths, --scheme or --design-esn0, or sweep --esn0"
        )
    blocks = point.idle_graph.blocks
    if ignores_esn0(blocks.get("channel")):
        raise ValueError("the Eb/N0 of this link is not known, since its channel ignores --esn0")
    symbols = symbols_by_round(point.scheme, link.make_modulation())[0]
    if not all(is_built_in_block(blocks[name]) for name in ("encoder", "puncturer", "modulator")):
        symbols = count_chunk(point.make_graph, 0, 1)["ports"]["modulator"]["out"]["first_items"]
    return 10 * math.log10(symbols / point.scheme.payload_bits)


def _at(swept: Mapping[str, Any]) -> AbstractContextManager[None]:
    """Say which point of the grid was refused."""
    where = ", ".join(f"{name}={value}" for name, value in swept.items())
    return at(f"with {where}") if swept else nullcontext()


def _design(flowgraph: type[HarqLink], values: dict[str, Any], swept: dict[str, Any]) -> bytes:
    with _at(swept):
        return flowgraph(**values).make_scheme().to_wire()


def _build(points: Sequence[Point], scheme: bytes) -> None:
    """Give the points their scheme and check their graphs. Swept values get their blocks' types."""
    for point in points:
        with _at(point.swept):
            point.link.use_scheme(Scheme.from_wire(scheme))
            check(graph := point.idle_graph)
            check_blocks(graph, list(graph.blocks))
        for name in point.swept:
            if _sets_block(name):
                block, _, parameter = name.partition(".")
                point.swept[name] = label(getattr(graph.blocks[block], parameter))
            elif name in _BLOCK_CHANGES:
                point.swept[name] = point.settings[name][-1]


def _sets_block(name: str) -> bool:
    return "." in name and not is_option(name)


def _key(values: Mapping[str, Any], names: set[str]) -> str:
    """Return a text for these values. Objects count by identity, since two may have one name."""
    return repr([(label(values[name]), id(values[name])) for name in sorted(names)])


def _distinct(points: list[Point]) -> list[Point]:
    """Keep each point once, as 0.1 and 0.10 are one value. Different objects need two names."""
    found: dict[str, Point] = {}
    for each in points:
        first = found.setdefault(json.dumps([each.swept, each.link.esn0]), each)
        if first.settings["objects"] != each.settings["objects"]:
            raise ValueError(f"two swept classes or functions have one name: {each.swept}")
    return list(found.values())
