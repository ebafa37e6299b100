"""What a sweep is to measure: checked settings, and the points that they give."""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...blocks.channel.trace_file import load_trace
from ...blocks.coding.design.progress import reporting_progress
from ...blocks.coding.families import CODES
from ...blocks.contract.parameters import Parameter
from ...blocks.modem.modulation import MODULATIONS
from ...blocks.support.errors import unknown
from ...blocks.support.limits import checked_esn0_db
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.catalogue import BLOCKS
from ...flowgraphs.loading.changes import Changes
from ...flowgraphs.loading.flowgraphs import load_flowgraph
from ...flowgraphs.parts import AdaptiveSettings, LinkFlowgraph, LinkSettings
from ...flowgraphs.runtime.graph.checks import check, check_blocks
from .grid import Snr, Sweep, axes, check_size, snr_values
from .parcel import Parcel
from .point import Point, design
from .rows import ebn0_offset_db
from .sources import Digests, Sources, label
from .stopping import StopRule
from .workers import map_unordered

SET_BY_THE_SWEEP = ("esn0", "blocks")
_CATALOGUES = {"code": CODES, "modulation": MODULATIONS}
_BLOCK_CHANGES = ("swap", "insert")
_ALSO_SWEPT = {
    "ebn0": Parameter(name="ebn0", annotation=float),
    **{kind: Parameter(name=kind) for kind in _BLOCK_CHANGES},
}


@dataclass(frozen=True)
class Planned:
    """A point, when it ends, its swept values, and all its settings as a row states them."""

    point: Point
    rule: StopRule
    swept: dict[str, Any]
    settings: dict[str, Any]


@dataclass(frozen=True)
class _Cell:
    """A point before its scheme is designed. `chosen` are its values on the grid."""

    link: HarqLink
    values: dict[str, Any]
    changes: Changes
    rule: StopRule
    chosen: dict[str, Any]
    settings: dict[str, Any]


class Plan:
    """`parameters` are those of the flowgraph and of StopRule."""

    def __init__(
        self,
        flowgraph: Any,
        snr: Mapping[str, Snr | None],
        sweep: Sweep | None,
        changes: Changes,
        parameters: Mapping[str, Any],
    ) -> None:
        self._sources, self._changes = Sources(), changes
        self._given = {name: value for name, value in parameters.items() if value is not None}
        self._take_flowgraph(flowgraph)
        known = self._flowgraph.parameters | StopRule.parameters
        for name in self._given.keys() - known.keys():
            raise ValueError(unknown("parameter", name, known))
        self._given |= {name: value for name, value in snr.items() if value is not None}
        self._axes = axes(sweep, known | _ALSO_SWEPT)
        if (self._given | self._axes).keys() >= {"esn0", "ebn0"}:
            raise ValueError("give either Es/N0 or Eb/N0, not both")
        ranges = {
            name: snr_values(self._given.pop(name), f"E{name[1]}/N0")
            for name in ("esn0", "ebn0")
            if name in self._given and name not in self._axes
        }
        grid = self._axes | ranges
        check_size({name: len(values) for name, values in grid.items()})
        self._check_targets(several_snrs=len(grid.get("esn0", grid.get("ebn0", ()))) > 1)
        self._cells = []
        for values in itertools.product(*grid.values()):
            chosen = dict(zip(grid, values, strict=True))
            with _at({name: label(chosen[name]) for name in self._axes}):
                self._cells.append(self._cell(chosen))

    @property
    def only_ours(self) -> bool:
        """Whether no code but polarharq's is to run."""
        return self._sources.only_ours

    def points(self, workers: int, progress: Callable[[int, int], None]) -> list[Planned]:
        """Design and build every point, so that one which cannot work is refused at the start."""
        with reporting_progress(progress):
            self._turn_ebn0_into_esn0()
        sharing: dict[str, list[int]] = {}
        for index, cell in enumerate(self._cells):
            sharing.setdefault(self._design_key(cell), []).append(index)
        groups = list(sharing.values())
        planned: dict[int, Planned] = {}
        for group, scheme in self._designs([self._cells[g[0]] for g in groups], workers, progress):
            planned |= {index: self._built(self._cells[index], scheme) for index in groups[group]}
        return _distinct([planned[index] for index in sorted(planned)])

    def _take_flowgraph(self, given: Any) -> None:
        files: Digests = {}
        objects: Digests = {}
        found = HarqLink if given is None else given
        if isinstance(given, str | os.PathLike):
            files, found = self._sources.of_flowgraph(given), load_flowgraph(given)
        elif isinstance(given, LinkSettings):
            found, values = type(given), given.settings().items()
            changed = {n: v for n, v in values if label(v) != label(found.parameters[n].default)}
            self._given = changed | self._given
        if not isinstance(given, str | os.PathLike):
            objects = self._sources.of_object(found)
        self._flowgraph, self._digests = checked_flowgraph(found), (files, objects)

    def _check_targets(self, *, several_snrs: bool) -> None:
        taken = ["source.blocks", "source.first_block", *["channel.esn0_db"] * several_snrs]
        for target in [*dict(self._changes.set), *self._axes]:
            if target in taken:
                raise ValueError(f"the sweep sets {target} itself: use --blocks and --esn0")

    def _cell(self, chosen: dict[str, Any]) -> _Cell:
        """A swept value takes the place of one that was given as a flag."""
        values = {
            name: value for name, value in (self._given | chosen).items() if value is not None
        }
        changes = self._changes + Changes(
            **{kind: [values.pop(kind)] for kind in _BLOCK_CHANGES if kind in values},
            set=[(name, values.pop(name, None)) for name in chosen if "." in name],
        )
        goals = {name: values.pop(name) for name in StopRule.parameters & values.keys()}
        values.pop("ebn0", None)
        self._load_families(values)
        if "blocks" in goals.keys() & self._flowgraph.parameters:
            values["blocks"] = goals["blocks"]
        link, rule = self._flowgraph(**values), StopRule(**goals)
        link.make_modulation()
        if rule.has_goal and isinstance(link, AdaptiveSettings):
            raise ValueError("an adaptive link runs each point in one piece: give only --blocks")
        if rule.blocks is None and not rule.has_goal:
            rule.configure(blocks=getattr(link, "blocks", None))
        values = {name: getattr(link, name) for name in (*values, "esn0")}
        settings = self._settings(link, rule, changes)
        if link.trace is not None:  # as values, so that no worker needs its file
            trace = ",".join(map(repr, load_trace(link.trace, link.trace_column).tolist()))
            values |= {"trace": trace, "trace_column": None}
            if isinstance(link.trace, str):
                settings["files"][link.trace] = hashlib.sha256(trace.encode()).hexdigest()
        return _Cell(link, values, changes, rule, chosen, settings)

    def _swept(self, cell: _Cell) -> dict[str, Any]:
        return {name: label(cell.chosen[name]) for name in self._axes}

    def _turn_ebn0_into_esn0(self) -> None:
        offsets: dict[str, float] = {}
        for cell in (cell for cell in self._cells if "ebn0" in cell.chosen):
            link, key = cell.link, _key(cell.chosen, cell.chosen.keys() - {"ebn0"})
            if link.lengths is None and link.scheme is None and link.design_esn0 is None:
                raise ValueError(
                    "Eb/N0 needs a known rate, but the lengths would be searched for each point: "
                    "give --lengths, --scheme or --design-esn0, or sweep --esn0"
                )
            with _at(self._swept(cell)):
                if key not in offsets:
                    scheme = design(cell.values, self._flowgraph)
                    offsets[key] = ebn0_offset_db(self._point(cell, scheme))
                cell.values["esn0"] = checked_esn0_db(cell.chosen["ebn0"] - offsets[key])

    def _design_key(self, cell: _Cell) -> str:
        """Equal for cells that can share a scheme."""
        names = (cell.chosen.keys() & self._flowgraph.parameters) - set(SET_BY_THE_SWEEP)
        if self._flowgraph is HarqLink:
            names -= {"seed", "window", "batch"}
        moves = cell.link.scheme is None and cell.link.design_esn0 is None
        return f"{cell.values['esn0'] if moves else ''} {_key(cell.chosen, names)}"

    def _load_families(self, values: dict[str, Any]) -> None:
        """Load a code's or a modulation's file as it is now. No worker can find `__main__:Name`."""
        for name in _CATALOGUES.keys() & values.keys():
            _, objects = self._sources.of_spec(values[name], _CATALOGUES[name])
            if objects and isinstance(values[name], str):
                values[name] = _CATALOGUES[name].find(values[name])

    def _settings(self, link: HarqLink, rule: StopRule, changes: Changes) -> dict[str, Any]:
        own = {name: value for name, value in link.settings().items() if name != "esn0"}
        if str(link.modulation).strip().lower() in MODULATIONS.built_in():
            own["modulation"] = link.make_modulation().name
        specs = [(change[1], BLOCKS) for change in (*changes.swap, *changes.insert)]
        specs += [(own[name], _CATALOGUES[name]) for name in _CATALOGUES if own[name] is not None]
        files, objects = map(dict, self._digests)
        for more_files, more_objects in itertools.starmap(self._sources.of_spec, specs):
            files |= more_files
            objects |= more_objects
        objects |= self._sources.of_object([own, [value for _, value in changes.set]])
        return {
            "flowgraph": None if self._flowgraph is HarqLink else self._flowgraph.__name__,
            **label(own | rule.settings()),
            "blocks": rule.most_blocks,
            **_as_flags(changes),
            "files": files,
            "objects": objects,
        }

    def _designs(
        self, cells: Sequence[_Cell], workers: int, progress: Callable[[int, int], None]
    ) -> Iterator[tuple[int, bytes]]:
        """With each cell's place. A block's parameter is checked on the first, before more work."""
        first = len(cells) == 1 or any("." in name for name in self._axes)
        if first:
            with reporting_progress(progress):
                scheme = self._design_call(cells[0])()
            yield 0, scheme
        if rest := cells[first:]:
            progress(first, len(cells))
            slow = any(_is_searched_by_simulation(cell.link) for cell in rest)
            calls = map(self._design_call, rest)
            ended = map_unordered(calls, workers, only_ours=self.only_ours, slow=slow)
            for done, (index, scheme) in enumerate(ended, first + 1):
                progress(done, len(cells))
                yield first + index, scheme

    def _design_call(self, cell: _Cell) -> Callable[[], bytes]:
        wanted = Parcel(lambda: (cell.values, self._flowgraph), self._sources.files)
        return partial(_design, wanted, self._swept(cell))

    def _point(self, cell: _Cell, scheme: bytes) -> Point:
        return Point(dict(cell.values), scheme, cell.changes, self._flowgraph, self._sources.files)

    def _built(self, cell: _Cell, scheme: bytes) -> Planned:
        point, swept = self._point(cell, scheme), self._swept(cell)
        with _at(swept):
            graph = point.idle_graph
            check(graph)
            check_blocks(graph, list(graph.blocks))
        for block in graph.blocks.values():
            cell.settings["files"] |= self._sources.of_block(block)
        for name in swept:
            block_name, dot, parameter = name.partition(".")
            if dot:  # in the block's own type
                swept[name] = getattr(graph.blocks[block_name], parameter)
            elif name in _BLOCK_CHANGES:
                swept[name] = cell.settings[name][-1]
        return Planned(point, cell.rule, label(swept), cell.settings)


def checked_flowgraph(found: Any) -> Any:
    if not {LinkSettings, LinkFlowgraph} <= set(getattr(found, "__mro__", ())):
        raise ValueError(
            f"{label(found)} cannot be simulated: a sweep needs a flowgraph that extends "
            "harq_link, or one that is made from the link's parts with their settings"
        )
    for name in found.parameters.keys() & (StopRule.parameters.keys() | _ALSO_SWEPT) - {"blocks"}:
        raise ValueError(f"{found.__name__} has a parameter {name!r}, as a sweep has: rename it")
    return found


@contextmanager
def _at(swept: Mapping[str, Any]) -> Iterator[None]:
    """Say which point of the grid was refused."""
    try:
        yield
    except ValueError as error:
        if not swept:
            raise
        where = ", ".join(f"{name}={value}" for name, value in swept.items())
        raise ValueError(f"with {where}: {error}") from error


def _design(wanted: Parcel[Any], swept: Mapping[str, Any]) -> bytes:
    arguments = wanted.open()
    with _at(swept):
        return design(*arguments)


def _is_searched_by_simulation(link: HarqLink) -> bool:
    by_theory = link.code == "polar" and link.make_modulation().is_binary
    is_searched = link.lengths is None and link.scheme is None
    return is_searched and (not by_theory or (link.chosen_list_size() or 1) > 1)


def _key(values: Mapping[str, Any], names: Collection[str]) -> str:
    """Objects count by identity, since two may have one name."""
    return repr([(label(values[name]), id(values[name])) for name in sorted(names)])


def _as_flags(changes: Changes) -> dict[str, list[str]]:
    return {
        "swap": [f"{name}={label(spec)}" for name, spec in changes.swap],
        "insert": [f"{name}={label(spec)}@{port}" for name, spec, port in changes.insert],
        "set": [f"{target}={label(value)}" for target, value in changes.set],
    }


def _distinct(points: list[Planned]) -> list[Planned]:
    """Each once, as 0.1 and 0.10 are one value. Different objects need different names."""
    found: dict[str, Planned] = {}
    for each in points:
        first = found.setdefault(json.dumps([each.swept, each.point.values["esn0"]]), each)
        if first.settings["objects"] != each.settings["objects"]:
            raise ValueError(f"two swept classes or functions have one name: {each.swept}")
    return list(found.values())
