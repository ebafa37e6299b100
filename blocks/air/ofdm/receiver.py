"""Finds OFDM bursts in a stream of samples, and gives each symbol's gain and noise.

Each detection is a candidate, and so is the place right after a burst, since a fade may hide the
chirps there. A candidate's header is tried on the shortest burst's rows, then on twice as many,
and so on. Once the header has given the length, the whole burst is aligned and estimated anew.
Only the samples from the oldest candidate on are kept.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..waveform import Burst, BurstReceiver
from .detector import SURE_SCORE, ChirpDetector
from .estimation import estimate
from .front_end import BandConverter
from .header import decode_header
from .layout import layout
from .synchronisation import MAX_CLOCK, Alignment, acquire, demodulate, refine
from .table import OfdmTable

_PIECE = 1 << 16  # samples at a time, which bounds the memory and suits the cache
_MAX_WAITING = 6  # candidates, which bounds the work that a train of chirps can cause
_REPORTED_POINTS = 256


@dataclass(eq=False)
class _Candidate:
    alignment: Alignment
    score: float  # 0 if it only follows a burst
    rows: int  # to wait for
    header: bytes | None = None
    has_payload: bool = True


class OfdmReceiver(BurstReceiver):
    """The receiver of one table at one sample rate."""

    def __init__(self, table: OfdmTable, rate: float) -> None:
        self._table, self._baseband_hz = table, table.baseband_hz or rate
        self._front_end, self._detector = BandConverter(table, rate), ChirpDetector(table)
        self._samples, self._first = np.zeros(0, np.complex64), 0
        self._candidates: list[_Candidate] = []
        self._fed = 0
        self._starts: deque[float] = deque(maxlen=128)  # so that no burst comes twice
        self._report: dict[str, Any] = {"bursts": 0, "headers_failed": 0}

    @property
    def busy(self) -> bool:
        """Whether a burst has given its header and has not ended yet."""
        return any(each.header is not None for each in self._candidates)

    def feed(self, samples: np.ndarray) -> list[Burst]:
        bursts = []
        self._fed += len(samples)
        for first in range(0, len(samples), _PIECE):
            self._take(samples[first : first + _PIECE])
            bursts += self._advance(self._first + len(self._samples), ended=False)
        return bursts

    def flush(self) -> list[Burst]:
        front_end = self._front_end
        end = self._fed / front_end.decimation
        silence = front_end.frame + int(self._detector.block * front_end.decimation)
        self._fed += silence
        self._take(np.zeros(silence, np.complex64))
        return self._advance(end, ended=True)

    def report(self) -> dict[str, Any]:
        return dict(self._report)

    def _take(self, samples: np.ndarray) -> None:
        baseband = self._front_end.feed(samples)
        if not len(baseband):
            return
        starts = [int(each.alignment.start) for each in self._candidates]
        needed = min([self._detector.position, *starts]) - 2 * self._table.period
        unneeded = max(0, needed - self._first)
        self._samples = np.concatenate([self._samples[unneeded:], baseband])
        self._first += unneeded
        for alignment, score in self._detector.feed(baseband):
            self._candidates.append(_Candidate(alignment, score, self._table.shortest))

    def _advance(self, end: float, ended: bool) -> list[Burst]:
        """Work on each candidate whose rows lie before `end`, in the order in which they end."""
        table, bursts = self._table, []
        apart = 2 * table.chirp + table.period  # nearer candidates are the same burst
        while self._candidates:
            candidate = min(self._candidates, key=self._end_of)
            start, _, clock, _ = candidate.alignment
            rows = candidate.rows
            if self._end_of(candidate) > end:
                if not ended:
                    break
                rows = min(rows, int((end - start + table.guard) / (table.period * (1 + clock))))
            self._candidates.remove(candidate)
            if candidate.header is not None:
                bursts.append(self._receive(candidate, candidate.header, max(rows, 1)))
            elif rows > 0 and all(abs(start - known) > apart for known in self._starts):
                self._try_header(candidate, rows)
        return bursts

    def _end_of(self, candidate: _Candidate) -> float:
        start, _, clock, _ = candidate.alignment
        # The place after a burst waits a little, so that a detection there is tried first.
        wait = 0 if candidate.score or candidate.header else self._table.period
        return start + candidate.rows * self._table.period * (1 + clock + MAX_CLOCK) + wait

    def _try_header(self, candidate: _Candidate, rows: int) -> None:
        """Queue the candidate again: with its header, or to be tried on more rows."""
        table = self._table
        at, cells, gain, noise = self._measure(candidate.alignment, rows, candidate.score > 0)
        matched = np.zeros(table.longest * table.subcarriers, np.complex64)
        matched[: cells.size] = (cells * gain.conj() / noise).ravel()
        for layout_rows in (table.longest, 0)[: 1 + (candidate.rows == table.shortest)]:
            header, length = decode_header(matched[layout(table, layout_rows).header]) or (None, 0)
            if header is not None and (length == 0 or table.shortest <= length <= table.longest):
                candidate.alignment, candidate.header = at, header
                candidate.rows, candidate.has_payload = length or table.shortest, length > 0
                self._candidates.append(candidate)
                self._starts.append(at.start)
                return
        if rows == candidate.rows < table.longest and len(self._candidates) < _MAX_WAITING:
            candidate.rows = min(2 * rows, table.longest)
            self._candidates.append(candidate)
        elif candidate.score > SURE_SCORE:
            self._report["headers_failed"] += 1

    def _measure(self, at: Alignment, rows: int, is_rough: bool) -> tuple[Any, ...]:
        """Return a better alignment, and the cells with their gains and noise."""
        table = self._table
        first = max(self._first, int(at.start) - table.period)
        samples = self._samples[first - self._first :][: (rows + 3) * table.period]
        samples = samples.conj() if at.swapped else samples
        samples = np.pad(samples / (np.abs(samples).mean() + np.float32(1e-30)), (0, table.period))
        at = at._replace(start=at.start - first)
        at = refine(table, samples, acquire(table, samples, at, rows) if is_rough else at, rows)
        cells = demodulate(table, samples, at, rows)
        gain, noise = estimate(table, cells)
        return at._replace(start=at.start + first), cells, gain, noise

    def _receive(self, candidate: _Candidate, header: bytes, rows: int) -> Burst:
        """Return the burst, of which so many rows have come, and expect the next one."""
        table = self._table
        is_rough = not table.max_offset  # there the guards give the clock, and more give it better
        at, cells, gain, noise = self._measure(candidate.alignment, rows, is_rough)
        following = at.start + table.length(candidate.rows) * (1 + at.clock)
        self._candidates.append(_Candidate(at._replace(start=following), 0, table.shortest))
        measured = {
            "esn0_db": _decibels((np.abs(gain) ** 2 / noise).mean()).item(),
            "cfo_hz": at.cfo * self._baseband_hz * (-1 if at.swapped else 1),
            "clock_ppm": at.clock * 1e6,
        }
        self._report |= measured | self._response(gain, noise) | {"swapped": at.swapped}
        self._report["bursts"] += 1
        payload = layout(table, candidate.rows * candidate.has_payload).payload
        missing = (0, (candidate.rows - rows) * table.subcarriers)
        symbols, gain, noise = (
            np.pad(values.ravel(), missing, constant_values=fill)[payload]
            for values, fill in ((cells, 0), (gain, 0), (noise, 1))
        )
        end = round((following - 2 * table.chirp) * self._front_end.decimation)
        return Burst(header, symbols, gain, noise, end, measured)

    def _response(self, gain: np.ndarray, noise: np.ndarray) -> dict[str, list[float]]:
        """Return the response and SNR over frequency, for groups of neighbouring subcarriers."""
        table, power = self._table, np.abs(gain) ** 2
        firsts = np.arange(0, table.subcarriers, -(-table.subcarriers // _REPORTED_POINTS))
        offsets = np.arange(table.subcarriers) - table.subcarriers // 2
        hertz, power, snr = (
            np.add.reduceat(values, firsts) / np.diff(firsts, append=table.subcarriers)
            for values in (
                table.centre_hz + offsets * self._baseband_hz / table.fft_size,
                power.mean(axis=0, dtype=float),
                (power / noise).mean(axis=0),
            )
        )
        return {
            "subcarrier_hz": hertz.round(1).tolist(),
            "response_db": _decibels(power / (power.max() + 1e-30)).tolist(),
            "subcarrier_snr_db": _decibels(snr).tolist(),
        }


def _decibels(power: np.ndarray) -> np.ndarray:
    return (10 * np.log10(np.maximum(power, 1e-10), dtype=float)).round(1)
