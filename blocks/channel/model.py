"""A channel model: a value that gives each symbol its gain and its noise.

The channel block, the design and the theory all use the one class. A model draws its random numbers
from the `ChannelUses` that it is given, so they depend only on the seed and on a frame's identity.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..contract import Configurable
from ..kernels.arrays import contiguous
from ..kernels.noise import add_noise
from ..modem.information import SnrDistribution
from ..modem.side_information import as_grid, esn0_db_of, noise_variance
from ..support.errors import describe, unknown
from ..support.finding import Catalogue
from ..support.limits import brief

BUILT_IN_MODELS = {
    "awgn": f"{__name__}:Awgn",
    "rayleigh": f"{__package__}.rayleigh:Rayleigh",
    **{f"tdl-{letter}": f"{__package__}.tdl:Tdl{letter.upper()}" for letter in "abcde"},
}
THEORY_SEED = 0x7468656F7279  # far from the seeds that people pick
_STREAMS_A_DRAW = 1 << 18  # two streams for each channel in series fit below it


@dataclass
class ChannelUses:
    """The frames that are about to cross a channel, each of `symbols` symbols.

    `identity` holds the rows block, attempt and round. `start`, int64 (frames,), is a frame's time
    in symbol periods since the first round of its block began.
    """

    seed: int
    identity: np.ndarray
    start: np.ndarray
    symbols: int
    channels_passed: int = 0  # channels in series must not repeat each other's draws
    _draws: tuple[str, ...] = ()

    @classmethod
    def at(cls, seed: int, block: Any, round: Any, start: Any, symbols: int) -> "ChannelUses":
        """Describe first attempts. `round` and `start` are one number, or one for each block."""
        rows = np.array(np.broadcast_arrays(np.atleast_1d(block), 0, round, start), np.int64)
        return cls(seed, rows[:3], rows[3], symbols)

    @property
    def round(self) -> np.ndarray:
        """Each frame's round, counted from 0, int64 (frames,)."""
        return self.identity[2]

    @property
    def times(self) -> np.ndarray:
        """The time of every symbol, int64 (frames, symbols), on the clock of `start`."""
        return self.start[:, None] + np.arange(self.symbols)

    def normal(self, count: int = 1, per: Literal["round", "block"] = "round") -> np.ndarray:
        """Draw circular Gaussian numbers of power 1, complex64 (frames, count).

        Each call gives new numbers. With `per="block"`, all rounds of a block get the same ones.
        """
        if per not in ("round", "block"):
            raise ValueError(unknown("choice of per", per, ("round", "block")))
        stream = 1 + 2 * self.channels_passed + _STREAMS_A_DRAW * self._draws.count(per)
        self._draws += (per,)
        identity = self.identity[0], self.identity[1], self.round if per == "round" else -1
        zeros = np.zeros((len(self.round), 2 * count), np.float32)
        return add_noise(zeros, 0.5**0.5, self.seed, *identity, stream).view(np.complex64)

    def uniform(self, count: int = 1, per: Literal["round", "block"] = "round") -> np.ndarray:
        """Draw uniform numbers between 0 and 1, float64 (frames, count), as `normal` draws."""
        return np.exp(-np.square(np.abs(self.normal(count, per)), dtype=float))


class ChannelModel(Configurable):
    """A channel whose gains and noise the receiver knows. Its options are parameters.

    A subclass overrides `gains`, `noise` or both. Design, capacity and outage follow from those.

    >>> class Shadowing(ChannelModel):
    ...     sigma_db: float = param(4.0, "standard deviation in dB")
    ...
    ...     def gains(self, frames):
    ...         return 10 ** (self.sigma_db * 2**0.5 * frames.normal(per="block").real / 20)
    >>> str(Shadowing(sigma_db=6))
    'Shadowing sigma_db=6.0'
    """

    name: ClassVar[str] = "awgn"
    # True if a round has one SNR, independent of the other rounds. Outage is then computed exactly.
    independent_rounds = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = vars(cls).get("name", cls.__name__)

    def gains(self, frames: ChannelUses) -> ArrayLike | None:
        """Return the real or complex gains: (frames,), (frames, symbols), or None for all 1."""
        return None

    def noise(self, frames: ChannelUses) -> ArrayLike | None:
        """Return the noise power as a multiple of N0, in a shape that `gains` may have."""
        return None

    def transmit(
        self, samples: np.ndarray, esn0_db: Any, frames: ChannelUses
    ) -> tuple[np.ndarray, np.ndarray | None, Any]:
        """Return what arrives, with the gains and the Es/N0 that the receiver is told.

        Real samples get the gain's magnitude, as a receiver that undoes its phase would see them.
        """
        gain, noise = self._drawn("gains", frames), self._drawn("noise", frames)
        dtype = np.complex64 if samples.dtype.kind == "c" else np.float32
        if gain is not None:
            gain = gain if dtype is np.complex64 else np.abs(gain)
            with np.errstate(all="ignore"):
                samples = samples * as_grid(gain)
        if noise is not None:
            esn0_db = esn0_db_of(noise * noise_variance(esn0_db))
        sigma, reals = noise_variance(esn0_db) ** 0.5, contiguous(samples, dtype).view(np.float32)
        ids = frames.identity  # unpacking an array takes longer than indexing it
        draws = frames.seed, ids[0], ids[1], ids[2], 2 * frames.channels_passed
        if type(sigma) is float or sigma.ndim < 2:
            return add_noise(reals, sigma, *draws).view(dtype), gain, esn0_db
        unit = add_noise(np.zeros_like(reals), 1.0, *draws).view(dtype)
        return contiguous(samples + sigma * unit, dtype), gain, esn0_db

    def amplitudes(self, frames: ChannelUses) -> np.ndarray:
        """Return |gain| / √noise, which alone decides the SNR: float32 (frames, 1 or symbols)."""
        gain, noise = self._drawn("gains", frames), self._drawn("noise", frames)
        size = as_grid(np.ones(len(frames.round), np.float32) if gain is None else np.abs(gain))
        return size if noise is None else size / np.sqrt(np.maximum(as_grid(noise), 1e-20))

    @property
    def snr_distribution(self) -> SnrDistribution:
        """The distribution of a symbol's SNR. It is measured, unless a subclass knows it."""
        return _measured_distribution(self)

    def _drawn(self, method: str, frames: ChannelUses) -> np.ndarray | None:
        """Call `gains` or `noise`, and check what a user's code returns."""
        try:
            values, is_users = getattr(self, method)(frames), self.name not in BUILT_IN_MODELS
            return values if values is None else _checked(values, method, frames, is_users)
        except Exception as error:
            raise ValueError(f"{self.name}.{method}() failed: {describe(error)}") from error

    def __str__(self) -> str:
        values = self.settings().items()
        changed = [f"{key}={v}" for key, v in values if v != self.parameters[key].default]
        return f"{self.name} {','.join(changed)}".rstrip()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash(str(self))


class Awgn(ChannelModel):
    """Gaussian noise, and no fading."""

    name, independent_rounds = "awgn", True
    snr_distribution = SnrDistribution(np.zeros(1), np.ones(1))


@lru_cache(maxsize=32)
def _measured_distribution(model: ChannelModel) -> SnrDistribution:
    """Make a histogram, in steps of 0.01 dB, over 8 rounds of 256 symbols of 8192 blocks each."""
    offsets_db, shares = np.arange(-15_000, 15_001) / 100, np.zeros(30_001)
    for round, blocks in enumerate(np.arange(8 * 8192).reshape(8, -1)):
        size = model.amplitudes(ChannelUses.at(THEORY_SEED, blocks, round, 256 * round, 256))
        bins = np.rint(2000 * np.log10(size.clip(10**-7.5, 10**7.5))).astype(int) + 15_000
        shares += np.bincount(bins.ravel(), minlength=len(shares)) / (8 * size.size)
    return SnrDistribution(offsets_db[shares > 0], shares[shares > 0])


def _checked(values: Any, method: str, frames: ChannelUses, is_users: bool) -> np.ndarray:
    """Return the values as float32 or complex64, of shape (frames,) or (frames, symbols)."""
    grid, shape = as_grid(values), (len(frames.round), frames.symbols)
    if np.ndim(values) > 2 or len(grid) not in (1, shape[0]) or grid.shape[1] not in (1, shape[1]):
        raise ValueError(f"give one value a frame or symbol {shape}, not {np.shape(values)}")
    grid = np.broadcast_to(grid, (shape[0], grid.shape[1]))
    grid = contiguous(grid, np.complex64 if grid.dtype.kind == "c" else np.float32)
    if method == "noise" and (grid.dtype.kind == "c" or not grid.min(initial=0) >= 0):
        raise ValueError("a noise power must be real, and not negative")
    if is_users and not np.isfinite(grid.view(np.float32)).all():
        raise ValueError("its values must be finite")
    return grid[:, 0] if grid.shape[1] == 1 else grid


def _is_model(found: object) -> bool:
    return isinstance(found, type) and issubclass(found, ChannelModel)


MODELS = Catalogue("channel", "polarharq.channels", lambda: BUILT_IN_MODELS, _is_model)
ModelSpec = str | type[ChannelModel] | ChannelModel


def find_channel_model(
    spec: ModelSpec | os.PathLike[str], options: str | Mapping[str, Any] | None = None
) -> ChannelModel:
    """Return the model that a name, `file.py:Name`, a class or a model stands for.

    `options` are its parameters, as a mapping or as the text NAME=VALUE,...

    >>> find_channel_model("tdl-a", "doppler=300").doppler
    300.0
    """
    found: Any = os.fspath(spec) if isinstance(spec, os.PathLike) else spec
    if isinstance(found, str):
        name = found.strip().lower()
        found = MODELS.find(name if name in BUILT_IN_MODELS else found)
    values = _parsed(options) if isinstance(options, str) else dict(options or {})
    if isinstance(found, ChannelModel):
        found, values = type(found), found.settings() | values
    if not _is_model(found):
        raise ValueError(f"{brief(spec)} is not a subclass of polarharq.blocks.ChannelModel")
    if found.name in BUILT_IN_MODELS and found is not MODELS.find(found.name):
        raise ValueError(f"the channel name {found.name!r} is taken")
    try:
        return found(**values)
    except ValueError as error:
        raise ValueError(f"the channel {found.name}: {error}") from None


def _parsed(options: str) -> dict[str, Any]:
    """Split NAME=VALUE,... A comma that no NAME= follows belongs to a list."""
    pairs = [pair.partition("=") for pair in re.split(r",(?=[\s\w-]+=)", options) if pair.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError(f"channel_options takes NAME=VALUE,..., not {brief(options)}")
    return {name.strip().replace("-", "_"): value.strip() for name, _, value in pairs}
