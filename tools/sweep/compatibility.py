"""Whether two points' settings give the same counts, also across versions of polarharq."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from ...flowgraphs.harq_link import HarqLink
from ...flowgraphs.loading.changes import Changes
from .fingerprint import is_ours
from .sources import label

Settings = Mapping[str, Any]
# On the ready link these act only through the scheme, which is compared itself.
_OF_THE_SEARCH = ("k", "t", "q", "crc", "harq", "lengths", "m", "design_esn0", "scheme")
_OF_THE_ORDER = ("order", "reliable_end", "nested")
_OF_THE_PACE = ("window", "batch")
# By checkpoint version: the parameters of blocks whose counts were wrong in it.
_CORRECTED = {1: ("ack_as_nack", "nack_as_ack")}
_DEFAULTS = {name: label(each.default) for name, each in HarqLink.parameters.items()}


def essence(settings: Settings, swept: Collection[str] = ()) -> dict[str, Any]:
    """The settings that bear on the counts and are not at their default.

    So one that did not exist when a checkpoint was written makes no difference until it is used.
    """
    ignored = {"version", "blocks"}
    if settings.get("flowgraph") is None:
        ignored |= {*_OF_THE_SEARCH, *_OF_THE_ORDER}
        if not any(settings[kind] for kind in ("swap", "insert", "set")):
            ignored |= set(_OF_THE_PACE)
    return {
        name: value
        for name, value in _stated(settings).items()
        if name in swept or name not in ignored
    }


def differences(before: Settings, now: Settings) -> dict[str, str]:
    """A phrase for each setting that differs."""
    theirs, ours, phrases = _stated(before), _stated(now), {}
    for name in ours | theirs:
        if theirs.get(name) == ours.get(name) or name in ("version", "blocks"):
            continue
        old, new = (side.get(name, _DEFAULTS.get(name)) for side in (before, now))
        if name in ("files", "objects"):
            old, new = theirs.get(name, {}), ours.get(name, {})
            changed = ", ".join(key for key in old | new if old.get(key) != new.get(key))
            phrases[name] = (
                f"{'a file' if name == 'files' else 'the definition'} has changed: {changed}"
            )
        else:
            phrases[name] = f"{name} was {old!r:.80}, and is now {new!r:.80}"
    return phrases


def why_unusable(settings: Settings, version: int) -> str | None:
    """Why counts that were stored with these settings cannot be gone on from, whatever is asked."""
    changes = _changes(settings)
    for target, value in changes.set:
        if target.partition(".")[2] in _CORRECTED.get(version, ()) and _number(value) != 0:
            return (
                f"it has {target} = {value}, whose counts were wrong in the version that wrote it"
            )
    for _, spec, *_ in (*changes.swap, *changes.insert):
        if version == 1 and str(spec).startswith("__main__:"):
            return f"it does not record how {spec} was defined"
    return None


def _stated(settings: Settings) -> dict[str, Any]:
    changes = _changes(settings)
    files = {name: value for name, value in settings["files"].items() if not _is_our_module(name)}
    plain = dict(settings) | {
        "swap": changes.swap,
        "insert": changes.insert,
        "set": {target: _number(value) for target, value in changes.set},
        "files": files,
        "precision": None if settings.get("precision") == "int8" else settings.get("precision"),
    }
    return {
        name: value
        for name, value in json.loads(json.dumps(plain)).items()
        if value != _DEFAULTS.get(name) and (name in _DEFAULTS or value not in ([], {}))
    }


def _is_our_module(name: str) -> bool:
    return is_ours(name) and name.partition(".")[2].startswith(("blocks", "flowgraphs", "tools"))


def _changes(settings: Settings) -> Changes:
    values = [text.split("=", 1) for text in settings["set"]]
    return Changes(settings["swap"], settings["insert"], values)


def _number(text: str) -> Any:
    """So that 1, 1.0 and 1e0 are one value."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return int(number) if (number := float(text)).is_integer() else number
    return text.strip()
