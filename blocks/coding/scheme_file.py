"""Scheme files: versioned TOML, with a polar code's index sets spelt out or left to be made."""

import json
import os
import textwrap
from typing import Any

import numpy as np

from ..support.errors import suggestion
from ..support.limits import MAX_K, brief, checked_esn0_db, checked_int
from ..support.text_files import read_toml, write_text
from .design.request import Request
from .families import family_named
from .scheme import FIELDS, FIRST_FAMILY, Scheme, checked_lengths, checked_levels

_REQUIRED = ("version", "k", "lengths", "design_esn0_db")
_IN_ORDER = ("harq", "k", "crc", "m", "lengths", *FIELDS[3])


def load_scheme(path: str | os.PathLike[str]) -> Scheme:
    """Read a scheme file. Any failure is a ValueError that names the file and the cause.

    A code of your own must have been imported.
    """
    table = read_toml(path)
    try:
        return _from_fields(table)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_scheme(scheme: Scheme, path: str | os.PathLike[str]) -> None:
    """Write `scheme` so that `load_scheme` gives an equal one on any machine.

    >>> scheme = design_scheme(k=128, lengths=[200, 256])
    >>> save_scheme(scheme, "scheme.toml")
    >>> load_scheme("scheme.toml") == scheme
    True
    """
    fields: dict[str, Any] = {"version": scheme.format_version}
    fields["code"] = scheme.family.name if scheme.format_version > 1 else None
    fields |= {name: getattr(scheme, name) for name in _IN_ORDER}
    fields["list_size"] = scheme.list_size if scheme.list_size > 1 else None
    lines = [
        "# A polarharq scheme. Lengths count the code bits sent up to the end of each round.",
        *(f"{key} = {_toml(value)}" for key, value in fields.items() if value not in (None, ())),
        "",
        "# After changing anything above but crc, delete these to have them constructed.",
        *(f"{key} = {_toml(value)}" for key, value in scheme.family.to_file(scheme.kind).items()),
    ]
    write_text(path, "\n".join(lines) + "\n")


def _toml(value: Any) -> str:
    """Write a value as TOML, with many indices a line. A library would write one on each."""
    if isinstance(value, np.ndarray):
        items = " ".join(f"{item},".replace(" ", "") for item in value.tolist())
        rows = "".join(f"    {row}\n" for row in textwrap.wrap(items, 96))
        return f"[\n{rows}]" if rows else "[]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(item)}" for k, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _whole_numbers(value: Any, depth: int = 2) -> Any:
    """Turn 1024.0 into 1024, since a spreadsheet or numpy may have written the file."""
    if isinstance(value, list) and depth:
        return [_whole_numbers(item, depth - 1) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _from_fields(table: dict[str, Any]) -> Scheme:
    fields = {key.lower(): _whole_numbers(value) for key, value in table.items()}
    version = checked_int("version", fields.get("version", 1), 0, 1 << 32)
    if version not in FIELDS:
        raise ValueError(f"version is {version}, but only 1 to 3 can be read")
    family = family_named(fields.get("code", FIRST_FAMILY))
    keys = (*_REQUIRED, *FIELDS[3], "code", "m", *family.file_keys)
    for key in table:
        if key.lower() not in keys:
            raise ValueError(f"unknown key {brief(key)}; {suggestion(key, keys)}")
        if sum(other.lower() == key.lower() for other in table) > 1:
            raise ValueError(f"key {brief(key.lower())} is given twice")
    if missing := [key for key in _REQUIRED if key not in fields]:
        raise ValueError(f"a scheme file needs {', '.join(missing)}")
    fields["harq"] = str(fields.get("harq", family.code.harq_kinds[0])).strip().lower()
    k = checked_int("k", fields["k"], 1, MAX_K)
    lengths = checked_lengths(fields["lengths"], k, family.kind(fields["harq"]))
    m = checked_int("m (from k to the first length)", fields.get("m", lengths[0]), k, lengths[0])
    esn0_db = checked_esn0_db(fields["design_esn0_db"], "design_esn0_db")
    request = Request(family.code, k, esn0_db, m=m, levels=checked_levels(fields.get("levels", ())))
    given: Any = {"crc": 32} | {name: fields[name] for name in FIELDS[3] if name in fields}
    return Scheme(full_code=family.from_file(fields, request, lengths), **given)
