"""The stated limits, well above real use, and the checks that refuse a value beyond them."""

import numbers

import numpy as np

MAX_K = 1 << 16
MAX_LENGTH = 1 << 18  # code bits sent for one block (Q), and so also the mother length
MAX_ROUNDS = 1024
MAX_FEEDBACK_BITS = 16  # in the report of a NACK
MAX_LIST_SIZE = 1024
MAX_ITERATIONS = 10_000
MAX_ROUND_TRIP = 10**9  # symbols
MAX_PROCESSES = 1 << 16
MAX_WINDOW = 1 << 16  # payload blocks in flight
MAX_ESN0_DB = 100.0  # either side of 0 dB
MAX_SCHEME_BYTES = 9 * MAX_LENGTH  # on the wire, where a code bit costs at most 8
MAX_TEXT_BYTES = 1 << 24  # a scheme, flowgraph or reliability-order file


def brief(value: object) -> str:
    """Show `value` in an error message: short, and with no control character."""
    if isinstance(value, list | tuple | dict):
        return f"a {'table' if isinstance(value, dict) else 'list'} of {len(value)}"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = str(value) if isinstance(value, numbers.Number) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def checked_int(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {brief(value)}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {brief(value)}")
    return int(value)


def checked_float(name: str, value: object, low: float, high: float) -> float:
    """Return `value` as a float, if it is a number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise ValueError(f"{name} must be a number, not {brief(value)}")
    if not low <= value <= high:  # also true of NaN
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {brief(value)}")
    return float(value) + 0.0  # -0.0 and 0.0 are one value, also in a key


def checked_esn0_db(value: object, name: str = "Es/N0 in dB") -> float:
    return checked_float(name, value, -MAX_ESN0_DB, MAX_ESN0_DB)
