"""A simulated radio channel for the single-carrier waveform: offsets, an echo and noise."""

import math
from typing import Any

import numpy as np

from ..contract import Batch, Block, Configurable, param
from ..kernels.noise import add_noise
from ..sdr.filters import Resampler, make_bank, phasors, windowed_sinc
from ..sdr.iq import IQ
from ..support.limits import MAX_ESN0_DB
from .single_carrier.burst import LEVEL, sps_param

_DRIFT_PERIOD = 2e6  # symbols, after which the frequency is back where it began
_HEADROOM = 4.0  # a converter's full scale, in units of the rms that its gain control sees


class Offsets(Configurable, group="The air link"):
    """The channel's impairments other than noise. The defaults are the hardest case that the
    single-carrier receiver is made for, with no echo and no overflow.
    """

    cfo: float = param(
        0.02,
        "frequency offset, as a share of the symbol rate",
        minimum=-0.5,
        maximum=0.5,
        live=True,
    )
    drift: float = param(
        1e-9, "most change of that share from one symbol to the next", minimum=0, maximum=1e-6
    )
    clock_ppm: float = param(100.0, "how fast the receiver's clock is", minimum=-1e4, maximum=1e4)
    phase_noise: float = param(
        0.1, "rms step of the phase in degrees a symbol", minimum=0, maximum=180, live=True
    )
    gain_range_db: float = param(
        60.0, "range of the gain, drawn for each burst", minimum=0, maximum=120, live=True
    )
    dc: float = param(0.5, "DC offset, against the signal's rms", minimum=0, maximum=1e3, live=True)
    adc_bits: int = param(8, "bits of a sample; 0 for floats", minimum=0, maximum=24, live=True)
    echo_db: float | None = param(
        None, "an echo's power against the first path [default: none]", minimum=-100, maximum=0
    )
    echo_delay: float = param(4.0, "its delay in symbols", minimum=0, maximum=64)
    gap: int = param(
        1000, "most idle symbols before a burst", minimum=0, maximum=100_000, live=True
    )
    overflows: float = param(
        0.0, "share of the bursts that lose samples", minimum=0, maximum=1, live=True
    )


class AirChannel(Offsets, Block, stateless=False):
    """Adds delay, an echo, clock and frequency offsets, noise, DC, quantisation and gain.

    It takes each batch for a burst, and draws a new gap, phase and gain for it. Es/N0 holds for
    the pulse shaper's level, and counts the echo's power as signal.
    """

    inputs = {"in": IQ}
    outputs = {"out": IQ}

    esn0_db: float = param(0.0, "Es/N0 in dB", minimum=-MAX_ESN0_DB, maximum=MAX_ESN0_DB, live=True)
    sps: float = sps_param()
    seed: int = param(0, "seed of all that is random", minimum=0, maximum=2**64 - 1)

    def start(self) -> None:
        self._random = np.random.default_rng(self.seed)
        delays = [0.0] if self.echo_db is None else [0.0, self.echo_delay * self.sps]
        late, reach = self._random.random(), 9 + delays[-1]
        self._paths = [
            Resampler(
                make_bank(lambda time, delay=delay: windowed_sinc(time - delay - late), reach),
                1 / (1 + 1e-6 * self.clock_ppm),
            )
            for delay in delays
        ]
        self._first_esn0_db, self._retuned = self.esn0_db, False
        self._samples = self._draws = self._overflows = 0
        nothing = self._paths[0](np.zeros(0, np.complex64))
        self._noise(nothing.view(np.float32), 1.0)  # loads the kernels

    def process(self, batch: Batch) -> Batch:
        random = self._random
        self._retuned |= self.esn0_db != self._first_esn0_db
        idle = np.zeros(round(random.integers(self.gap + 1) * self.sps), np.complex64)
        samples = self._with_echo(np.concatenate([idle, batch.data.ravel()]))
        samples *= phasors(self._carrier_phase(len(samples)))
        noise_power = LEVEL**2 * self.sps * 10 ** (self.esn0_db / -10)
        samples = self._noise(samples.view(np.float32), math.sqrt(noise_power / 2)).view("F")
        samples += np.complex64(self.dc * LEVEL * (0.6 + 0.8j))
        if self.adc_bits:
            rms = math.sqrt((LEVEL**2 + noise_power) / 2)
            _quantise(samples.view(np.float32), self.adc_bits, _HEADROOM * rms + self.dc * LEVEL)
        samples *= np.float32(10 ** (random.uniform(-0.5, 0.5) * self.gain_range_db / 20))
        if random.random() < self.overflows and len(samples) > len(idle) + 1:
            first, last = np.sort(random.integers(len(idle), len(samples), 2))
            samples = np.delete(samples, np.s_[first : last + 1])
            self._overflows += 1
        return Batch(samples[None], meta=batch.meta)

    def report(self) -> dict[str, Any]:
        return {"esn0_db": self.esn0_db, "retuned": self._retuned, "overflows": self._overflows}

    def _with_echo(self, samples: np.ndarray) -> np.ndarray:
        direct, *late = (path(samples) for path in self._paths)
        if self.echo_db is None:
            return direct
        echo = 10 ** (self.echo_db / 20) * np.exp(2j * np.pi * self._random.random())
        # A short echo adds to the first path or takes from it: that is fading, and stays in.
        return (direct + np.complex64(echo) * late[0]) * np.float32(1 / math.hypot(1, abs(echo)))

    def _carrier_phase(self, count: int) -> np.ndarray:
        """Return the carrier's phase at each of the next samples, in radians."""
        times = np.arange(count) / self.sps
        turn = 2 * np.pi / _DRIFT_PERIOD
        # The swing is slow, so within a burst its Taylor series will do.
        angle = turn * self._samples / self.sps
        frequency = self.cfo + self.drift / turn * math.sin(angle)
        cycles = self._random.random() + times * (
            frequency + self.drift * math.cos(angle) / 2 * times
        )
        self._samples += count
        step = math.radians(self.phase_noise) / math.sqrt(self.sps)
        return 2 * np.pi * cycles + np.cumsum(self._noise(np.zeros(count, np.float32), step))

    def _noise(self, values: np.ndarray, sigma: float) -> np.ndarray:
        self._draws += 1
        return add_noise(values[None], sigma, self.seed, self._draws, 0, 0)[0]


def _quantise(values: np.ndarray, bits: int, full_scale: float) -> None:
    """Quantise in place, to levels that lie evenly about 0, as in an offset-binary converter."""
    half = 2 ** (bits - 1)
    np.clip(np.floor(values * np.float32(half / full_scale)), -half, half - 1, out=values)
    values += 0.5
    values *= np.float32(full_scale / half)
