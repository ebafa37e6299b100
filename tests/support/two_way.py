"""Two-way rateless transfers in simulated time, on the channels of ../shared/reference/air."""

import importlib.util
import math
from functools import cache
from pathlib import Path

import numpy as np

from polarharq.blocks.air.rateless.simulation import SharedBand
from polarharq.flowgraphs.air_link import AirLink
from polarharq.flowgraphs.runtime import run_inline

REFERENCE = Path(__file__).parents[3] / "shared" / "reference" / "air"


@cache
def reference_channels():
    spec = importlib.util.spec_from_file_location("channels", REFERENCE / "channels.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class ReferenceBand(SharedBand):
    """The peer's turns also pass the steps of the reference's `channels.py`."""

    steps: str = ""

    def propagate(self, samples):
        samples = super().propagate(samples)
        given = samples.real if self.waveform.is_sound else samples
        seed = self._random.integers(2**32)
        channel = reference_channels().Channel(given, self.waveform.rate, seed)
        return channel.run(self.steps.split()).astype(np.complex64)


def esn0_db(waveform, snr_db, bandwidth):
    """The Es/N0 of a payload symbol, for an SNR in so many hertz."""
    symbol_rate = waveform.capacity * waveform.rate / waveform.duration(waveform.capacity)
    return snr_db + 10 * math.log10(bandwidth / symbol_rate)


def transfer(change=lambda graph: None, **settings):
    """The summary of `run air_link`, after a change to its graph."""
    link = AirLink(**settings)
    change(graph := link.build())
    return link.summarise(graph, run_inline(graph))
