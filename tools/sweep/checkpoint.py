"""The file from which a sweep resumes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...blocks.support.limits import brief
from ...blocks.support.text_files import write_text
from .compatibility import differences, essence, why_unusable
from .ledger import Tally
from .plan import Planned

FORMAT, VERSION = "polarharq-checkpoint", 2
_REMEDY = "use the same settings to resume, or delete that file to start afresh"
Entry = dict[str, Any]  # of one point: its settings, its scheme's digest, its counts and seconds


class Checkpoint:
    """Each point's counts over its first n blocks, rewritten whole and atomically.

    A later sweep may add points and raise `blocks`. It is refused if it would lose a stored point.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._version, self._stored = self._load() if path.exists() else (VERSION, {})

    def tallies(self, points: Sequence[Planned]) -> list[Tally]:
        """Where each of the points goes on from."""
        swept = points[0].swept
        wanted = [self._comparable(_entry(each)) for each in points]
        stored = {_identity(entry, swept): key for key, entry in self._stored.items()}
        keys = [stored.get(_identity(entry, swept)) for entry in wanted]
        for key in stored.values():
            if key not in keys:
                raise ValueError(f"{self.path} {self._mismatch(key, wanted, swept)}: {_REMEDY}")
        return [
            Tally() if key is None else self._tally(key, each.rule.most_blocks)
            for key, each in zip(keys, points, strict=True)
        ]

    def save(self, points: Sequence[Planned], tallies: Sequence[Tally]) -> None:
        entries = {
            _key(each): _entry(each) | tally._asdict()
            for each, tally in zip(points, tallies, strict=True)
            if tally.blocks
        }
        state = {"points": entries}
        document = {"format": FORMAT, "version": VERSION, "sha256": _checksum(state), **state}
        write_text(self.path, json.dumps(document) + "\n")

    def _comparable(self, entry: Entry) -> Entry:
        """Version 1 knew a module's code only by its file."""
        if self._version == 1:
            entry["settings"]["objects"] = {}
        return entry

    def _tally(self, key: str, most_blocks: int) -> Tally:
        tally = Tally(self._stored[key]["counts"], self._stored[key]["seconds"])
        if tally.blocks > most_blocks:
            raise ValueError(
                f"{self.path} already has {tally.blocks} blocks at Es/N0 = {key}, "
                f"more than {most_blocks}: {_REMEDY}"
            )
        return tally

    def _mismatch(self, key: str, wanted: Sequence[Entry], swept: Mapping[str, Any]) -> str:
        """How a stored point differs from the nearest of those that are asked for."""
        stored = self._stored[key]
        found = [(differences(stored["settings"], each["settings"]), each) for each in wanted]
        phrases, nearest = min(found, key=lambda pair: len(pair[0]))
        if nearest["scheme"] == stored["scheme"]:
            counting = essence(stored["settings"], swept) | essence(nearest["settings"], swept)
            phrases = {name: phrases[name] for name in phrases if name in counting}
        if not phrases:
            return f"has another scheme at Es/N0 = {key}"
        if phrases.keys() <= {"esn0", *swept}:
            return f"also holds the point Es/N0 = {key}"
        return f"is from a sweep with other settings ({'; '.join(phrases.values())})"

    def _load(self) -> tuple[int, dict[str, Entry]]:
        try:
            document = json.loads(self.path.read_bytes())
        except OSError as error:
            raise ValueError(f"{self.path}: cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            document = None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"{self.path} is not a checkpoint, or is damaged; it is left as it is")
        if (version := document.get("version")) not in (1, VERSION):
            raise ValueError(
                f"{self.path} is a checkpoint of version {brief(version)}, and this polarharq "
                f"reads versions up to {VERSION}"
            )
        state = {name: document[name] for name in ("settings", "points") if name in document}
        if document.get("sha256") != _checksum(state):
            raise ValueError(f"{self.path} is damaged: delete it to start afresh")
        entries = _from_version_1(**state) if version == 1 else state["points"]
        for entry in entries.values():
            if reason := why_unusable(entry["settings"], version):
                raise ValueError(
                    f"{self.path} cannot be resumed: {reason}; delete it to start afresh"
                )
        return version, entries


def _from_version_1(settings: Mapping[str, Any], points: Mapping[str, Entry]) -> dict[str, Entry]:
    """It has one set of settings, and only the reports of the sink and the demodulator."""
    entries = {}
    for esn0, entry in points.items():
        counts = entry["counts"] | {"partial": True}
        counts["reports"] = {"demodulator": counts.pop("demodulator")}
        stated = {**settings, "esn0": float(esn0)}
        entries[f"{esn0} dB"] = entry | {"settings": stated, "counts": counts}
    return entries


def _key(planned: Planned) -> str:
    swept = "".join(f", {name} = {value!r}" for name, value in planned.swept.items())
    return f"{planned.point.values['esn0']!r} dB{swept}"


def _entry(planned: Planned) -> Entry:
    settings = planned.settings | {"esn0": planned.point.values["esn0"]}
    return {"settings": settings, "scheme": _digest(planned.point.wire_scheme)}


def _identity(entry: Entry, swept: Mapping[str, Any]) -> str:
    return json.dumps([essence(entry["settings"], swept), entry["scheme"]], sort_keys=True)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _checksum(state: Mapping[str, Any]) -> str:
    return _digest(json.dumps(state, sort_keys=True).encode())
