"""Gaussian noise and random payloads that depend only on the seed and on a frame's identity.

Idea. Philox, a counter-based generator, turns the seed and the frame's identity into the whole
state of four SFC64 generators, which are much faster. So nothing carries over from frame to frame.
The Box-Muller method turns each 64 random bits into two samples: 40 bits give the radius and 24 the
angle. Its logarithm and sine are polynomials, so every processor computes the same bits.

Layout. A vector holds the generators of one frame, or of two with AVX-512. A first pass writes, for
each 64 samples, 32 squared radii and then 32 angle words. A second pass finishes and adds them.

Source. Box and Muller, "A note on the generation of random normal deviates", 1958. philox.py and
sfc64.py name the generators' sources.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.memory import new_frames
from .arrays import as_frames, contiguous, workspace
from .jit import kernel
from .philox import join, philox, split
from .processor import VECTOR_BYTES
from .sfc64 import Sfc64
from .simd import Vec, call, concatenate, constant, polynomial
from .tracing import Memory, chunks, loop, traced, when

_PAYLOAD_STREAM = 2**31  # callers' streams lie below it
_LANES = 4  # generators of a frame
_FRAMES = VECTOR_BYTES // (8 * _LANES)  # one or two, whose generators fill a vector
_PAIRS = 32  # pairs of samples worked on at once
_SLACK_BYTES = 1024  # whole vectors run past the end of a frame

# Chebyshev fits, in powers of x^2, over the ranges in use.
_SINE = (0.999998563, -0.166624722, 0.00815150633)  # sin(x) / x
_COSINE = (0.999999972, -0.499998564, 0.0416550149, -0.00135857793)
_LOGARITHM = (2.00000024, 0.666522667, 0.412949092)  # ln((1 + x) / (1 - x)) / x


def add_noise(
    samples: ArrayLike,
    sigma: ArrayLike,
    seed: int,
    block: ArrayLike,
    attempt: ArrayLike,
    round: ArrayLike,
    stream: int = 0,
) -> np.ndarray:
    """Return the samples plus white Gaussian noise, as a new float32 array (frames, n).

    `sigma`, `block`, `attempt` and `round` are each one value, or one a frame. The noise at unit
    sigma depends only on (seed, block, attempt, round, stream) and on the column.
    """
    samples = contiguous(as_frames(samples, "samples"), np.float32)
    frames = len(samples)
    sigma = _per_frame(sigma, "sigma", frames, np.float64)
    noisy = new_frames(samples.shape, np.float32)
    done = _add_noise(
        samples,
        sigma,
        np.uint64(_bounded(seed, "seed", 2**64)),
        _per_frame(block, "block", frames, np.int64),
        _per_frame(attempt, "attempt", frames, np.int64),
        _per_frame(round, "round", frames, np.int64),
        _bounded(stream, "stream", _PAYLOAD_STREAM),
        noisy,
        workspace(_FRAMES * (4 * samples.shape[1] + _SLACK_BYTES)),
    )
    if not done:
        raise ValueError("sigma must be finite and not negative")
    return noisy


def random_bits(seed: int, block: ArrayLike, width: int) -> np.ndarray:
    """Return uniform bits, uint8 (frames, width), fixed by the seed, block and column."""
    block = _per_frame(block, "block", np.size(block), np.int64)
    bits = np.empty((len(block), _bounded(width, "width", 2**32)), np.uint8)
    key = np.uint64(_bounded(seed, "seed", 2**64))
    _random_bits(key, block, bits, workspace(width // 8 + _SLACK_BYTES))
    return bits


def _bounded(value: int, name: str, limit: int) -> int:
    if not isinstance(value, int | np.integer) or not 0 <= int(value) < limit:
        raise ValueError(f"{name} must be an integer from 0 to {limit - 1}, not {value!r}")
    return int(value)


def _per_frame(values: ArrayLike, name: str, frames: int, dtype: type) -> np.ndarray:
    """Return a flat array that holds one value for all frames, or one for each."""
    array = np.asarray(values)
    kinds, wanted = ("iuf", "numbers") if dtype is np.float64 else ("iu", "integers")
    if array.size and array.dtype.kind not in kinds:
        raise ValueError(f"{name} must hold {wanted}, not {array.dtype}")
    if array.shape not in ((), (frames,)):
        raise ValueError(f"{name} must be one value or {frames}, not of shape {array.shape}")
    return array.astype(dtype).reshape(-1)


def _frame_state(seed: Vec, identity: list[Vec], stream: Vec) -> list[Vec]:
    """Derive the whole state of a frame's four generators from the arguments, by Philox.

    Philox alone would take as long as all the rest of the noise.
    """
    block, attempt, round = (split(part.astype(np.uint64)) for part in identity)
    state = philox([*block, *attempt], split(seed))
    state = philox([*state[2:], *round], state[:2])
    index = constant(list(range(2 * _LANES)), np.uint64)
    fixed = [part.broadcast(index.lanes) for part in (stream.astype(np.uint64), *state)]
    a, b, c, d = philox([index, fixed[0], *fixed[3:]], fixed[1:3])
    halves = range(_LANES), range(_LANES, 2 * _LANES)
    return [words.shuffle(half) for words in (join(a, b), join(c, d)) for half in halves]


def _draw_words(generator: Sfc64, frames: int) -> list[Vec]:
    """Draw the next `_PAIRS` 32-bit words of each frame whose generators lie side by side."""
    drawn = concatenate([generator.draw() for _ in range(_PAIRS // (2 * _LANES))])
    lanes = np.arange(drawn.lanes).reshape(-1, frames, _LANES)
    return [drawn.shuffle(lanes[:, frame].ravel()).view(np.int32) for frame in range(frames)]


def _exponential(coarse: Vec, fine: Vec) -> Vec:
    """Return -ln u, for u in (0, 1] made of the low 31 bits of `coarse` and 9 of `fine`."""
    whole = (coarse & 0x7FFFFFFF).astype(np.float32)
    fraction = ((fine & 0x1FF).astype(np.float32) + 0.5) * 2.0**-9
    # u = 2^exponent * mantissa with the mantissa within a factor of sqrt(2) of one.
    root_half = int(np.float32(math.sqrt(0.5)).view(np.int32))
    shifted = (whole + fraction).view(np.int32) - (root_half + (31 << 23))
    exponent = (shifted >> 23).astype(np.float32)
    mantissa = ((shifted & 0x7FFFFF) + root_half).view(np.float32)
    ratio = (1 - mantissa) / (mantissa + 1)
    return ratio * polynomial(ratio * ratio, _LOGARITHM) - exponent * math.log(2)


def _flipped(value: Vec, word: Vec) -> Vec:
    """Return the value, negated where the word's top bit is set."""
    return (value.view(np.int32) ^ (word & -(2**31))).view(np.float32)


def _direction(word: Vec) -> list[Vec]:
    """Turn a word's top 23 bits into a point on the right half of a circle of radius sqrt(2)."""
    # An angle within pi/4 of the diagonal fills one quadrant.
    steps = ((word >> 9) & 0x3FFFFF).astype(np.float32) - (2**21 - 0.5)
    angle = steps * (math.pi / 2 / 2**22)
    square = angle * angle
    sine = angle * polynomial(square, _SINE)
    cosine = polynomial(square, _COSINE)
    return [cosine - sine, _flipped(cosine + sine, word)]


@traced
def _add_group_noise(
    samples: Memory,
    frames: tuple[Vec, ...],
    sigmas: tuple[Vec, ...],
    seed: Vec,
    identities: tuple[list[Vec], ...],
    stream: Vec,
    noisy: Memory,
    work: Memory,
) -> None:
    """Add noise to one or two frames. It takes two passes, since one long chain would stall."""
    width, step = samples.shape[1], 2 * _PAIRS
    frames = frames[:_FRAMES]
    states = [_frame_state(seed, identity, stream) for identity in identities[:_FRAMES]]
    generator = Sfc64([concatenate(list(words)) for words in zip(*states, strict=True)])
    parts = [work.view(np.int32).at(((width + step) & -step) * i) for i in range(_FRAMES)]
    for i in loop(0, width, step):
        firsts, seconds = (_draw_words(generator, _FRAMES) for _ in range(2))
        for frame, part, first, second in zip(frames, parts, firsts, seconds, strict=True):
            signed = _flipped(_exponential(first, second), first)  # carries the radius's sign
            part.store(i, concatenate([signed.view(np.int32), second]))
            for line in range(0, step, 16):  # this pass leaves the memory idle
                samples.row(frame).prefetch(i + line)
                noisy.row(frame).prefetch(i + line)
    for frame, sigma, part in zip(frames, sigmas, parts, strict=False):
        _add_drawn_noise(samples.row(frame), sigma, part, noisy.row(frame))


def _add_drawn_noise(clean: Memory, sigma: Vec, words: Memory, target: Memory) -> None:
    """Finish Box-Muller from the first pass's words, and add the samples to one frame."""
    width, step, reals = clean.shape[0], 2 * _PAIRS, words.view(np.float32)

    def noise(i: Vec) -> Vec:
        signed = words.load(i, _PAIRS)
        radius = _flipped(call("llvm.sqrt", (signed & 0x7FFFFFFF).view(np.float32)) * sigma, signed)
        return concatenate([radius * side for side in _direction(words.load(i + _PAIRS, _PAIRS))])

    whole = width & -step
    for i in loop(0, whole, step):
        target.store(i, clean.load(i, step) + noise(i))
    with when(whole < width):
        reals.store(0, noise(whole))
        for i, lanes in chunks(width - whole, 4):
            target.store(whole + i, clean.load(whole + i, lanes) + reals.load(i, lanes))


@traced
def _fill_frame_bits(bits: Memory, frame: Vec, seed: Vec, block: Vec, work: Memory) -> None:
    """Write one frame's random payload."""
    zero, stream = constant(0, np.int64), constant(_PAYLOAD_STREAM, np.int64)
    generator = Sfc64(_frame_state(seed, [block, zero, zero], stream))
    for i in loop(0, bits.shape[1], 256):
        work.store(i >> 3, generator.draw().view(np.uint8))
    # Of each 256 columns, column 32 * j + i takes bit j of byte i.
    for i, lanes in chunks(bits.shape[1], 256, 32):
        part = min(lanes, 32)
        source = work.load(((i >> 8) << 5) + (i & 31), part)
        for j in range(lanes // part):
            shift = constant(j, np.uint8) if lanes == 256 else ((i >> 5) & 7).astype(np.uint8)
            bits.row(frame).store(i + 32 * j, (source >> shift) & 1)


@kernel
def _add_noise(
    samples: np.ndarray,
    sigma: np.ndarray,
    seed: np.uint64,
    block: np.ndarray,
    attempt: np.ndarray,
    round: np.ndarray,
    stream: int,
    noisy: np.ndarray,
    work: np.ndarray,
) -> bool:
    """Fill `noisy`. Return False at the first sigma that is negative or not finite."""
    for a in range(0, len(samples), _FRAMES):
        b = min(a + _FRAMES, len(samples)) - 1  # the same frame again, if there is no other
        sigmas = np.float32(_of_frame(sigma, a)), np.float32(_of_frame(sigma, b))
        if not (0 <= sigmas[0] < np.inf and 0 <= sigmas[1] < np.inf):
            return False
        identities = (
            (_of_frame(block, a), _of_frame(attempt, a), _of_frame(round, a)),
            (_of_frame(block, b), _of_frame(attempt, b), _of_frame(round, b)),
        )
        _add_group_noise(samples, (a, b), sigmas, seed, identities, stream, noisy, work)
    return True


@kernel(inline="always")
def _of_frame(values: np.ndarray, frame: int) -> Any:
    return values[min(frame, len(values) - 1)]


@kernel
def _random_bits(seed: np.uint64, block: np.ndarray, bits: np.ndarray, work: np.ndarray) -> None:
    for frame in range(len(bits)):
        _fill_frame_bits(bits, frame, seed, block[frame], work)
