"""Finding bursts in a stream of samples."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...contract.batch import Batch, Note
from ...contract.block import Block
from ...contract.parameters import param
from ...contract.ports import SAMPLES
from ...sdr.filters import Resampler, mean_and_power, shifted
from ...sdr.iq import IQ, MOST_OFFSET, TRIED, as_row
from .burst import MOST_CLOCK_OFFSET, UNIT, sps_param
from .preamble import HEAD_SAMPLES, MOST_CFO, Head, examine, likely_starts
from .pulse import PULSE_REACH, pulse_bank

LEAD = 64  # samples before its first symbol, in a burst that leaves the detector


class _Found(NamedTuple):
    start: int  # counted in filtered samples, two a symbol
    head: Head

    @property
    def end(self) -> int:
        """The burst's end, with room for a clock offset and for the filters that follow."""
        return self.start + math.ceil(2 * UNIT * self.head.units * (1 + MOST_CLOCK_OFFSET)) + 32


class Detector(Block, stateless=False):
    """Filters the stream with the pulse, finds each preamble, and cuts out its burst.

    A burst leaves as one row of two samples a symbol, with LEAD samples before its first symbol,
    no DC and a power near 1. Its meta has `units` (its length), `cfo` (the offset that the preamble
    showed, which is taken out), and `swapped` if I and Q had to be exchanged.
    """

    inputs = {"in": IQ}
    outputs = {"out": SAMPLES}

    sps: float = sps_param()
    search: float = param(
        MOST_OFFSET,
        "frequency offsets to search, as a share of the sample rate",
        minimum=0,
        maximum=0.5,
    )

    def start(self) -> None:
        self._filter = Resampler(pulse_bank(self.sps), self.sps / 2)
        self._arrived: list[np.ndarray] = []
        self._held = np.zeros(LEAD, np.complex64)
        self._first, self._scanned = -LEAD, 0
        self._found: list[_Found] = []
        self._samples = self._detected = 0
        self._varies = False
        mean_and_power(np.ones(1, np.complex64))  # these two load the kernels
        likely_starts(shifted(Resampler(pulse_bank(), 1)(np.ones(9, "F")), 0))

    def receive(self, port: str, batch: Batch) -> None:
        self._arrived.append(batch.data.ravel())
        self._samples += batch.data.size
        self._varies = self._varies or bool((batch.data != batch.data[:, :1]).any())

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == TRIED:
            self.end_of_input()
            note = Note(TRIED, {"text": f"{note.meta.get('text')}. {self._tried()}"})
        self.emit(note)

    def step(self) -> None:
        if not self._arrived:
            return
        with np.errstate(all="ignore"):  # the samples may be anything
            self._held = self._filter(*self._arrived, after=self._held)
            self._arrived.clear()
            self._scan()
            self._emit_ready()
        keep = min([self._scanned, *(found.start for found in self._found)]) - LEAD
        self._held, self._first = self._held[keep - self._first :], keep

    def end_of_input(self) -> None:
        self._arrived.append(np.zeros(math.ceil(2 * PULSE_REACH * self.sps), np.complex64))
        self.step()
        with np.errstate(all="ignore"):
            self._emit_ready(ended=True)

    def report(self) -> dict[str, Any]:
        return {"samples": self._samples, "detected": self._detected}

    def _tried(self) -> str:
        if not self._varies:
            return "They hold no signal at all"
        found = f"{self._detected:,} preambles" if self._detected else "no preamble"
        return (
            f"The search at {self.sps:g} samples a symbol, with frequency offsets up to "
            f"{100 * MOST_CFO:g} % of the symbol rate and I and Q in both orders, found {found}"
        )

    def _scan(self) -> None:
        part = self._held[self._scanned - self._first :]
        for offset in likely_starts(part):
            if head := examine(part[offset : offset + HEAD_SAMPLES : 2]):
                self._add(_Found(self._scanned + offset, head))
        self._scanned += max(len(part) - HEAD_SAMPLES, 0)

    def _add(self, new: _Found) -> None:
        """Keep a preamble, unless it overlaps a stronger one, whose echo or sidelobe it is."""
        if not self._found or new.start - self._found[-1].start >= HEAD_SAMPLES:
            self._found.append(new)
        elif new.head.score > self._found[-1].head.score:
            self._found[-1] = new

    def _emit_ready(self, ended: bool = False) -> None:
        """Emit each burst that is whole. One that lost samples ends where the next begins."""
        while self._found:
            found, following = self._found[0], self._found[1:2]
            if not (following or ended or found.end <= self._first + len(self._held)):
                return
            end = min([found.end, *(other.start for other in following)])
            self._emit(found, self._held[found.start - LEAD - self._first : end - self._first])
            del self._found[0]

    def _emit(self, found: _Found, samples: np.ndarray) -> None:
        _, units, cfo, swapped = found.head
        middle, power = mean_and_power(samples[LEAD : LEAD + HEAD_SAMPLES - 1 : 2])
        gain = max(power - abs(middle) ** 2, 1e-12 * power) ** -0.5
        dc, power = mean_and_power(samples[LEAD:])
        if not power * gain**2 < 1e9:  # no receiver gives such samples, but a damaged file may
            samples = np.where(np.abs(samples - middle) * gain < 1e4, samples, np.complex64(middle))
            dc, _ = mean_and_power(samples[LEAD:])
        if swapped:
            samples, dc = samples.conj(), dc.conjugate()
        burst = shifted(samples, -cfo / 2, 0, gain, dc)
        burst[:LEAD][~(np.abs(burst[:LEAD]) < 1e4)] = 0
        if lacking := LEAD + found.end - found.start - len(burst):
            burst = np.concatenate([burst, np.zeros(lacking, np.complex64)])
        self._detected += 1
        self.emit(as_row(burst, units=units, cfo=cfo, swapped=swapped))
