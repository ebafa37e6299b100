"""Whether two points' settings give the same counts, also across versions of polarharq."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from ....flowgraphs.harq_link import HarqLink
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
    plain = {**settings, "set": _set_values(settings)}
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
    for target, value in _set_values(settings).items():
        if target.endswith((".ack_as_nack", ".nack_as_ack")) and value != "0":
            return f"it has {target} = {value}, whose counts were wrong in release 0.1.0"
    found = re.search(r"__main__:\w+", str(settings["swap"] + settings["insert"]))
    return f"it does not record how {found[0]} was defined" if found else None


def _set_values(settings: PointSettings) -> dict[str, str]:
    """Return the values of --set. Numbers are written in one way, so that 1 and 1.0 are equal."""
    values = {}
    for target, text in (map(str.strip, each.split("=", 1)) for each in settings["set"]):
        values[target] = text
        with suppress(ArithmeticError):
            values[target] = str(Decimal(text).normalize())
    return values
