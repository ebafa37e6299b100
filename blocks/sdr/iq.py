"""An unframed stream of complex baseband samples: its port type, its batches and its notes."""

from typing import Any, NamedTuple

import numpy as np

from ..contract import Batch, PortType, param

# An unframed stream: each batch is one row, which continues the row before it. The meta has
# SAMPLE_RATE if that is known.
IQ = PortType("iq", (np.complex64,))
SAMPLE_RATE = "sample_rate"
SOUND_RATE = 48_000.0
MOST_OFFSET = 0.1  # of the sample rate: how far aside a receiver searches for I and Q

# A note at the end of the samples. Its `text` says what they were and how they were searched, and
# its `cause`, if there is one, why they hold no burst. The rest is the figures of a Survey.
TRIED = "tried"
END = "end"  # a note: this transmitter has finished


class Signal(NamedTuple):
    """What a waveform gives and takes: I and Q, or sound as the real part, at the sender's rate."""

    rate: float | None
    sound: bool


def rate_param(help: str = "samples a second") -> Any:
    """Declare a sample rate, which may be unknown."""
    return param(None, help, minimum=1, maximum=1e10)


def as_row(samples: np.ndarray, **meta: Any) -> Batch:
    """Wrap samples in a batch of one row. Values that are None stay out of its meta."""
    known = {key: value for key, value in meta.items() if value is not None}
    return Batch.of(samples[None], np.zeros((3, 1), np.int64), {}, known)
