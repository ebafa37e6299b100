"""Scheme files: versioned TOML with the index sets spelt out, or left to be constructed."""

import os
import textwrap
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.limits import HARQ_KINDS, MAX_K, brief, checked_esn0_db, checked_int
from ..support.text_files import read_toml, suggestion, write_text
from .design import design_scheme
from .polar.code import PolarCode, RcpCode, index_array
from .polar.gaussian_approximation import mother_length
from .scheme import Scheme, checked_lengths

FILE_VERSION = 1
_REQUIRED = ("version", "k", "lengths", "design_esn0_db")
_DEFAULTS = {"harq": "rcp", "crc": 32, "list_size": 1, "simulated_throughput": None}
_INDEX_KEYS = {
    "rcp": ("info_set", "repeats"),
    "chase": ("info_set", "repeats"),
    "ir": ("bit_leaves", "copies"),
}
_ALL_INDEX_KEYS = (*_INDEX_KEYS["rcp"], *_INDEX_KEYS["ir"])
_KEYS = (*_REQUIRED, *_DEFAULTS, "m", *_ALL_INDEX_KEYS)


def load_scheme(path: str | os.PathLike[str]) -> Scheme:
    """The scheme in a file. Any failure is a ValueError that names the file and the cause."""
    table = read_toml(path)
    try:
        return _scheme(_checked_keys(table))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_scheme(scheme: Scheme, path: str | os.PathLike[str]) -> None:
    """Write `scheme` so that `load_scheme` gives an equal one on any machine."""
    lines = [
        "# A polarharq scheme. Lengths count the code bits sent up to the end of each round.",
        f"version = {FILE_VERSION}",
        f'harq = "{scheme.harq}"',
        f"k = {scheme.k}",
        f"crc = {scheme.crc}",
        f"m = {scheme.m}",
        f"lengths = {list(scheme.lengths)}",
        f"design_esn0_db = {scheme.design_esn0_db!r}",
    ]
    if scheme.list_size != 1:
        lines.append(f"list_size = {scheme.list_size}")
    if scheme.simulated_throughput is not None:
        lines.append(f"simulated_throughput = {scheme.simulated_throughput!r}")
    lines += ["", "# After changing anything above but crc, delete these to have them constructed."]
    lines += [_array(key, getattr(scheme.full_code, key)) for key in _INDEX_KEYS[scheme.harq]]
    write_text(path, "\n".join(lines) + "\n")


def _array(key: str, indices: np.ndarray) -> str:
    """Many indices a line, where a TOML library would write thousands of lines."""
    items = " ".join(f"{item},".replace(" ", "") for item in indices.tolist())
    rows = "".join(f"    {row}\n" for row in textwrap.wrap(items, 96))
    return f"{key} = [\n{rows}]" if rows else f"{key} = []"


def _checked_keys(table: dict[str, Any]) -> dict[str, Any]:
    """The table with lower-case keys and the defaults, if its keys are all known and there."""
    fields: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in fields:
            raise ValueError(f"key {brief(key)} is given twice")
        fields[key.lower()] = _whole_numbers(value)
    version = checked_int("version", fields.get("version", FILE_VERSION), 0, 1 << 32)
    if version != FILE_VERSION:
        raise ValueError(f"version is {version}, but only {FILE_VERSION} can be read")
    for key in table:
        if key.lower() not in _KEYS:
            raise ValueError(f"unknown key {brief(key)}; {suggestion(key, _KEYS)}")
    if missing := [key for key in _REQUIRED if key not in fields]:
        raise ValueError(f"a scheme file needs {', '.join(missing)}")
    return _DEFAULTS | fields


def _whole_numbers(value: Any, depth: int = 2) -> Any:
    """`value` with 1024.0 read as 1024, as a spreadsheet or numpy would have written it."""
    if isinstance(value, list) and depth:
        return [_whole_numbers(item, depth - 1) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _scheme(fields: dict[str, Any]) -> Scheme:
    harq = fields["harq"].strip().lower() if isinstance(fields["harq"], str) else ""
    if harq not in HARQ_KINDS:
        raise ValueError(f"harq is {brief(fields['harq'])}; {suggestion(harq, HARQ_KINDS)}")
    k = checked_int("k", fields["k"], 1, MAX_K)
    lengths = checked_lengths(fields["lengths"], k, harq)
    m = checked_int("m (from k to the first length)", fields.get("m", lengths[0]), k, lengths[0])
    esn0_db = checked_esn0_db(fields["design_esn0_db"], "design_esn0_db")
    leaves_key, extras_key = _INDEX_KEYS[harq]
    for key in _ALL_INDEX_KEYS:
        if key in fields and key not in _INDEX_KEYS[harq]:
            raise ValueError(f"harq = {harq!r} takes {leaves_key} and {extras_key}, not {key}")
    if leaves_key in fields:
        scheme = Scheme(
            harq, _given_code(fields, harq, k, m, lengths), lengths, fields["crc"], esn0_db
        )
    elif extras_key in fields:
        raise ValueError(f"{extras_key} needs {leaves_key}: give both, or delete {extras_key} too")
    else:
        crc = fields["crc"]
        scheme = design_scheme(k, esn0_db=esn0_db, crc=crc, harq=harq, lengths=lengths, m=m)
    if scheme.m != m:
        raise ValueError(f"ir has no repeats, so m is the first length, {lengths[0]}, not {m}")
    return replace(
        scheme, list_size=fields["list_size"], simulated_throughput=fields["simulated_throughput"]
    )


def _given_code(
    fields: dict[str, Any], harq: str, k: int, m: int, lengths: tuple[int, ...]
) -> PolarCode:
    key = _INDEX_KEYS[harq][0]
    leaves = index_array(key, fields[key], mother_length(lengths[-1] if harq == "ir" else m))
    if leaves.size != k:
        raise ValueError(f"{key} has {leaves.size} indices, but k is {k}")
    try:
        if harq == "ir":
            return PolarCode(lengths[-1], leaves, copies=fields.get("copies", ()))
        n = lengths[0 if harq == "chase" else -1]
        esn0_db = fields["design_esn0_db"]
        return RcpCode.from_info_set(leaves, m, fields.get("repeats"), n=n, esn0_db=esn0_db)
    except ValueError as error:
        keys = " and ".join(_INDEX_KEYS[harq])
        raise ValueError(f"{keys}: {error}; delete both to have them constructed") from None
