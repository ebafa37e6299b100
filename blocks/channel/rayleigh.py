"""Flat Rayleigh and Rician fading."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..contract import param
from ..modem.information import rician_distribution
from .jakes import expand, jakes
from .model import ChannelModel, ChannelUses

_CYCLES_A_NODE = 0.08  # of Doppler phase; cubic interpolation is then right to 0.1 %
_LONGEST_STEP = 256
# Lagrange's polynomials through the nodes -1, 0, 1 and 2, in rising powers.
_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))


class Rayleigh(ChannelModel):
    """Flat fading of mean power 1. Each round has its own gain, unless a `doppler` is given."""

    name = "rayleigh"

    doppler: float | None = param(None, "largest Doppler shift in Hz", minimum=0)
    symbol_rate: float | None = param(None, "symbols a second [default: 1e6]", minimum=1e-3)
    k_db: float | None = param(None, "Rician K factor in dB", minimum=-60, maximum=60)

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.doppler is not None:
            self.symbol_rate = self.symbol_rate or 1e6
        elif self.symbol_rate:
            raise ValueError("symbol_rate has no effect without doppler")
        self._doppler = (self.doppler or 0) / (self.symbol_rate or 1)  # in cycles a symbol
        if self._doppler > 0.5:
            raise ValueError(f"doppler must be at most half the symbol_rate, {self.symbol_rate:g}")
        self._k = 0.0 if self.k_db is None else 10 ** (self.k_db / 10)
        self.independent_rounds = self.doppler is None

    @property
    def snr_distribution(self) -> Any:
        return rician_distribution(self._k)

    def gains(self, frames: ChannelUses) -> np.ndarray:
        if not self.doppler:
            return self._with_direct_path(
                frames.normal(per="block" if self.doppler == 0 else "round")
            )
        step = int(np.clip(_CYCLES_A_NODE / self._doppler, 1, _LONGEST_STEP))
        nodes = jakes(frames, self._doppler, frames.start - step, step, frames.symbols // step + 4)
        nodes = self._with_direct_path(nodes[..., 0])
        shapes = np.polynomial.polynomial.polyval(np.arange(step) / step, _CUBIC)
        first = np.zeros(len(nodes), np.int64)
        return expand(sliding_window_view(nodes, 4, axis=1), shapes, first, frames.symbols)

    def _with_direct_path(self, scattered: np.ndarray) -> np.ndarray:
        return (scattered + self._k**0.5) / (self._k + 1) ** 0.5 if self._k else scattered
