"""What a sweep is to measure: checked settings, and the points that they give."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

from ...blocks.channel.trace_file import load_trace
from ...blocks.support.errors import unknown
from ...blocks.support.limits import checked_esn0_db
from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.changes import Changes
from ...flowgraphs.parts import SchemeSettings
from ...flowgraphs.runtime.graph.checks import check
from .point import Point, design
from .repeatability import warn_if_chunks_matter
from .rows import ebn0_offset_db
from .snr import Snr, snr_values
from .sources import module_digests, read_user_files
from .stopping import StopRule
from .workers import map_unordered

SWEPT = ("esn0", "blocks")
_LONG_SWEEP_BITS = 50_000_000  # surely worth starting workers for
_SET_BY_THE_SWEEP = ("source.blocks", "source.first_block")


class Plan:
    """`parameters` are those of HarqLink and StopRule."""

    def __init__(
        self, esn0: Snr | None, ebn0: Snr | None, changes: Changes, parameters: Mapping[str, Any]
    ) -> None:
        given = {name: value for name, value in parameters.items() if value is not None}
        self.rule = StopRule(
            **{name: given.pop(name) for name in StopRule.parameters & given.keys()}
        )
        for name in given.keys() - HarqLink.parameters.keys():
            raise ValueError(unknown("parameter", name, HarqLink.parameters | StopRule.parameters))
        link = HarqLink(**given)
        self._values = {name: getattr(link, name) for name in given}
        self._esn0 = _esn0_values(link, esn0, ebn0)
        self._changes = _checked(changes, len(self._esn0))
        self.files = read_user_files(changes)
        self.version = version("polarharq")
        self._slow_design = (link.chosen_list_size() or 1) > 1 and link.lengths is None
        bits = self.rule.most_blocks * len(self._esn0) * link.k
        self.is_long = bits >= _LONG_SWEEP_BITS and not self.rule.has_goal
        self._one_design = link.scheme is not None or link.design_esn0 is not None
        digests = module_digests(changes) | {file.name: file.digest() for file in self.files}
        if link.trace is not None:  # as values, so that no worker needs its file
            self._values["trace"] = trace = ",".join(map(repr, load_trace(link.trace).tolist()))
            digests[link.trace] = hashlib.sha256(trace.encode()).hexdigest()
        self.settings = {
            **{name: value for name, value in link.settings().items() if name not in SWEPT},
            **self.rule.settings(),
            "blocks": self.rule.most_blocks,
            **{kind: list(getattr(changes, kind)) for kind in ("swap", "insert", "set")},
            "files": digests,
        }

    def points(self, workers: int, progress: Callable[[int, int], None]) -> list[Point]:
        """Design every point's scheme, so that one which cannot work is refused at the start."""
        values = [{**self._values, "esn0": esn0} for esn0 in self._esn0]
        wanted = values[:1] if self._one_design else values
        schemes: dict[int, bytes] = {}
        if len(wanted) == 1:
            shown, SchemeSettings.on_progress = SchemeSettings.on_progress, progress
            try:
                schemes[0] = design(wanted[0])
            finally:
                SchemeSettings.on_progress = shown
        else:
            calls = [partial(design, each) for each in wanted]
            progress(0, len(calls))
            for index, scheme in map_unordered(calls, workers, at_once=self._slow_design):
                schemes[index] = scheme
                progress(len(schemes), len(calls))
        points = [
            Point(each, schemes[index % len(wanted)], self._changes)
            for index, each in enumerate(values)
        ]
        check(points[0].graph())
        if self._changes.swap or self._changes.insert:
            warn_if_chunks_matter(points[0])
        return points


def _esn0_values(link: HarqLink, esn0: Snr | None, ebn0: Snr | None) -> tuple[float, ...]:
    if ebn0 is None:
        return snr_values(link.esn0 if esn0 is None else esn0, "Es/N0")
    if esn0 is not None:
        raise ValueError("give either Es/N0 or Eb/N0, not both")
    values = snr_values(ebn0, "Eb/N0")
    if link.lengths is None and link.scheme is None and link.design_esn0 is None:
        raise ValueError(
            "Eb/N0 needs a known rate, but the lengths would be searched for each point: "
            "give --lengths, --scheme or --design-esn0, or sweep --esn0"
        )
    offset = ebn0_offset_db(link, link.make_scheme())
    return tuple(checked_esn0_db(value - offset) for value in values)


def _checked(changes: Changes, points: int) -> Changes:
    for text in changes.set:
        target = text.partition("=")[0].strip()
        if target in _SET_BY_THE_SWEEP or (target == "channel.esn0_db" and points > 1):
            raise ValueError(f"the sweep sets {target} itself: use --blocks and --esn0")
    return changes
