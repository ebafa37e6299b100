"""When each frame would be on the channel, if verdicts take time. See docs/results.md.

The channel sends one frame at a time. When it is free, it takes the retransmission that has been
due longest, or else a new block if a process is free, or else it waits for the next verdict.

The blocks that await a verdict are the rows of a ring, oldest verdict first. A row holds the five
fields below and then, if the rounds have no fixed lengths, the symbols of each of that block's
rounds.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..support.errors import BadBatch
from ..support.limits import MAX_PROCESSES

Record = dict[str, Any]
_VERDICT_AT, _BEGAN_AT, _SENT, _FRAMES, _DECODED_IN, _OWN_SYMBOLS = range(6)
_NOW, _BUSY, _HEAD, _HELD, _PEAK, _DELAYS = range(6)
_DELAY_BITS = 12  # delays that agree in so many leading bits share a bin


class Timing(NamedTuple):
    """The times of a run, in symbol periods. `periods` ends when the last verdict has come."""

    periods: int
    busy: int
    processes: int
    delay_mean: float | None
    delay_p99: int | None
    in_time: int  # blocks delivered by the deadline


class Timeline:
    """Takes blocks in order. Its record is plain values, so a sweep can go on from one.

    A timeline that does not begin the run only keeps its blocks, for the one before it. If all
    `symbols` are 0, each block brings the lengths of its own rounds.
    """

    def __init__(
        self, round_trip: int, processes: int | None, symbols: Sequence[int], deadline: int = 0
    ) -> None:
        self._settings = [round_trip, processes, list(symbols), deadline]
        self._round_trip, self._symbols = round_trip, np.array(symbols, np.int64)
        enough = min(round_trip // max(min(symbols), 1) + 2, MAX_PROCESSES)
        width = _OWN_SYMBOLS + (0 if any(symbols) else len(symbols))
        self._waiting = np.zeros((processes or enough, width), np.int64)
        self._state = np.zeros(6, np.int64)
        self._delays: dict[int, list[int]] = {}  # by bin: how many, and the longest
        self._deadline, self._delay_sum, self._in_time = deadline, 0, 0
        self._kept: list[np.ndarray] = []
        self.begins = True
        self._advance(self._waiting[:0, _FRAMES:], finish=False)  # loads the kernel

    def add(self, frames: np.ndarray, decoded_in: np.ndarray, *own_symbols: np.ndarray) -> None:
        """Add blocks: the frames that each was sent, and the round that delivered it, or -1."""
        blocks = np.column_stack([np.minimum(frames, len(self._symbols)), decoded_in, *own_symbols])
        if blocks.shape[1] != self._waiting.shape[1] - _FRAMES:
            raise BadBatch("either all blocks bring the lengths of their rounds, or none")
        if self.begins:
            self._advance(blocks, finish=False)
        else:
            self._kept.append(blocks.astype("<i4"))

    def record(self) -> Record:
        """Return the timeline as plain values, from which `restored` makes it again."""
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
            "in_time": self._in_time,
        }

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> "Timeline":
        """Return the timeline that a record describes."""
        timeline = cls(*record["settings"])
        if "blocks" in record:
            timeline.add(*_blocks_of(record).T)
            return timeline
        timeline._state[:] = record["state"]
        timeline._waiting.flat[: np.size(record["waiting"])] = np.ravel(record["waiting"])
        longest = np.array([delay for _, delay in record["delays"]], np.int64)
        timeline._delays = dict(zip(_bins(longest).tolist(), record["delays"], strict=True))
        timeline._delay_sum, timeline._in_time = record["delay_sum"], record.get("in_time", 0)
        return timeline

    def finished(self) -> Timing:
        """Send what is still due, and return the times. No block can be added after this."""
        self._advance(self._waiting[:0, _FRAMES:], finish=True)
        counts, longest = np.reshape(sorted(self._delays.values(), key=lambda b: b[1]), (-1, 2)).T
        periods, busy, peak = self._state[[_NOW, _BUSY, _PEAK]].tolist()
        if not (total := int(counts.sum())):
            return Timing(periods, busy, peak, None, None, 0)
        p99 = longest[np.searchsorted(np.cumsum(counts) * 100, total * 99)]
        return Timing(periods, busy, peak, self._delay_sum / total, int(p99), self._in_time)

    def _advance(self, blocks: np.ndarray, finish: bool) -> None:
        blocks = np.ascontiguousarray(blocks, np.int64)
        delays = np.empty(len(blocks) + self._state[_HELD], np.int64)
        _run(blocks, self._symbols, self._round_trip, finish, self._waiting, self._state, delays)
        delays = np.sort(delays[: self._state[_DELAYS]])
        self._state[_DELAYS] = 0
        self._delay_sum += int(delays.sum())
        self._in_time += int(np.count_nonzero(delays <= self._deadline))
        bins, counts = np.unique(_bins(delays), return_counts=True)
        longest = delays[np.cumsum(counts) - 1]
        for key, count, delay in zip(bins.tolist(), counts.tolist(), longest.tolist(), strict=True):
            before = self._delays.get(key, (0, 0))
            self._delays[key] = [before[0] + count, max(before[1], delay)]


def joined(earlier: Record | None, later: Record | None) -> Record | None:
    """Return the record of two runs over consecutive blocks."""
    if earlier is None or later is None or "blocks" not in later:
        return None
    timeline = Timeline.restored(earlier)
    timeline.add(*_blocks_of(later).T)
    return timeline.record()


def _blocks_of(record: Mapping[str, Any]) -> np.ndarray:
    data, symbols = zlib.decompress(base64.b64decode(record["blocks"])), record["settings"][2]
    return np.frombuffer(data, "<i4").reshape(-1, 2 if any(symbols) else 2 + len(symbols))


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
    """Send frames until a block is needed that has not come, or to the end if told to `finish`."""
    new = 0
    while new < len(blocks) or (finish and state[_HELD]):
        now, oldest = state[_NOW], waiting[state[_HEAD]]
        entry = waiting[(state[_HEAD] + state[_HELD]) % len(waiting)]  # the ring's next free row
        may_begin = new < len(blocks) and state[_HELD] < len(waiting)
        if state[_HELD] and (oldest[_VERDICT_AT] <= now or not may_begin):
            now = state[_NOW] = max(now, oldest[_VERDICT_AT])
            state[_HEAD], state[_HELD] = (state[_HEAD] + 1) % len(waiting), state[_HELD] - 1
            if oldest[_SENT] >= oldest[_FRAMES]:
                continue
            entry[:] = oldest
        else:
            entry[_BEGAN_AT], entry[_SENT], entry[_FRAMES:] = now, 0, blocks[new]
            new += 1
        length = symbols[entry[_SENT]] or entry[_OWN_SYMBOLS + entry[_SENT]]
        state[_NOW], state[_BUSY] = now + length, state[_BUSY] + length
        if entry[_SENT] == entry[_DECODED_IN]:
            delays[state[_DELAYS]] = state[_NOW] - entry[_BEGAN_AT]
            state[_DELAYS] += 1
        entry[_VERDICT_AT], entry[_SENT] = state[_NOW] + round_trip, entry[_SENT] + 1
        state[_HELD] += 1
        state[_PEAK] = max(state[_PEAK], state[_HELD])
