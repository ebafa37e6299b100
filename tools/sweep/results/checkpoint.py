"""The file from which a sweep resumes.

It is JSON with a checksum. For each point it holds the settings, the scheme's digest, the counts
and the seconds. Version 1 had one set of settings for all points. Up to version 2, all links but
the adaptive one ran in chunks, and a user's classes and modules had other digests.
"""

import hashlib
import json
import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ....blocks.contract.block import is_built_in_block
from ....blocks.support.errors import failing_as
from ....blocks.support.limits import brief
from ....blocks.support.text_files import write_text
from ..counting.counts import keys_without_rule
from ..planning.point import Point
from ..running.ledger import Ledger, Tally
from .compatibility import DEFAULTS, changed_code, irrelevant_names, stated, why_unusable
from .result_files import check_result_path

log = logging.getLogger("polarharq")

FORMAT, VERSION = "polarharq-checkpoint", 3
Entry = dict[str, Any]


class Checkpoint:
    """Each point's counts over its first n blocks, rewritten whole and atomically.

    A later sweep may add points and raise `blocks`. It is refused if it would lose a stored point.
    """

    def __init__(self, given: str | os.PathLike[str] | None, outputs: Sequence[Path]) -> None:
        """Open the given file, or else one beside the first output. With neither, store nothing."""
        for output in outputs:
            check_result_path(output, results=True)
        self._is_named, self._save_at = given is not None, 0.0
        self.path = Path(given) if given else Path(f"{outputs[0]}.checkpoint") if outputs else None
        self._version, self._stored = VERSION, dict[str, Entry]()
        if self.path:
            if self.path.resolve() in map(Path.resolve, outputs):
                raise ValueError(f"{self.path} cannot be both the results and the checkpoint")
            check_result_path(self.path)
            if self.path.exists():
                self._version, self._stored = _load(self.path)

    def ledgers(self, points: Sequence[Point]) -> list[Ledger]:
        """Return a ledger for each point, with what is stored of it."""
        irrelevant, wanted = irrelevant_names(points), list(map(_entry, points))

        def identity(entry: Entry) -> str:
            settings = stated(entry["settings"], self._version)
            relevant = {name: settings[name] for name in settings.keys() - irrelevant}
            return json.dumps([relevant, entry["scheme"]], sort_keys=True)

        stored = {identity(entry): key for key, entry in self._stored.items()}
        keys = [stored.get(identity(entry)) for entry in wanted]
        for key in (key for key in stored.values() if key not in keys):
            raise self._refusal(self._mismatch(key, wanted, irrelevant, points[0].swept))
        tallies = [self._tally(k, p) if k else Tally() for k, p in zip(keys, points, strict=True)]
        return list(map(Ledger, points, tallies))

    @contextmanager
    def saving(self, ledgers: Sequence[Ledger]) -> Iterator[None]:
        """Save the ledgers at the end, whatever ends the work inside."""
        try:
            yield
        except KeyboardInterrupt:
            if self.path:
                log.warning("the same command resumes this sweep from %s", self.path)
            raise
        finally:
            self._save_at = 0.0
            self.save_if_due(ledgers)

    def save_if_due(self, ledgers: Sequence[Ledger]) -> None:
        """Save once a second, or less often if that would take more than 2 % of the time."""
        began, counted = time.monotonic(), [ledger for ledger in ledgers if ledger.tally.blocks]
        if self.path and counted and began >= self._save_at:
            state = {
                "points": {_key(c.point): _entry(c.point) | c.tally._asdict() for c in counted}
            }
            document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(state), **state}
            write_text(self.path, json.dumps(document) + "\n")
            self._save_at = began + max(1.0, 50 * (time.monotonic() - began))

    def discard_unless_named(self) -> None:
        if self.path and not self._is_named:
            self.path.unlink()

    def _tally(self, key: str, point: Point) -> Tally:
        entry, most = self._stored[key], point.rule.most_blocks
        if self._version < VERSION and not _carries_over(entry, point):
            log.warning("the point at Es/N0 = %s, from an earlier release, is counted again", key)
            return Tally()
        if change := changed_code(entry["settings"], point.settings):
            raise self._refusal(f"is from a sweep with other settings ({change})")
        counts = entry["counts"] | ({"partial": True} if self._version < VERSION else {})
        if (tally := Tally(counts, entry["seconds"])).blocks > most:
            raise self._refusal(f"already has {tally.blocks} blocks at {key}, more than {most}")
        return tally

    def _mismatch(
        self, key: str, wanted: Sequence[Entry], irrelevant: set[str], swept: Mapping[str, Any]
    ) -> str:
        """Say how a stored point differs from the nearest of those that are asked for."""
        entry = self._stored[key]
        old = stated(entry["settings"], self._version)

        def differences(other: Entry) -> dict[str, str]:
            new = stated(other["settings"], self._version)
            return {
                name: f"{name} was {old.get(name, DEFAULTS.get(name))!r:.80}, "
                f"and is now {other['settings'].get(name)!r:.80}"
                for name in new | old
                if old.get(name) != new.get(name)
                and (name not in irrelevant or other["scheme"] != entry["scheme"])
            }

        if not (phrases := min(map(differences, wanted), key=len)):
            change = changed_code(entry["settings"], wanted[0]["settings"])
            return f"has another scheme at Es/N0 = {key}" + (f" ({change})" if change else "")
        if phrases.keys() <= {"esn0", *swept}:
            return f"also holds the point Es/N0 = {key}"
        return f"is from a sweep with other settings ({'; '.join(phrases.values())})"

    def _refusal(self, reason: str) -> ValueError:
        remedy = "use the same settings to resume, or delete that file to start afresh"
        return ValueError(f"{self.path} {reason}: {remedy}")


def _load(path: Path) -> tuple[int, dict[str, Entry]]:
    """Return the file's version, and its entries in the present form."""
    document = None
    with failing_as(f"{path}: cannot be read", ValueError), suppress(ValueError, RecursionError):
        document = json.loads(path.read_bytes())
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a checkpoint, or is damaged; it is left as it is")
    if (version := document.get("version", 0)) not in range(1, VERSION + 1):
        raise ValueError(f"{path} has version {brief(version)}; this reads up to {VERSION}")
    state = {name: document[name] for name in ("settings", "points") if name in document}
    if document.get("sha256") != _checksum(state):
        raise ValueError(f"{path} is damaged: delete it to start afresh")
    if version == 1 and (reason := why_unusable(state["settings"])):
        raise ValueError(f"{path} cannot be resumed: {reason}; delete it to start afresh")
    return version, _from_version_1(**state) if version == 1 else state["points"]


def _from_version_1(settings: Mapping[str, Any], points: Mapping[str, Entry]) -> dict[str, Entry]:
    """Give each point the settings. Only the sink's and the demodulator's reports were stored."""
    files = {name: old for name, old in settings["files"].items() if "polarharq." not in name}
    for esn0, entry in points.items():
        entry["counts"]["reports"] = {"demodulator": entry["counts"].pop("demodulator")}
        entry["settings"] = {**settings, "esn0": float(esn0), "files": files, "objects": {}}
    return {f"{esn0} dB": entry for esn0, entry in points.items()}


def _carries_over(entry: Entry, point: Point) -> bool:
    """Say whether an earlier release's counts are right, and the digests of their code known."""
    settings, graph = entry["settings"], point.idle_graph
    modules = [name for name in settings["files"] if name in sys.modules]
    adapted = "attempts" in entry["counts"]["reports"].get("encoder", {})  # it ran on one graph
    guessed = keys_without_rule(graph, entry["counts"])
    return (
        not (settings["objects"] or modules)
        and (adapted or False not in point.states.values())
        and all(is_built_in_block(graph.blocks[name]) for name in guessed)
    )


def _key(point: Point) -> str:
    swept = "".join(f", {name} = {value!r}" for name, value in point.swept.items())
    return f"{point.link.esn0!r} dB{swept}"


def _entry(point: Point) -> Entry:
    digest = hashlib.sha256(point.scheme.to_wire()).hexdigest()
    return {"settings": point.settings | {"esn0": point.link.esn0}, "scheme": digest}


def _checksum(state: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()
