"""What the 3GPP codes share: redundancy versions in a circular buffer, and iterative decoding."""

from typing import Any

import numpy as np

from ..support.limits import MAX_ITERATIONS, MAX_LENGTH, MAX_ROUNDS, brief, checked_int
from .code import Decoding

VERSIONS = 4


def checked_versions(rv: Any) -> list[int] | None:
    """Return `rv` as None or as a list of redundancy versions. One number is a list of one."""
    if rv is None:
        return None
    versions = np.atleast_1d(np.array(rv, object)).tolist()
    if isinstance(rv, str | bytes | dict | set) or not 1 <= len(versions) <= MAX_ROUNDS:
        raise ValueError(f"rv must list redundancy versions, such as 0,2,3,1, not {brief(rv)}")
    return [_checked_version(version) for version in versions]


def read_buffer(buffer: np.ndarray, starts: list[int], e: int, rv: int) -> np.ndarray:
    """Read `e` bits of each frame from the start of version `rv`, wrapping round at the end."""
    positions = starts[_checked_version(rv)] + np.arange(checked_int("E", e, 1, MAX_LENGTH))
    return buffer.take(positions, axis=1, mode="wrap")


def most_iterations(decoding: Decoding, default: int) -> int:
    """Return the checked limit on iterations, or the code's default."""
    given = default if decoding.iterations is None else decoding.iterations
    return checked_int("iterations", given, 1, MAX_ITERATIONS)


def is_exact(decoding: Decoding) -> bool:
    """Say whether the exact decoder is asked for. Refuse an unknown precision."""
    if decoding.precision not in (None, "int8", "float32", "exact"):
        given = brief(decoding.precision)
        raise ValueError(f"precision must be int8, float32 or exact, not {given}")
    return decoding.precision == "exact"


def described(algorithm: str, iterations: int, stops_early: bool) -> str:
    """Return the name of an iterative decoder, for results."""
    plural, always = "s" * (iterations != 1), "" if stops_early else ", no early stop"
    return f"{algorithm}, {iterations} iteration{plural}{always}"


def _checked_version(rv: object) -> int:
    return checked_int("a redundancy version", rv, 0, VERSIONS - 1)
