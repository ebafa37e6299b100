"""The interface between the air link's protocol and a waveform.

A waveform turns a burst into samples, and finds bursts in samples again. A burst is a header of
`HEADER_BYTES` bytes, which the waveform protects with a code of its own, and one row of payload
symbols, which it does not interpret. Samples are complex64; those of sound lie in the real part.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

HEADER_BYTES = 14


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

    @abstractmethod
    def feed(self, samples: np.ndarray) -> list[Burst]:
        """Take the next samples, of any number, and return the bursts that they complete."""

    @abstractmethod
    def flush(self) -> list[Burst]:
        """Return what there is of an unfinished burst, since the samples have ended."""

    @abstractmethod
    def report(self) -> dict[str, Any]:
        """Return plain values for the live page and for the message of a failed reception.

        "headers_failed" counts the preambles whose header did not decode.
        """


class Waveform(ABC):
    """A way to put bursts on the air, at one sample rate."""

    name: str
    rate: float  # samples a second
    is_sound: bool  # real samples, not IQ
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
