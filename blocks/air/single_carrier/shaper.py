"""The block that turns the symbols of a burst into samples."""

import math
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, Block
from ...sdr.filters import resample
from ...sdr.iq import IQ, as_row, rate_param
from .burst import LEVEL, SILENCE_AFTER, SILENCE_BEFORE, sps_param
from .pulse import pulse_bank


class PulseShaper(Block, stateless=False):
    """Gives each symbol a root-raised-cosine pulse, and each burst (a row) silence around it."""

    inputs = {"in": SAMPLES}
    outputs = {"out": IQ}

    sps: float = sps_param()
    rate: float | None = rate_param("samples a second, for the blocks after it")

    def start(self) -> None:
        self._bank = LEVEL * pulse_bank()
        self._samples = self._guard = 0
        resample(np.zeros(1, np.complex64), self._bank, 0, 1, 1)  # loads the kernel

    def receive(self, port: str, batch: Batch) -> None:
        for symbols in batch.data.astype(np.complex64, copy=False):
            count = math.ceil((SILENCE_BEFORE + len(symbols) + SILENCE_AFTER) * self.sps)
            samples = resample(symbols, self._bank, -SILENCE_BEFORE, 1 / self.sps, count)
            self._samples += count
            self._guard += SILENCE_BEFORE + SILENCE_AFTER
            self.emit(as_row(samples, sample_rate=self.rate))

    def report(self) -> dict[str, Any]:
        return {"samples": self._samples, "guard_symbols": self._guard}
