"""What is done to all samples before any waveform's receiver sees them."""

from collections.abc import Callable

import numpy as np

from .filters import Mixer, Resampler, make_bank, mean_and_power, windowed_sinc

_MOST_CREST_FACTOR = 64.0  # no receiver gives a sample so far above the rms, but a damaged file may
_RESAMPLING_REACH = 24  # passes 90 % of the narrower band
_SIDEBAND_REACH = 128  # passes sound from 0.5 % of the rate up
_MOST_ZEROS = 1 << 20


class FrontEnd:
    """Shifts a stream down by `offset` cycles a sample, and keeps one in `step` samples of it.

    Sound is real, and stays so. With `may_skip`, a long run of zeros is cut short, to save time.
    """

    def __init__(self, step: float, offset: float, sound: bool, may_skip: bool = False) -> None:
        if not 1 / 16 <= step <= 256:
            raise ValueError(f"the samples come at {step:.3g} times --rate, not 1/16 to 256 times")
        if abs(offset) > 0.5:
            raise ValueError("--tune must lie within half the sample rate")
        self._sound, self._may_skip, self._zeros = sound, may_skip, 0
        self._stages: list[Callable[[np.ndarray], np.ndarray]] = []
        if offset and sound:  # only the positive frequencies may be shifted (Weaver's method)
            self._stages += Mixer(-0.25), _resampler(1, 2, _SIDEBAND_REACH), Mixer(0.25, 2)
        if offset:
            self._stages.append(Mixer(-offset))
        if step != 1:
            self._stages.append(_resampler(step, max(step, 1), _RESAMPLING_REACH))

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        self._zeros = self._zeros + len(samples) if self._may_skip and not samples.any() else 0
        samples = samples[:0] if self._zeros > _MOST_ZEROS else samples
        for stage in self._stages:
            samples = stage(samples)
        return samples.real.astype(np.complex64) if self._sound else samples


@np.errstate(all="ignore")
def without_bad_samples(samples: np.ndarray) -> tuple[np.ndarray, int]:
    """Set to 0 the samples that are not finite or absurdly large, and count them."""
    count = 0
    for _ in range(8 if len(samples) else 0):  # a huge sample hides the merely large ones
        limit = _MOST_CREST_FACTOR * mean_and_power(samples)[1] ** 0.5
        if not limit or float(np.abs(samples.view(np.float32)).max()) < limit:
            break
        good = np.abs(samples.astype(complex)) < np.fmin(limit, np.inf)
        samples, count = np.where(good, samples, np.complex64(0)), count + int((~good).sum())
    return samples, count


def _resampler(step: float, narrowing: float, reach: int) -> Resampler:
    """Return a resampler that passes 1/`narrowing` of the input's band."""
    bank = make_bank(lambda t: windowed_sinc(t / narrowing, reach), reach * narrowing, narrowing)
    return Resampler(bank / np.float32(narrowing), step)
