"""The text that AFF3CT prints, also as it is published, below a section `[metadata]`."""

import re
from typing import Any

from ...blocks.support.cells import number
from ...blocks.support.text_files import UNREADABLE
from ...flowgraphs.loading.toml_tables import at
from ..sweep.counting.intervals import share_interval

_COLUMNS = {"Es/N0": "esn0_db", "Eb/N0": "ebn0_db", "BER": "ber", "FER": "bler", "MI": "mi"}
# What AFF3CT sweeps on channels that have no SNR.
_SWEPT = {"EP": "event_probability", "ROP": "optical_power"}
_ANSI_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_TITLE = re.compile(r"\[metadata\].*?^title *= *([^\n]*).*?^\[trace\]", re.M | re.S)


def aff3ct_records(text: str) -> list[tuple[str, dict[str, Any]]]:
    """Return each point's place in the text, and its cells under our names.

    While AFF3CT works on a point, it prints its line again and again. Only the last counts.
    """
    found = _TITLE.match(text.lstrip())
    title = found[1] if found and UNREADABLE not in found[1] else None
    names: list[str] = []
    records: list[tuple[str, dict[str, Any]]] = []
    last_point = None
    for place, line in enumerate(_ANSI_COLOUR.sub("", text).split("\n"), 1):
        cells = [cell.strip() for cell in re.split(r"\|+", line.lstrip("# "))]
        if line.lstrip().startswith("#") and {"FRA", "FE", "FER"} <= set(cells):
            names, last_point = cells, None
        elif names and not line.lstrip().startswith("#") and len(cells) > 1:
            if last_point == (point := cells[0]):
                records.pop()
            if last_point := point if _is_result(cells, names) else None:
                with at(where := f"line {place}"):
                    record = _record(dict(zip(names, cells, strict=False)))
                records.append((where, record | {"curve": title}))
    return records


def _is_result(cells: list[str], names: list[str]) -> bool:
    """Say whether a line is whole, and has no star for progress. Its speed may be missing."""
    return min(names.index("FER") + 2, len(names)) <= len(cells) and not cells[-1].endswith("*")


def _record(cells: dict[str, str]) -> dict[str, Any]:
    frames, errors = (number(cells.get(name, ""), ".") for name in ("FRA", "FE"))
    if not 0 <= errors <= frames < 1e30:
        raise ValueError(f"{errors:g} errors cannot be in {frames:g} frames")
    record: dict[str, Any] = {ours: cells[name] for name, ours in _COLUMNS.items() if name in cells}
    if not errors:  # AFF3CT then prints the rates that one error would give
        record |= {"bler": 0.0, "ber": 0.0}
    record["bler_low"], record["bler_high"] = share_interval(int(errors), int(frames))
    swept = {ours: number(cells[name], ".") for name, ours in _SWEPT.items() if name in cells}
    return record | {"blocks": frames, "swept": swept}
