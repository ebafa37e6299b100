"""Whether two points' settings give the same counts, also across versions of polarharq."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ....flowgraphs.harq_link import HarqLink
from ....flowgraphs.loading.changes import Changes
from ..planning.point import Point
from ..user_code.fingerprint import label

PointSettings = Mapping[str, Any]
# On the ready link these act only through the scheme, which is compared itself.
_SCHEME_SETTINGS = {"k", "t", "q", "crc", "harq", "lengths", "m", "design_esn0", "scheme"}
_SCHEME_SETTINGS |= {"order", "reliable_end", "nested"}
_COMPARED_APART = ("version", "blocks", "files", "objects")
DEFAULTS = {name: label(each.default) for name, each in HarqLink.parameters.items()}
# Checkpoints up to version 2 state these where no flag was given.
_EARLIER_DEFAULTS = {"precision": "int8", "t": 6, "q": 4096}


def irrelevant_names(points: Sequence[Point]) -> set[str]:
    """Return the settings that cannot change the counts of these points, given their schemes."""
    names = set.intersection(*(set(point.link.resolved.unused) for point in points))
    settings = points[0].settings
    if settings["flowgraph"] is None:
        names |= _SCHEME_SETTINGS
        if not any(settings[kind] for kind in ("swap", "insert", "set")):
            names |= {"window", "batch"}
    return names - points[0].swept.keys()


def stated(settings: PointSettings, version: int) -> dict[str, Any]:
    """Return the settings that are not at their default, for a checkpoint of this version.

    So one that did not exist when a checkpoint was written makes no difference until it is used.
    """
    changes = _changes(settings)
    plain = {**settings, "swap": changes.swap, "insert": changes.insert}
    plain["set"] = {target: _number(value) for target, value in changes.set}
    earlier = DEFAULTS | _EARLIER_DEFAULTS if version < 3 else DEFAULTS
    return {
        name: value
        for name, value in json.loads(json.dumps(plain)).items()
        if name not in _COMPARED_APART
        and value not in (None, [], {}, DEFAULTS.get(name), earlier.get(name))
    }


def changed_code(before: PointSettings, now: PointSettings) -> str | None:
    """Name the files, or else the classes and functions, whose stored digest is no longer met."""
    for kind, noun in (("files", "a file"), ("objects", "the definition")):
        if names := [name for name, old in before[kind].items() if old not in now[kind].values()]:
            return f"{noun} has changed: {', '.join(map(os.path.basename, names))}"
    return None


def why_unusable(settings: PointSettings) -> str | None:
    """Say why a point of a checkpoint of version 1 cannot be resumed, whatever is asked."""
    changes = _changes(settings)
    for target, value in changes.set:
        if target.endswith((".ack_as_nack", ".nack_as_ack")) and _number(value) != 0:
            return f"it has {target} = {value}, whose counts were wrong in release 0.1.0"
    for _, spec, *_ in (*changes.swap, *changes.insert):
        if str(spec).startswith("__main__:"):
            return f"it does not record how {spec} was defined"
    return None


def _changes(settings: PointSettings) -> Changes:
    values = [text.split("=", 1) for text in settings["set"]]
    return Changes(settings["swap"], settings["insert"], values)


def _number(text: str) -> Any:
    """Read a number, so that 1, 1.0 and 1e0 are one value. Other text is returned."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return int(number) if (number := float(text)).is_integer() else number
    return text.strip()
