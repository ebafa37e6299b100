"""The interface between the air link's protocols and a waveform.

A waveform turns the symbols of a burst into samples, and finds them in samples again. Samples are
complex64, and those of sound lie in the real part. Each waveform gives the blocks that do this.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..contract import SAMPLES, Batch, Block, Note, param
from ..sdr.iq import IQ, SAMPLE_RATE, TRIED, as_row

HEADER_BYTES = 14
_BACK_BIT = 0x08  # of a header's first byte: the burst is a reply

# The meta of a rateless burst: its header's bytes, and its waveform's name and capacity.
HEADER, WAVEFORM, CAPACITY = "header", "waveform", "burst_capacity"
# The seconds of silence to send before the burst, and the seconds of it that were received.
PAUSE, SECONDS = "pause", "seconds"
TICK = "tick"  # a note that lets simulated time advance by its `samples`


class Waveform(ABC):
    """A way to put bursts on the air, at one sample rate."""

    name: str
    rate: float | None  # samples a second
    is_sound: bool  # real samples, not IQ

    @abstractmethod
    def transmitting_blocks(self) -> dict[str, Block]:
        """Return a new chain of named blocks from bursts, each a row of symbols, to samples."""

    @abstractmethod
    def receiving_blocks(self) -> dict[str, Block]:
        """Return a new chain of named blocks from samples to bursts."""


class Burst(NamedTuple):
    """A received burst whose header passed its CRC. Symbol i is gain[i] · sent[i] + noise.

    `variance` is E|noise|² for each symbol, with interference and the error of the gain included.
    The three arrays have the length that was sent. Symbols that were cut off have a gain of 0.
    """

    header: bytes
    symbols: np.ndarray
    gain: np.ndarray
    variance: np.ndarray
    end: int  # the index of the sample after the burst's last, counted from the first one fed
    measured: dict[str, Any]  # "esn0_db", "cfo_hz" and "clock_ppm", as floats


class BurstReceiver(ABC):
    """Finds the bursts of one waveform in a stream of samples."""

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether a burst has given its header and has not ended yet."""

    @abstractmethod
    def feed(self, samples: np.ndarray) -> list[Burst]:
        """Take the next samples, of any number, and return the bursts that they complete."""

    @abstractmethod
    def flush(self) -> list[Burst]:
        """Return what there is of an unfinished burst, since the samples have ended."""

    @abstractmethod
    def report(self) -> dict[str, Any]:
        """Return plain values for the live page and for the message of a failed reception.

        "headers_failed" counts the preambles whose header did not decode. The rest is about the
        last burst, and includes what was `measured`.
        """


class RatelessWaveform(Waveform):
    """A waveform for the rateless protocol, which needs a gain and a noise level for each symbol.

    Its burst is a header of `HEADER_BYTES` bytes, which it protects with a code of its own, and one
    row of payload symbols, which it does not interpret.
    """

    rate: float
    capacity: int  # payload symbols in a full burst
    header_symbols: int  # the symbols that a header takes
    most_bits: int  # bits a symbol of the densest modulation that is worth sending
    least_bits: float  # the bits a symbol that the poorest channel it is meant for delivers

    @abstractmethod
    def fitted(self, symbols: int) -> int:
        """Return the payload symbols of the shortest burst that holds so many, which may be 0."""

    @abstractmethod
    def duration(self, symbols: int) -> int:
        """Return the number of samples in a burst with so many payload symbols."""

    @abstractmethod
    def modulate(self, header: bytes, symbols: np.ndarray) -> np.ndarray:
        """Return the samples of a burst. The symbols have unit energy, and a `fitted` number."""

    @abstractmethod
    def receiver(self) -> BurstReceiver:
        """Return a new receiver."""

    def transmitting_blocks(self) -> dict[str, Block]:
        return {"shaper": BurstModulator(waveform=self)}

    def receiving_blocks(self) -> dict[str, Block]:
        return {"ofdm": BurstDemodulator(waveform=self)}


class BurstModulator(Block, stateless=False):
    """Turns each burst into samples, after its pause. It skips those meant for other waveforms."""

    inputs = {"in": SAMPLES}
    outputs = {"out": IQ}

    waveform: RatelessWaveform = param(help="the waveform")

    def process(self, batch: Batch) -> Batch | None:
        waveform = self.waveform
        if batch.meta.get(WAVEFORM, waveform.name) != waveform.name:
            return None
        pause = np.zeros(round(batch.meta.get(PAUSE, 0) * waveform.rate), np.complex64)
        burst = waveform.modulate(batch.meta[HEADER], batch.data[0])
        return as_row(np.concatenate([pause, burst]), sample_rate=waveform.rate)


class BurstDemodulator(Block, stateless=False):
    """Finds bursts in samples. Each leaves as a row of symbols with the columns `gain` and
    `variance`. An empty batch announces the first, as soon as its header has come.

    The report has the response and the SNR of each subcarrier in the peer's last burst.
    """

    inputs = {"in": IQ}
    outputs = {"out": SAMPLES}

    waveform: RatelessWaveform = param(help="the waveform")
    back: bool = param(False, "listen to the way back")

    def start(self) -> None:
        self._receiver, self._announced = self.waveform.receiver(), False
        self._report: dict[str, Any] = {WAVEFORM: self.waveform.name, "bursts_found": 0}

    def receive(self, port: str, batch: Batch) -> None:
        self._knows_rate = SAMPLE_RATE in batch.meta
        self._emit_bursts(self._receiver.feed(batch.data.ravel()))
        if self._receiver.busy and not self._announced:
            self._announced = True
            self.emit(Batch(np.zeros((0, 1), np.complex64)))

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == TRIED:
            self._report[TRIED] = dict(note.meta)
        self.emit(note)

    def end_of_input(self) -> None:
        if not self._report.get(TRIED, {}).get("complete"):  # else we cut the burst off ourselves
            self._emit_bursts(self._receiver.flush())

    def report(self) -> dict[str, Any]:
        return self._report | {"bursts_lost": self._receiver.report()["headers_failed"]}

    def _emit_bursts(self, bursts: list[Burst]) -> None:
        """Emit and count the bursts of the peer, and not those that this end hears of itself."""
        waveform, report = self.waveform, self._report
        for header, symbols, gain, variance, *_ in bursts:
            if bool(header[0] & _BACK_BIT) != self.back:
                report["bursts_other_way"] = report.get("bursts_other_way", 0) + 1
                continue
            report["bursts_found"] += 1
            if len(symbols) or self.back or "esn0_db" not in report:  # a poll measures less
                report |= self._receiver.report()
            if not self._knows_rate and "cfo_hz" in report:
                report["cfo_of_rate"] = report.pop("cfo_hz") / waveform.rate
            heard = self._knows_rate * np.count_nonzero(gain) / max(len(gain), 1)
            seconds = float(heard * waveform.duration(len(symbols)) / waveform.rate)
            meta = {HEADER: header, WAVEFORM: waveform.name, CAPACITY: waveform.capacity}
            columns = {"gain": gain[None], "variance": variance[None]}
            self.emit(Batch(symbols[None], columns=columns, meta=meta | {SECONDS: seconds}))
