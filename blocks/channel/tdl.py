"""The tapped delay lines of 3GPP TR 38.901, 7.7.2, on an ideal OFDM grid.

Symbol number n of a block lies on subcarrier n mod `subcarriers` of OFDM symbol n div
`subcarriers`. The grid has no guard, and no interference between its cells.

Every tap is a Jakes process with the same spectrum, so any unitary mix of the taps is again a set
of independent Jakes processes. The singular vectors of the taps' frequency responses are such a
mix. Only the few that carry power are simulated.
"""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..contract import param
from ..modem.information import rician_distribution
from .jakes import expand, jakes
from .model import ChannelModel, ChannelUses

_PROFILES = json.loads(Path(__file__).with_suffix(".json").read_text())
_DIRECT_DOPPLER = 0.7  # of the largest shift, as the standard has it
_NEGLECTED_POWER = 1e-6


class _TappedDelayLine(ChannelModel):
    """A channel whose taps fade as Jakes processes, after a `_profile` of delays and powers."""

    _profile: dict[str, Any]

    delay_spread: float = param(100e-9, "RMS delay spread in seconds", minimum=0)
    doppler: float = param(10.0, "largest Doppler shift in Hz", minimum=0)
    subcarriers: int = param(288, "subcarriers that carry symbols", minimum=1, maximum=1 << 15)
    spacing: float = param(30e3, "spacing of the subcarriers in Hz", minimum=1, maximum=1e9)

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        if self.delay_spread > 1 / self.spacing:
            raise ValueError("delay_spread is longer than an OFDM symbol: write 100 ns as 100e-9")
        if self.doppler > self.spacing / 2:
            raise ValueError(f"doppler must be at most half the spacing, {self.spacing:g} Hz")
        powers, is_direct = 10 ** (np.array(self._profile["powers"]) / 10), self._profile["los"]
        self._powers = powers[is_direct:] / powers.sum()
        self._direct_power = float(is_direct * powers[0] / powers.sum())

    @property
    def snr_distribution(self) -> Any:
        return rician_distribution(self._direct_power / (1 - self._direct_power))

    @cached_property
    def _shapes(self) -> np.ndarray:
        """The frequency response of each independent process, (processes, subcarriers)."""
        delays = np.array(self._profile["delays"][-len(self._powers) :]) * self.delay_spread
        phases = -2j * np.pi * self.spacing * np.outer(delays, np.arange(self.subcarriers))
        _, sizes, shapes = np.linalg.svd(np.sqrt(self._powers[:, None]) * np.exp(phases), False)
        # The phase of a singular vector is arbitrary, and must not differ between machines.
        shapes *= sizes[:, None] * np.exp(-1j * np.angle(shapes[:, :1]))
        return shapes[sizes**2 > _NEGLECTED_POWER * self.subcarriers]

    def gains(self, frames: ChannelUses) -> np.ndarray:
        width, shapes = self.subcarriers, self._shapes
        ofdm_symbol, first = np.divmod(frames.start, width)
        nodes = (first.max(initial=0) + frames.symbols - 1) // width + 1
        doppler = self.doppler / (self.spacing * width)
        weights = jakes(frames, doppler, width * ofdm_symbol, width, nodes, len(shapes))
        if self._direct_power:
            times = width * (ofdm_symbol[:, None] + np.arange(nodes))
            direct = np.exp(2j * np.pi * _DIRECT_DOPPLER * doppler * times)
            weights = np.dstack([weights, direct])
            shapes = np.vstack([shapes, np.full(width, self._direct_power**0.5)])
        return expand(weights, shapes, first, frames.symbols)


class TdlA(_TappedDelayLine):
    name, _profile = "tdl-a", _PROFILES["tdl-a"]


class TdlB(_TappedDelayLine):
    name, _profile = "tdl-b", _PROFILES["tdl-b"]


class TdlC(_TappedDelayLine):
    name, _profile = "tdl-c", _PROFILES["tdl-c"]


class TdlD(_TappedDelayLine):
    name, _profile = "tdl-d", _PROFILES["tdl-d"]


class TdlE(_TappedDelayLine):
    name, _profile = "tdl-e", _PROFILES["tdl-e"]
