"""Describes the public interface of whichever polarharq is installed, as plain data."""

import importlib
import inspect
import re

import numpy as np

from support.in_process import command

PACKAGES = ("blocks", "blocks.coding", "flowgraphs.runtime", "flowgraphs.parts", "tools.sweep")
SCRIPTS = {
    "adaptive_link": "AdaptiveLink",
    "adaptive_transmitter": "AdaptiveTransmitter",
    "air_link": "AirLink",
    "air_receiver": "AirReceiver",
    "air_transmitter": "AirTransmitter",
    "gnuradio_link": "GnuRadioLink",
    "harq_link": "HarqLink",
    "receiver": "Receiver",
    "relay": "Relay",
    "replay": "Replay",
    "transmitter": "Transmitter",
}
FLOWGRAPHS = (*SCRIPTS, "lossy_link", "three_hosts")
COMMANDS = (
    *("design", "send", "receive", "simulate", "plot", "paper", "blocks", "monitor", "tap"),
    *("bench", "keygen", "check harq_link", "graph harq_link"),
    *(f"run {name}" for name in FLOWGRAPHS),
)
NOT_PROMISED = {"on_progress"}  # the settings' hook for the command line's progress bar


def find(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"polarharq.{module}"), attribute)


def exported_names():
    names = [f"flowgraphs.{module}.{name}" for module, name in SCRIPTS.items()]
    for package in PACKAGES:
        exports = importlib.import_module(f"polarharq.{package}").__all__
        names += [f"{package}.{name}" for name in exports]
    return sorted(names)


def describe(name):
    thing = find(name)
    if not inspect.isclass(thing):
        return {"signature": _signature(thing)}
    members = {member for cls in thing.__mro__ for member in inspect.get_annotations(cls)}
    members |= set(dir(thing)) | set(dir(_example(thing.__name__)))
    members -= set(dir(BaseException)) | set(dir(tuple)) | NOT_PROMISED
    described = {
        "signature": _signature(thing),
        "members": {
            member: _signature(getattr(thing, member, None))
            for member in sorted(members)
            if not member.startswith("_")
        },
    }
    if isinstance(getattr(thing, "parameters", None), dict):
        described["parameters"] = {key: _parameter(p) for key, p in thing.parameters.items()}
    for side in ("inputs", "outputs"):
        if isinstance(getattr(thing, side, None), dict):
            described[side] = list(getattr(thing, side))
    return described


def flags(words):
    """Each flag in a command's help, with its choices if it lists any."""
    found = {}
    for line in command(*words.split(), "--help").splitlines():
        if usage := re.match(r"  (-\S.*?)(?:  |$)", line):
            parts = usage[1].replace(",", " ").split()
            last = parts[-1].strip("[]")
            choices = last.split("|") if re.fullmatch(r"[a-z0-9_-]+(\|[a-z0-9_-]+)+", last) else []
            found |= {part: choices for part in parts if part.startswith("-")}
    return found


def key_paths(document, prefix=""):
    """Such as `scheme.lengths`. The items of a list count as one."""
    if isinstance(document, list):
        return {path for item in document for path in key_paths(item, prefix)}
    if not isinstance(document, dict):
        return set()
    return {
        path
        for key, value in document.items()
        for path in (prefix + key, *key_paths(value, f"{prefix}{key}."))
    }


def _example(name):
    """An instance, for the classes whose attributes show only on one."""
    coding = importlib.import_module("polarharq.blocks.coding")
    makers = {
        "RcpCode": lambda: coding.RcpCode.construct(n=20, k=8, m=13, esn0_db=1.0),
        "Scheme": lambda: coding.design_scheme(k=64, lengths=[110, 128]),
        "Crc": lambda: coding.Crc(32),
        "Batch": lambda: find("blocks.Batch")(np.zeros((1, 8), np.uint8)),
        "Graph": lambda: find("flowgraphs.runtime.Graph")(),
    }
    return makers[name]() if name in makers else None


def _signature(thing):
    try:
        arguments = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        {
            "name": argument.name,
            "kind": argument.kind.name,
            "required": argument.default is argument.empty and "VAR" not in argument.kind.name,
            "default": _plain(argument.default),
        }
        for argument in arguments
        if argument.name not in NOT_PROMISED or inspect.isfunction(thing)
    ]


def _parameter(parameter):
    return {
        "required": parameter.required,
        "default": _plain(parameter.default),
        "choices": list(parameter.choices or ()),
        "live": parameter.live,
    }


def _plain(value):
    return value if isinstance(value, bool | int | float | str) else None
