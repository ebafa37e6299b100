"""When each frame would be on the channel, if verdicts take time. See docs/timing.md.

The channel sends one frame at a time. When it is free, it takes the retransmission that has been
due longest, or else a new block if a process is free, or else it waits for the next verdict.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..support.limits import MAX_PROCESSES

Record = dict[str, Any]
_VERDICT_AT, _BEGAN_AT, _SENT, _FRAMES, _DECODED_IN = range(5)
_NOW, _BUSY, _HEAD, _HELD, _PEAK, _DELAYS = range(6)
_DELAY_BITS = 12  # delays that agree in so many leading bits share a bin


class Timing(NamedTuple):
    """In symbol periods. `periods` ends when the last verdict has come."""

    periods: int
    busy: int
    processes: int
    delay_mean: float | None
    delay_p99: int | None


class Timeline:
    """Takes blocks in order. Its record is plain values, so a sweep can go on from one.

    A timeline that does not `begin` the run only keeps its blocks, for the one before it.
    """

    def __init__(self, round_trip: int, processes: int | None, symbols: Sequence[int]) -> None:
        self._settings = [round_trip, processes, list(symbols)]
        self._round_trip, self._symbols = round_trip, np.array(symbols, np.int64)
        enough = min(round_trip // min(symbols) + 2, MAX_PROCESSES)
        self._waiting = np.zeros((processes or enough, 5), np.int64)  # a ring, oldest verdict first
        self._state = np.zeros(6, np.int64)
        self._delays: dict[int, list[int]] = {}  # by bin: how many, and the longest
        self._delay_sum = 0
        self._kept: list[np.ndarray] = []
        self.begins = True
        self._advance(np.zeros((0, 2), np.int64), finish=False)  # loads the kernel

    def add(self, frames: np.ndarray, decoded_in: np.ndarray) -> None:
        """For each block: the frames sent, and the round that delivered it, or -1."""
        blocks = np.column_stack([np.minimum(frames, len(self._symbols)), decoded_in])
        if self.begins:
            self._advance(blocks.astype(np.int64), finish=False)
        else:
            self._kept.append(blocks.astype("<i2"))

    def record(self) -> Record:
        if not self.begins:
            data = zlib.compress(b"".join(part.tobytes() for part in self._kept), 1)
            return {"settings": self._settings, "blocks": base64.b64encode(data).decode()}
        head, held = self._state[[_HEAD, _HELD]]
        return {
            "settings": self._settings,
            "state": np.where(np.arange(6) == _HEAD, 0, self._state).tolist(),
            "waiting": np.roll(self._waiting, -head, axis=0)[:held].tolist(),
            "delays": list(self._delays.values()),
            "delay_sum": self._delay_sum,
        }

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> "Timeline":
        timeline = cls(*record["settings"])
        if "blocks" in record:
            timeline.add(*_blocks_of(record).T)
            return timeline
        timeline._state[:] = record["state"]
        timeline._waiting[: len(record["waiting"])] = np.reshape(record["waiting"], (-1, 5))
        longest = np.array([delay for _, delay in record["delays"]], np.int64)
        timeline._delays = dict(zip(_bins(longest).tolist(), record["delays"], strict=True))
        timeline._delay_sum = record["delay_sum"]
        return timeline

    def finished(self) -> Timing:
        """Sends what is still due, after which no block can be added."""
        self._advance(np.zeros((0, 2), np.int64), finish=True)
        counts, longest = np.reshape(sorted(self._delays.values(), key=lambda b: b[1]), (-1, 2)).T
        periods, busy, peak = self._state[[_NOW, _BUSY, _PEAK]].tolist()
        if not (total := int(counts.sum())):
            return Timing(periods, busy, peak, None, None)
        p99 = longest[np.searchsorted(np.cumsum(counts) * 100, total * 99)]
        return Timing(periods, busy, peak, self._delay_sum / total, int(p99))

    def _advance(self, blocks: np.ndarray, finish: bool) -> None:
        delays = np.empty(len(blocks) + self._state[_HELD], np.int64)
        self._state[_DELAYS] = 0
        _run(blocks, self._symbols, self._round_trip, finish, self._waiting, self._state, delays)
        delays = np.sort(delays[: self._state[_DELAYS]])
        self._state[_DELAYS] = 0
        self._delay_sum += int(delays.sum())
        bins, counts = np.unique(_bins(delays), return_counts=True)
        longest = delays[np.cumsum(counts) - 1]
        for key, count, delay in zip(bins.tolist(), counts.tolist(), longest.tolist(), strict=True):
            before = self._delays.get(key, (0, 0))
            self._delays[key] = [before[0] + count, max(before[1], delay)]


def joined(earlier: Record | None, later: Record | None) -> Record | None:
    """The record of two runs over consecutive blocks."""
    if earlier is None or later is None or "blocks" not in later:
        return None
    timeline = Timeline.restored(earlier)
    timeline.add(*_blocks_of(later).T)
    return timeline.record()


def _blocks_of(record: Mapping[str, Any]) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(record["blocks"])), "<i2").reshape(-1, 2)


def _bins(delays: np.ndarray) -> np.ndarray:
    dropped = np.maximum(np.frexp(delays)[1] - _DELAY_BITS, 0)
    return delays >> dropped << dropped


@kernel
def _run(
    blocks: np.ndarray,
    symbols: np.ndarray,
    round_trip: int,
    finish: bool,
    waiting: np.ndarray,
    state: np.ndarray,
    delays: np.ndarray,
) -> None:
    """Stops when it would need a block that has not come, unless told to `finish`."""
    new = 0
    while new < len(blocks) or (finish and state[_HELD]):
        now, oldest = state[_NOW], waiting[state[_HEAD]]
        may_begin = new < len(blocks) and state[_HELD] < len(waiting)
        if state[_HELD] and (oldest[_VERDICT_AT] <= now or not may_begin):
            now = state[_NOW] = max(now, oldest[_VERDICT_AT])
            began, sent = oldest[_BEGAN_AT], oldest[_SENT]
            frames, decoded_in = oldest[_FRAMES], oldest[_DECODED_IN]
            state[_HEAD], state[_HELD] = (state[_HEAD] + 1) % len(waiting), state[_HELD] - 1
            if sent >= frames:
                continue
        else:
            began, sent, frames, decoded_in = now, 0, blocks[new, 0], blocks[new, 1]
            new += 1
        state[_NOW] = now + symbols[sent]
        state[_BUSY] += symbols[sent]
        if sent == decoded_in:
            delays[state[_DELAYS]] = state[_NOW] - began
            state[_DELAYS] += 1
        entry = waiting[(state[_HEAD] + state[_HELD]) % len(waiting)]
        entry[_VERDICT_AT], entry[_BEGAN_AT] = state[_NOW] + round_trip, began
        entry[_SENT], entry[_FRAMES], entry[_DECODED_IN] = sent + 1, frames, decoded_in
        state[_HELD] += 1
        state[_PEAK] = max(state[_PEAK], state[_HELD])
