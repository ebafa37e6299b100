"""The file from which a sweep resumes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...blocks.support.limits import brief
from ...blocks.support.text_files import read_text, write_text
from .ledger import Ledger, Tally
from .point import Point

FORMAT, VERSION = "polarharq-checkpoint", 1
_REMEDY = "use the same settings to resume, or delete that file to start afresh"


class Checkpoint:
    """Each point's counts over its first n blocks, rewritten whole and atomically.

    A later sweep may add points and raise `blocks`. Any other change is refused.
    """

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self.path = path
        self._settings = json.loads(json.dumps(settings))
        self._stored = self._load() if path.exists() else {}

    def tallies(self, points: Sequence[Point], most_blocks: int) -> list[Tally]:
        """Where each of the points goes on from."""
        for esn0 in self._stored.keys() - map(_key, points):
            raise ValueError(f"{self.path} also holds the point Es/N0 = {esn0} dB: {_REMEDY}")
        return [self._tally(point, most_blocks) for point in points]

    def save(self, ledgers: Sequence[Ledger]) -> None:
        points = {
            _key(ledger.point): {"scheme": _digest(ledger.point.wire_scheme), **tally._asdict()}
            for ledger in ledgers
            if (tally := ledger.tally).blocks
        }
        state = {"settings": self._settings, "points": points}
        document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(state), **state}
        write_text(self.path, json.dumps(document) + "\n")

    def _tally(self, point: Point, most_blocks: int) -> Tally:
        if (stored := self._stored.get(_key(point))) is None:
            return Tally()
        if stored["scheme"] != _digest(point.wire_scheme):
            raise ValueError(f"{self.path} has another scheme at {_key(point)} dB: {_REMEDY}")
        tally = Tally(stored["counts"], stored["seconds"])
        if tally.blocks > most_blocks:
            raise ValueError(
                f"{self.path} already has {tally.blocks} blocks at {_key(point)} dB, "
                f"more than {most_blocks}: {_REMEDY}"
            )
        return tally

    def _load(self) -> dict[str, Any]:
        try:
            document = json.loads(read_text(self.path))
        except (json.JSONDecodeError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"{self.path} is not a checkpoint, or is damaged; it is left as it is")
        if document.get("version") != VERSION:
            found = brief(document.get("version"))
            raise ValueError(f"{self.path} is a checkpoint of version {found}, not {VERSION}")
        state = {name: document.get(name) for name in ("settings", "points")}
        if document.get("sha256") != _checksum(state):
            raise ValueError(f"{self.path} is damaged: delete it to start afresh")
        theirs, ours = document["settings"], self._settings
        differences = [
            "a block's or a trace's file has changed"
            if name == "files"
            else f"{name} was {theirs.get(name)!r:.80}, and is now {ours.get(name)!r:.80}"
            for name in ours | theirs
            if theirs.get(name) != ours.get(name)
        ]
        if differences:
            raise ValueError(
                f"{self.path} is from a sweep with other settings "
                f"({'; '.join(differences)}): {_REMEDY}"
            )
        return document["points"]


def _key(point: Point) -> str:
    return repr(point.values["esn0"])


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _checksum(state: Mapping[str, Any]) -> str:
    return _digest(json.dumps(state, sort_keys=True).encode())
