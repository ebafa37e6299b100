"""Calls to a policy's methods, which may be a user's, with their results checked."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...contract import Batch, keys
from ...modem.side_information import POWER
from ...support.errors import RunError, describe
from ...support.limits import MAX_LENGTH, brief
from .policy import History, Policy, Reception, Transmission, policy_name

_POWERS = 1e-6, 1e6


def verdicts(policy: Policy, reception: Reception) -> np.ndarray:
    """Return DECODE, NACK or ACK for each frame."""
    given = _call(policy, "verdict", reception)
    return _whole_numbers(policy, "verdict", given, (len(reception),), Policy.ACK).astype(np.uint8)


def reports(policy: Policy, reception: Reception) -> np.ndarray:
    """Return the report for each frame. With no feedback bits, the policy is not asked."""
    given = _call(policy, "report", reception) if policy.feedback_bits else 0
    return _whole_numbers(policy, "report", given, (len(reception),), policy.levels - 1)


def next_frames(policy: Policy, frames: Batch, reports: np.ndarray) -> Iterator[tuple[int, Batch]]:
    """Yield each width that follows the reports (frames, round), with its frames.

    Their columns hold the policy's choice. Frames of width 0 are given up.
    """
    reports, alike = np.unique(reports, axis=0, return_inverse=True)  # many blocks fare alike
    history = history_of(policy, np.column_stack([reports, np.zeros(len(reports), np.int64)]))
    round_bits, last = np.zeros((len(reports), policy.scheme.rounds), np.int32), history.sent[-1]
    round_bits[:, : history.round] = np.transpose([s.count.sum(axis=1) for s in history.sent])
    extent = np.minimum(history.extent, policy.scheme.lengths[-1])
    ranges = np.stack([last.start, last.count], axis=2)
    # Frames at power 1 go apart too, so that a frame's arithmetic is the same in any batch.
    groups = (2 * round_bits[:, history.round - 1] + (last.power != 1))[alike.ravel()]
    for group in np.unique(groups).tolist():
        rows, (width, has_power) = np.flatnonzero(groups == group), divmod(group, 2)
        choices = alike.ravel()[rows]
        used = ranges[choices].compress(last.count[choices].any(axis=0), axis=1)
        columns = {keys.EXTENT: extent[choices], keys.ROUND_BITS: round_bits[choices]}
        columns[keys.RANGES] = used.reshape(len(rows), -1)
        if has_power:
            columns[POWER] = last.power[choices]
        yield width, Batch.of(frames.data[rows], frames.identity[:, rows], columns, frames.meta)


def history_of(policy: Policy, reports: np.ndarray) -> History:
    """Play the policy from round 0, through as many rounds as there are reports."""
    history = History(0, reports[:, :0], (), np.zeros(len(reports), np.int64))
    for round in range(1, reports.shape[1] + 1):
        last = _choice(policy, history)
        ends = np.where(last.count, last.start + last.count, 0).max(axis=1)
        extent = np.maximum(history.extent, ends)
        history = History(round, reports[:, :round], (*history.sent, last), extent)
    return history


def _choice(policy: Policy, history: History) -> Transmission:
    """Return the policy's choice as arrays: count and start (frames, ranges), power (frames,)."""
    given = _call(policy, "choose", history)
    if not isinstance(given, Transmission):
        raise _fault(policy, f"choose() must return a Transmission, not {brief(given)}")
    start = history.extent if given.start is None else given.start
    count, start = (np.c_[np.atleast_1d(value)] for value in (given.count, start))
    shape = len(history), max(count.shape[-1], start.shape[-1])
    count = _whole_numbers(policy, "count", count, shape, MAX_LENGTH)
    start = _whole_numbers(policy, "start", start, shape, 2**30)
    power = _of_shape(policy, "power", given.power, shape[:1]).astype(float)
    if not (_POWERS[0] <= power.min() and power.max() <= _POWERS[1]):
        raise _fault(policy, f"power must be from {_POWERS[0]:g} to {_POWERS[1]:g}")
    least, bits = int(history.round == 0), count.sum(axis=1)
    if bits.min() < least or bits.max() > MAX_LENGTH:
        raise _fault(policy, f"round {history.round} must have {least} to {MAX_LENGTH} bits")
    return Transmission(count, start, power)


def _call(policy: Policy, method: str, argument: Any) -> Any:
    try:
        return getattr(policy, method)(argument)
    except Exception as error:
        raise _fault(policy, f"{method}() failed: {describe(error)}") from error


def _of_shape(policy: Policy, name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(given)
    if array.dtype.kind not in "biuf":
        raise _fault(policy, f"{name} must be numbers, not {brief(given)}")
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise _fault(policy, f"{name} has the shape {array.shape} for {shape[0]} frames") from None


def _whole_numbers(
    policy: Policy, name: str, given: Any, shape: tuple[int, ...], most: int
) -> np.ndarray:
    array = _of_shape(policy, name, given, shape)
    right = (array >= 0) & (array <= most)
    if array.dtype.kind == "f":
        right &= array == np.floor(array)
    if not right.all():
        raise _fault(policy, f"{name} must be a whole number to {most}, not {array[~right][0]}")
    return array.astype(np.int32)


def _fault(policy: Policy, text: str) -> RunError:
    return RunError(f"the policy {policy_name(type(policy))}: {text}")
