"""A modulation is points and labels. Mapping, demapping and capacity follow from those."""

import math
import os
import re
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..coding.bisection import least_value
from ..coding.capacity import capacity as bpsk_capacity
from ..coding.capacity import capacity_esn0_db
from ..contract.keys import CONSTELLATION, MODULATION, PADDING
from ..kernels.arrays import as_bits, as_frames, contiguous
from ..kernels.noise import add_noise
from ..support.errors import unknown
from ..support.finding import Catalogue
from ..support.limits import MAX_ESN0_DB, brief
from .constellation import Part, by_label, from_text, label_bits, least_distance, split, to_text
from .demapping import Demapper, demap, matched_filter, nearest
from .information import dispersion, information, rician_distribution
from .interleaving import deinterleave, interleave
from .kernels import look_up
from .side_information import as_grid, noise_variance, rms

BUILT_IN = {
    "bpsk": f"{__package__}.binary:Bpsk",
    "complex-bpsk": f"{__package__}.binary:ComplexBpsk",
    "qpsk": f"{__package__}.binary:Qpsk",
    **{f"{points}qam": f"{__package__}.qam:Qam{points}" for points in (16, 64, 256)},
}

_NAME = re.compile(r"\w[\w .+/-]{0,39}")
_LINEAR_DB = -50.0  # from here down, capacity is proportional to Es/N0


class Modulation:
    """A constellation and its labels. A subclass gives `points`, at any scale, and may give
    `labels` and a `name`.

    `labels[i]` is the label of `points[i]`: a number, whose most significant bit is sent first, or
    bits such as "011". Without labels it is i. `symbols[label]` is the point at energy 1.

    >>> class Ask4(Modulation):
    ...     points = [-3, -1, 1, 3]
    ...     labels = ["00", "01", "11", "10"]
    >>> Ask4().bits_per_symbol
    2
    """

    points: ArrayLike
    labels: Any = None
    name: str
    title: str
    is_complex = True  # whether demodulating needs complex samples

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lstrip("_"))
        cls.title = vars(cls).get("title", cls.name)

    def __init__(self) -> None:
        try:
            if not hasattr(self, "points"):
                raise ValueError("it has no points")
            self._set_points(self.name, by_label(self.points, self.labels))
        except ValueError as error:
            raise ValueError(f"the modulation {type(self).__name__}: {error}") from None

    def _set_points(self, name: object, symbols: np.ndarray) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise ValueError(f"its name must be at most 40 letters and digits, not {brief(name)}")
        is_built_in = type(self).__module__ in (f"{__package__}.binary", f"{__package__}.qam")
        if name in BUILT_IN and not is_built_in:
            raise ValueError(f"the name {name!r} is taken")
        self.symbols = symbols
        self.bits_per_symbol = symbols.size.bit_length() - 1
        self._parts = split(symbols)
        self._axes = tuple(part.bits for part in self._parts)
        self._description = {MODULATION: name}
        if not is_built_in:
            self._description[CONSTELLATION] = to_text(symbols)
        self._identity = tuple(self._description.values())

    def describe(self) -> dict[str, str]:
        """Return the modulation as plain values, for a report or a message."""
        return dict(self._description)

    def meta(self, width: int) -> dict[str, Any]:
        """Return what a receiver is told beside the samples of `width` bits."""
        return {**self._description, PADDING: -width % self.bits_per_symbol}

    @cached_property
    def is_binary(self) -> bool:
        """Whether a symbol is `bits_per_symbol` independent BPSK channels of equal strength."""
        signs = 1 - 2 * label_bits(self.symbols.size)
        steps = signs.T @ self.symbols / self.symbols.size
        overlaps = (steps[:, None] * steps.conj()).real * self.bits_per_symbol
        return np.allclose(overlaps, np.eye(self.bits_per_symbol), rtol=0, atol=1e-6)

    # Samples

    def modulate(self, bits: ArrayLike) -> np.ndarray:
        """Map bits (frames, width) to samples (frames, symbols). Zeros fill the last symbol."""
        bits = as_bits(bits, "bits")
        if padding := -bits.shape[1] % self.bits_per_symbol:
            bits = np.pad(bits, ((0, 0), (0, padding)))
        return look_up(bits, self.symbols)

    def demodulate(
        self,
        samples: ArrayLike,
        variance: ArrayLike,
        gain: ArrayLike | None = None,
        demapper: Demapper = "exact",
    ) -> np.ndarray:
        """Turn samples (frames, symbols) into finite float32 LLRs (frames, symbols · bits).

        `variance` is that of the noise on each axis, and `gain` what the symbols were multiplied
        by. Each is one value, one a frame (frames,), or one a symbol (frames or 1, symbols).
        """
        if demapper not in ("exact", "max-log"):
            raise ValueError(unknown("demapper", demapper, ("exact", "max-log")))
        return self._llrs(samples, variance, gain, demapper)

    def _llrs(self, samples: Any, variance: Any, gain: Any, demapper: Demapper) -> np.ndarray:
        with np.errstate(all="ignore"):
            if np.ndim(gain) == 2:
                size = np.abs(gain)
                matched = matched_filter(self._derotated(samples, None)[0], variance, gain)
            else:
                samples, size = self._derotated(samples, gain)
                matched = samples * (as_grid(size) / as_grid(variance)).astype(np.float32)
            return demap(self._parts, matched, as_grid(size) ** 2 / 2 / as_grid(variance), demapper)

    def transmit(
        self, bits: ArrayLike, interleaver: str, block: ArrayLike, round: ArrayLike
    ) -> np.ndarray:
        """Interleave, scramble and modulate. Binary modulations skip the first two steps."""
        if self.is_binary:
            return self.modulate(bits)
        labels = interleave(as_bits(bits, "bits"), interleaver, self._axes, block, round)
        return look_up(labels, self.symbols)

    def restore(
        self, llrs: np.ndarray, width: int, interleaver: str, block: ArrayLike, round: ArrayLike
    ) -> np.ndarray:
        """Undo the scrambler and interleaver of `transmit` on LLRs, and drop the padding."""
        if self.is_binary:
            return llrs if width == llrs.shape[1] else np.ascontiguousarray(llrs[:, :width])
        return deinterleave(llrs, width, interleaver, self._axes, block, round)

    def simulate(
        self,
        bits: ArrayLike,
        esn0_db: float,
        interleaver: str,
        seed: int,
        block: ArrayLike,
        round: ArrayLike,
    ) -> np.ndarray:
        """Send bits (frames, width) through Gaussian noise, and return their float32 LLRs."""
        bits, variance = as_frames(bits, "bits"), noise_variance(esn0_db)
        sent = self.transmit(bits, interleaver, block, round)
        heard = add_noise(sent.view(np.float32), variance**0.5, seed, block, 0, round)
        llrs = self.demodulate(heard.view(sent.dtype), variance)
        return self.restore(llrs, bits.shape[1], interleaver, block, round)

    def measure_noise(
        self, samples: np.ndarray, gain: np.ndarray | None = None, padding: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate each frame's noise variance, and return with it how many values gave it."""
        samples, size = self._derotated(samples, gain)
        size = np.maximum(size, 1e-10)
        with np.errstate(all="ignore"):
            distances = nearest(self._parts, samples * as_grid(1 / size).astype(np.float32))
            if size.ndim == 2:
                distances *= (size / as_grid(rms(size))) ** 2
        finite = np.isfinite(distances)
        counts = finite.sum(axis=1)
        distance = np.where(finite, distances, 0).sum(axis=1, dtype=float) / np.maximum(counts, 1)
        factor = np.interp(np.log(np.maximum(distance, 1e-30)), *self._noise_correction)
        return distance * factor * rms(size) ** 2, counts

    def holds(self, samples: np.ndarray) -> bool:
        """Say whether every sample is one of the points."""
        parts = self._parts if len(self._parts) > 1 else (Part((), self.symbols, None),)
        return not (nearest(parts, contiguous(samples, np.complex64)) > 1e-8).any()

    @cached_property
    def _noise_correction(self) -> tuple[np.ndarray, np.ndarray]:
        """A table from the log of the mean squared distance to variance / distance.

        The distance understates the noise, since a sample may come to lie near another point.
        """
        sent = np.tile(self.symbols, (1, (1 << 14) // self.symbols.size))
        noise = add_noise(np.zeros_like(sent).view(np.float32), 1.0, 0, 0, 0, 0)
        noise = (noise / noise.std()).view(np.complex64)
        sigmas = np.geomspace(least_distance(self.symbols) / 10, 100, 80).tolist()
        distances = np.array([nearest(self._parts, sent + s * noise).mean() for s in sigmas])
        return np.log(np.maximum.accumulate(distances)), np.square(sigmas) / distances

    def _derotated(self, samples: ArrayLike, gain: ArrayLike | None) -> tuple[np.ndarray, Any]:
        """Return the samples with the gain's phase undone, and the gain's size."""
        samples = np.asarray(samples)
        if samples.ndim != 2 or samples.dtype.kind != "c":
            raise ValueError(f"{self.title} needs complex samples of shape (frames, symbols)")
        samples = contiguous(samples, np.complex64)
        if gain is None:
            return samples, 1.0
        with np.errstate(all="ignore"):
            turn = np.exp(-1j * np.angle(np.asarray(gain))).astype(np.complex64)
            return samples * as_grid(turn), np.abs(gain)

    # Capacity

    def capacity(self, esn0_db: float, channel: Any = "awgn") -> float:
        """Return the ergodic capacity in bits a symbol, for a receiver that knows the gains.

        `channel` is "awgn", "rayleigh" or a `ChannelModel`.
        """
        return _capacities(self, esn0_db, channel)[0]

    def bicm_capacity(self, esn0_db: float, channel: Any = "awgn") -> float:
        """Return what is left of `capacity` when each bit of the label is demapped alone."""
        return _capacities(self, esn0_db, channel)[1]

    def capacities(self, esn0_db: np.ndarray) -> np.ndarray:
        """Return `capacity` and `bicm_capacity` in Gaussian noise, as (2, n) for n Es/N0."""
        grid, logarithms = self._table
        below = np.minimum(esn0_db - grid[0], 0.0) * (math.log(10) / 10)
        return np.exp([np.interp(esn0_db, grid, row) + below for row in logarithms])

    def normal_approximation(self, esn0_db: float, bits: int, symbols: int) -> float:
        """Return the BLER of the best code for `bits` in so many `symbols`, in Gaussian noise.

        This is the normal approximation of Polyanskiy, Poor and Verdú (2010), with its log term.
        """
        margin = symbols * self.capacity(esn0_db) - bits + math.log2(symbols) / 2
        variance = symbols * sum(dispersion(part, esn0_db) for part in self._parts)
        return math.erfc(margin / math.sqrt(2 * variance)) / 2

    def gap_db(self, esn0_db: float, rate: float, channel: Any = "awgn") -> float | None:
        """Return `esn0_db` minus the Es/N0 at which `capacity` is `rate`, if there is one."""
        if not 0 < rate < min(self.capacity(MAX_ESN0_DB, channel), self.bits_per_symbol):
            return None
        lowest = 10 * math.log10(rate) - 2 * MAX_ESN0_DB  # a model's gains may be large
        return esn0_db - least_value(
            lambda db: self.capacity(db, channel) >= rate, lowest, MAX_ESN0_DB
        )

    def per_bit_db(self, esn0_db: float) -> float:
        """Return the Es/N0 of the BPSK channel with a code bit's share of `bicm_capacity`."""
        within = min(max(esn0_db, _LINEAR_DB), self._saturated_db)
        share = self.bicm_capacity(within) / self.bits_per_symbol
        return capacity_esn0_db(share) + (esn0_db - within)

    def per_symbol_db(self, esn0_db: float) -> float:
        """Return the Es/N0 of a symbol whose `per_bit_db` is this."""
        ends = _LINEAR_DB, self._saturated_db
        within = min(max(esn0_db, self.per_bit_db(ends[0])), self.per_bit_db(ends[1]))
        rate = self.bits_per_symbol * bpsk_capacity(within)
        found = least_value(lambda db: self.bicm_capacity(db) >= rate, *ends)
        # Rounded, so that there and back gives the very number that a scheme was designed for.
        return round(found + (esn0_db - within), 5) + 0.0

    def level_esn0_db(self, esn0_db: float) -> tuple[float, ...]:
        """Return, for each bit of the label, the Es/N0 of the BPSK channel of its capacity."""
        if self.is_binary:
            return (self.per_bit_db(esn0_db),) * self.bits_per_symbol
        within = min(max(esn0_db, _LINEAR_DB), self._saturated_db)
        shares = np.minimum(information(self._parts, within)[1:], 1 - 1e-12).tolist()
        levels = np.array([capacity_esn0_db(share) for share in shares]) + (esn0_db - within)
        return tuple(levels.clip(-MAX_ESN0_DB, MAX_ESN0_DB).round(6).tolist())

    def _awgn_capacities(self, esn0_db: float) -> tuple[float, float]:
        if esn0_db > self._saturated_db + 2:
            return float(self.bits_per_symbol), float(self.bits_per_symbol)
        whole, *levels = information(self._parts, max(esn0_db, _LINEAR_DB)).tolist()
        scale = 10 ** (min(esn0_db - _LINEAR_DB, 0.0) / 10)
        return scale * whole, scale * min(sum(levels), whole)

    @cached_property
    def _saturated_db(self) -> float:
        """The Es/N0 at which the nearest points are 10 standard deviations apart."""
        return 10 * math.log10(50 / least_distance(self.symbols) ** 2)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid of Es/N0 in dB, and the logarithms of the two capacities on it."""
        grid = np.append(
            np.arange(_LINEAR_DB, -20.0), np.arange(-20.0, self._saturated_db + 3, 0.1)
        )
        return grid, np.log([self._awgn_capacities(db) for db in grid.tolist()]).T.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Modulation) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return modulation_in, (self._description,)  # another process needs no user's file

    def __repr__(self) -> str:
        return f"Modulation({self.name!r})"

    def __str__(self) -> str:
        return self.name


@lru_cache(maxsize=1024)
def _capacities(modulation: Modulation, esn0_db: float, channel: Any) -> tuple[float, ...]:
    if channel == "awgn":
        return modulation._awgn_capacities(esn0_db)
    if isinstance(channel, str) and channel != "rayleigh":
        raise ValueError(unknown("channel", channel, ("awgn", "rayleigh")))
    db, shares = rician_distribution(0) if isinstance(channel, str) else channel.snr_distribution
    if len(db) == 1:  # exact, where the table would interpolate
        return modulation._awgn_capacities(esn0_db + float(db[0]))
    return tuple(float(shares @ row) for row in modulation.capacities(esn0_db + db))


def _is_modulation(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, Modulation)


MODULATIONS = Catalogue("modulation", "polarharq.modulations", lambda: BUILT_IN, _is_modulation)


def find_modulation(spec: str | os.PathLike[str] | type[Modulation] | Modulation) -> Modulation:
    """Return the modulation that a name, `file.py:Name`, a class or a modulation stands for.

    >>> qam = find_modulation("16qam")
    >>> samples = qam.modulate(np.zeros((3, 40), np.uint8))
    >>> samples.shape, qam.demodulate(samples, variance=0.05).shape
    ((3, 10), (3, 40))
    """
    found: Any = os.fspath(spec) if isinstance(spec, os.PathLike) else spec
    if isinstance(found, str):
        found = built_in_modulation(found.strip().lower()) or MODULATIONS.find(found)
    if _is_modulation(found):
        found = found()
    if not isinstance(found, Modulation):
        raise ValueError(f"{brief(spec)} is not a subclass of polarharq.blocks.Modulation")
    return found


def modulation_in(values: Mapping[str, Any]) -> Modulation | None:
    """Return the modulation that a report or a message's meta names, or None if it is unknown.

    No code is loaded. Points that are described wrongly raise ValueError.
    """
    name, text = values.get(MODULATION), values.get(CONSTELLATION)
    if not isinstance(name, str):
        return None
    if name in BUILT_IN:
        return _built_in(name)
    return _described(name, text) if isinstance(text, str) else None


def built_in_modulation(name: object) -> Modulation | None:
    """Return the built-in modulation of that name, if there is one. No code is loaded."""
    return modulation_in({MODULATION: name})


@cache
def _built_in(name: str) -> Modulation:
    return MODULATIONS.find(name)()


@lru_cache(maxsize=16)
def _described(name: str, text: str) -> Modulation:
    modulation = Modulation.__new__(Modulation)
    try:
        modulation._set_points(name, from_text(text))
    except ValueError as error:
        raise ValueError(f"its constellation is unusable: {error}") from None
    modulation.name = modulation.title = name
    modulation.points = modulation.symbols
    return modulation
