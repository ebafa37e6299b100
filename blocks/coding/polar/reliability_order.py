"""Reliability orders (all leaves of a mother code, most reliable first) and their files."""

import math
import os
import re
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...support.limits import MAX_LENGTH, brief, checked_esn0_db
from ...support.text_files import plain_signs, read_text, write_text
from .code import PolarCode, index_array, ranked_leaves
from .gaussian_approximation import channel_mean, mother_length

# AFF3CT's .pc starts with N, the channel's name and its noise level.
_PC_HEADER = re.compile(
    r"\s*([0-9]{1,9})[\s,;]+(?!nan\b|inf\b)[a-z]\w{2,}[\s,;]+(\S+)", re.IGNORECASE
)
_FIELD = re.compile(r"""[^\s,;\[\](){}"']+""")
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}(\.[0-9]*)?([eE][-+]?0*[0-9])?")


def load_order(path: str | os.PathLike[str], reliable_end: str | None = None) -> np.ndarray:
    """Read the order in an AFF3CT .pc file or a plain list of indices, most reliable first.

    `reliable_end` says whether a plain list has its most reliable leaf "first" or "last". It may
    be left out if the list runs from leaf N - 1, always the best, to leaf 0 or the other way.
    """
    end = None if reliable_end is None else _checked_end(reliable_end)
    text = re.sub(r"(?<!\S)#.*", "", plain_signs(read_text(path)))
    try:
        header = _PC_HEADER.match(text)
        indices = _indices(text, header.end() if header else 0)
        if header and int(header[1]) != len(indices):
            raise ValueError(f"the header says N = {header[1]}, but {len(indices)} indices follow")
        end = _checked_end(end or "first", pc=True) if header else end
        return _reliable_first(checked_order(indices), end)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_order(
    order: ArrayLike,
    path: str | os.PathLike[str],
    *,
    esn0_db: float | None = None,
    reliable_end: str = "first",
) -> None:
    """Write `order` as AFF3CT's format if `path` ends in .pc, or else with one index a line.

    `esn0_db` goes into the .pc header as sigma; `reliable_end` turns a plain list round.

    >>> save_order([3, 2, 1, 0], "order.txt")
    >>> load_order("order.txt").tolist()
    [3, 2, 1, 0]
    """
    pc = Path(path).suffix.lower() == ".pc"
    step = 1 if _checked_end(reliable_end, pc) == "first" else -1
    indices = [str(index) for index in checked_order(order)[::step].tolist()]
    channel = ["unkn", "0"]
    if esn0_db is not None:
        channel = ["awgn", f"{math.sqrt(2 / channel_mean(checked_esn0_db(esn0_db))):.6f}"]
    lines = [str(len(indices)), *channel, " ".join(indices)] if pc else indices
    write_text(path, "\n".join(lines) + "\n")


def code_order(code: PolarCode, esn0_db: float) -> np.ndarray:
    """Return an order that starts with the information set. Both parts rank as at `esn0_db`."""
    ranked = ranked_leaves(code.m, checked_esn0_db(esn0_db))
    informative = np.isin(ranked, code.info_set)
    return np.concatenate([ranked[informative], ranked[~informative]])


def checked_order(order: ArrayLike) -> np.ndarray:
    """Return `order` as an int64 array, if it has each index of a mother code exactly once."""
    indices = index_array("the order", order, None)
    size = indices.size
    if not 1 <= size <= MAX_LENGTH:
        raise ValueError(f"the order has {size} indices, not from 1 to {MAX_LENGTH}")
    values, counts = np.unique(indices, return_counts=True)
    n0, hint = mother_length(size), "; indices start at 0" * bool(values[0] == 1)
    flaws = {
        "repeated": values[counts > 1],
        "missing": np.setdiff1d(np.arange(n0), values),
        f"outside 0 to {n0 - 1}{hint}": values[(values < 0) | (values >= n0)],
    }
    if found := "".join(f"; index {x[0]} is {flaw}" for flaw, x in flaws.items() if x.size):
        raise ValueError(f"the order has {size} indices, but needs each of a power of two{found}")
    return indices


def choose_info_set(order: np.ndarray, k: int, m: int) -> np.ndarray:
    """Return the first `k` of `order` that are unpunctured leaves of the mother code of `m`."""
    n0 = mother_length(m)
    return order[(order >= n0 - m) & (order < n0)][:k]


def _indices(text: str, start: int) -> list[int]:
    indices: list[int] = []
    for field in islice(_FIELD.finditer(text, start), MAX_LENGTH + 1):
        # Through float, since numpy's savetxt writes 7 as 7.000e+00.
        if not (_NUMBER.fullmatch(field[0]) and float(field[0]).is_integer()):
            line = text.count("\n", 0, field.start()) + 1
            raise ValueError(f"line {line}: {brief(field[0])} is not an index; # starts a comment")
        indices.append(int(float(field[0])))
    return indices


def _checked_end(reliable_end: str, pc: bool = False) -> str:
    end = str(reliable_end).strip().lower()
    if end not in ("first", "last"):
        raise ValueError(f"the reliable end is 'first' or 'last', not {brief(reliable_end)}")
    if pc and end == "last":
        raise ValueError("a .pc file has its reliable end first, not last")
    return end


def _reliable_first(order: np.ndarray, end: str | None) -> np.ndarray:
    """Turn the order round if need be, by the stated end or by where leaf 0 lies."""
    best = order.size - 1
    evident = {(0, best): "last", (best, 0): "first"}.get((order[0], order[-1]))
    if end is None and evident is None:
        raise ValueError("say which end of this list is the reliable one: 'first' or 'last'")
    if end and evident and end != evident and best:
        raise ValueError(f"the reliable end cannot be {end}: leaf 0 is there, which is the worst")
    return order if (end or evident) == "first" else order[::-1].copy()


def fitting_lengths(m_range: range, order: np.ndarray | None, nested: bool) -> range:
    """Return the part of `m_range` whose mother code the order describes."""
    if order is None:
        return m_range
    low, high = m_range[0] if nested else max(m_range[0], order.size // 2 + 1), m_range[-1]
    start = f"the order has {order.size} indices, but"
    if low > order.size:
        raise ValueError(f"{start} {low} polar bits need a mother code of {mother_length(low)}")
    if low > high:
        raise ValueError(
            f"{start} {high} polar bits have a mother code of {mother_length(high)}; if the order "
            "holds for shorter codes too, as 5G's does, declare it nested"
        )
    return range(low, min(high, order.size) + 1)
