"""What a sweep is to measure: checked settings, and the points that they give."""

import hashlib
import itertools
import json
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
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
from ....blocks.support.limits import checked_esn0_db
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
from .grid import Snr, Sweep, axes, check_size, is_option, snr_values, with_option
from .point import Point

SET_BY_THE_SWEEP = ("esn0", "blocks")
_BLOCK_CHANGES = ("swap", "insert")
_ALSO_SWEPT = {
    "ebn0": Parameter(name="ebn0", annotation=float),
    **{kind: Parameter(name=kind) for kind in _BLOCK_CHANGES},
}
_SLOW_DESIGN_SECONDS = 1.0


class Plan:
    """The checked grid of a sweep. `parameters` are those of the flowgraph and of StopRule."""

    def __init__(
        self,
        flowgraph: Any,
        snr: Mapping[str, Snr | None],
        sweep: Sweep | None,
        changes: Changes,
        parameters: Mapping[str, Any],
    ) -> None:
        self._code, self._changes = UserCode(), changes
        self._given = {n: value for n, value in {**parameters, **snr}.items() if value is not None}
        self._take_flowgraph(HarqLink if flowgraph is None else flowgraph)
        known = self._flowgraph.parameters | StopRule.parameters
        for name in parameters.keys() & self._given.keys() - known.keys():
            raise ValueError(unknown("parameter", name, known))
        self._axes = axes(sweep, known | _ALSO_SWEPT)
        if (self._given | self._axes).keys() >= {"esn0", "ebn0"}:
            raise ValueError("give either Es/N0 or Eb/N0, not both")
        grid = self._axes | {
            name: snr_values(self._given.pop(name), f"E{name[1]}/N0")
            for name in ("esn0", "ebn0")
            if name in self._given and name not in self._axes
        }
        check_size({name: len(values) for name, values in grid.items()})
        taken = ["source.blocks", "source.first_block"]
        taken += ["channel.esn0_db"] * (len(grid.get("esn0", grid.get("ebn0", ()))) > 1)
        for target in set(taken) & {*dict(changes.set), *self._axes}:
            raise ValueError(f"the sweep sets {target} itself: use --blocks and --esn0")
        self._grid = [dict(zip(grid, v, strict=True)) for v in itertools.product(*grid.values())]
        self._points = []
        for chosen in self._grid:
            with _at({name: label(chosen[name]) for name in self._axes}):
                self._points.append(self._point(chosen))

    def points(self, workers: int, progress: Callable[[int, int], None]) -> list[Point]:
        """Design and build every point, so that one which cannot work is refused at the start."""
        sharing: dict[str, list[Point]] = {}
        with reporting_progress(progress):
            self._turn_ebn0_into_esn0()
            for point, chosen in zip(self._points, self._grid, strict=True):
                sharing.setdefault(self._design_key(point, chosen), []).append(point)
            first, *rest = sharing.values()
            # The first design shows how slow they are, and checks the blocks before more work.
            began = time.monotonic()
            _build(first, _design_call(first[0])())
            slow = time.monotonic() - began > _SLOW_DESIGN_SECONDS
        calls = [_design_call(group[0]) for group in rest]
        ended = map_unordered(calls, workers, may_fork=not has_user_code(self._points), slow=slow)
        for done, (index, scheme) in enumerate(ended, 2):
            progress(done, len(sharing))
            _build(rest[index], scheme)
        return _distinct(self._points)

    def _take_flowgraph(self, given: Any) -> None:
        self._files = self._code.files_in(given, toml=True)
        if isinstance(given, LinkSettings):
            given, self._given = type(given), {**given.resolved.given, **self._given}
        self._objects = self._code.objects_in(given)
        is_named = isinstance(given, str | os.PathLike)
        self._flowgraph = checked_flowgraph(load_flowgraph(given) if is_named else given)

    def _point(self, chosen: dict[str, Any]) -> Point:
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
        values.pop("ebn0", None)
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
        settings = _settings(link, rule, changes)
        settings |= {"files": files, "objects": self._objects | objects}
        swept = {name: label(chosen[name]) for name in self._axes}
        return Point(self._flowgraph, values, changes, rule, swept, settings)

    def _turn_ebn0_into_esn0(self) -> None:
        offsets: dict[str, float] = {}
        for index, (point, chosen) in enumerate(zip(self._points, self._grid, strict=True)):
            if "ebn0" in chosen:
                if (key := _key(chosen, chosen.keys() - {"ebn0"})) not in offsets:
                    with _at(point.swept):
                        offsets[key] = _ebn0_offset_db(point)
                esn0 = checked_esn0_db(chosen["ebn0"] - offsets[key])
                self._points[index] = replace(point, values=point.values | {"esn0": esn0})

    def _design_key(self, point: Point, chosen: dict[str, Any]) -> str:
        """Return a text that is equal for points that can share a scheme."""
        names = {name for name in chosen if name in self._flowgraph.parameters or is_option(name)}
        names -= {*SET_BY_THE_SWEEP, *("seed", "window", "batch") * (self._flowgraph is HarqLink)}
        moves = point.link.scheme is None and point.link.design_esn0 is None
        return f"{point.link.esn0 if moves else ''} {_key(chosen, names)}"


def checked_flowgraph(found: Any) -> Any:
    """Return the flowgraph's class, unless a sweep cannot run it."""
    if not {LinkSettings, LinkFlowgraph} <= set(getattr(found, "__mro__", ())):
        raise ValueError(
            f"{label(found)} cannot be simulated: a sweep needs a flowgraph that extends "
            "harq_link, or one that is made from the link's parts with their settings"
        )
    for name in found.parameters.keys() & (StopRule.parameters.keys() | _ALSO_SWEPT) - {"blocks"}:
        raise ValueError(f"{found.__name__} has a parameter {name!r}, as a sweep has: rename it")
    return found


def has_user_code(points: Sequence[Point]) -> bool:
    return any(point.settings["objects"] or point.settings["files"] for point in points)


def _settings(link: HarqLink, rule: StopRule, changes: Changes) -> dict[str, Any]:
    """Return a point's settings as plain values. One that cannot apply is None."""
    own = {name: value for name, value in link.settings().items() if name != "esn0"}
    if str(link.modulation).strip().lower() == (name := link.make_modulation().name):
        own["modulation"] = name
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


def _design_call(point: Point) -> Callable[[], bytes]:
    return partial(_design, point.flowgraph, point.values, point.swept)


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
