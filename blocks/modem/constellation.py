"""Points and labels as plain arrays: checking them, their text form, and splitting them by axis."""

import base64
from typing import Any, NamedTuple

import numpy as np

MAX_POINTS = 1024
MIN_DISTANCE = 0.02  # at energy 1; 1024-QAM has 0.077
_FORMAT = "1:"


class Part(NamedTuple):
    """Some bits of the label, and the points that they choose among, in the order of their label.

    With an `axis` (0 is real, 1 imaginary), the points are real positions on that axis.
    """

    bits: tuple[int, ...]
    points: np.ndarray
    axis: int | None


def by_label(points: Any, labels: Any = None) -> np.ndarray:
    """Return the points at energy 1, complex64, each at the index that its label spells."""
    try:
        given = np.array(points, np.complex128)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("its points must be a list of real or complex numbers") from None
    count = given.size
    if given.ndim != 1 or not 2 <= count <= MAX_POINTS or count & (count - 1):
        raise ValueError(
            f"its points must be a flat list of 2, 4, 8 and so on up to {MAX_POINTS} numbers, "
            f"not of shape {given.shape}"
        )
    if not np.isfinite(given).all() or not given.any():
        raise ValueError("its points must be finite, and not all 0")
    given /= np.abs(given.view(np.float64)).max()
    ordered = np.empty(count, np.complex64)
    ordered[_numbers(labels, count)] = given / np.sqrt(np.mean(np.abs(given) ** 2))
    if least_distance(ordered) < MIN_DISTANCE:
        raise ValueError(f"two of its points are less than {MIN_DISTANCE} apart at energy 1")
    ordered.flags.writeable = False
    return ordered


def _numbers(labels: Any, count: int) -> list[int]:
    if labels is None:
        return list(range(count))
    try:
        numbers = [_number(label) for label in labels]
    except (TypeError, ValueError):
        numbers = []
    if sorted(numbers) != list(range(count)):
        raise ValueError(
            f"its labels must hold each of 0 to {count - 1} once, as numbers or as bits like '01'"
        )
    return numbers


def _number(label: Any) -> int:
    if isinstance(label, int | np.integer):
        return int(label)
    return int("".join(str(int(bit)) for bit in label), 2)


def least_distance(points: np.ndarray) -> float:
    distances = np.abs(points[:, None] - points)
    np.fill_diagonal(distances, np.inf)
    return float(distances.min())


def to_text(points: np.ndarray) -> str:
    """Return the points as text, for a message or a report."""
    return _FORMAT + base64.b64encode(points.astype("<c8").tobytes()).decode()


def from_text(text: str) -> np.ndarray:
    """Return the very points that `to_text` was given. The text may come from another host."""
    if not text.startswith(_FORMAT):
        raise ValueError("its format is not one that this version reads")
    if len(text) > 11 * MAX_POINTS:
        raise ValueError(f"it has more than {MAX_POINTS} points")
    points = np.frombuffer(base64.b64decode(text[len(_FORMAT) :], validate=True), "<c8")
    with np.errstate(all="ignore"):
        if not np.allclose(by_label(points), points, atol=1e-5):
            raise ValueError("its points do not have energy 1")
    return points


def label_bits(count: int) -> np.ndarray:
    """Return the labels of `count` points, (count, bits), most significant bit first."""
    return np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1] & 1


def split(points: np.ndarray) -> tuple[Part, ...]:
    """Split the points by axis if no bit moves a point along both, as in square QAM.

    Otherwise the one part is the whole constellation.
    """
    bits = tuple(range(points.size.bit_length() - 1))
    cube = points.reshape((2,) * len(bits))
    parts = []
    for axis, positions in enumerate((cube.real, cube.imag)):
        moving = tuple(bit for bit in bits if np.abs(np.diff(positions, axis=bit)).max() > 1e-6)
        if moving:
            line = positions[tuple(slice(None) if bit in moving else 0 for bit in bits)]
            parts.append(Part(moving, line.ravel(), axis))
    if sum(len(part.bits) for part in parts) == len(bits):
        return tuple(parts)
    return (Part(bits, points, None),)
