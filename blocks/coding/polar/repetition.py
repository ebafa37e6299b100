"""The paper's Algorithm 1, which repeats the least reliable information bit, and its BLER bound."""

import numpy as np

from .gaussian_approximation import channel_mean, error_probability

_LIST_SPREAD = 5.0  # simulated goodput is flat from about 3 to 8


def repeats_for(log_means: np.ndarray, esn0_db: float, count: int, paths: int = 1) -> np.ndarray:
    """Choose `count` repeats for a list of `paths`, as indices into the bits' `log_means`.

    A list survives errors in the few weakest bits, so it gains more when many bits are repeated.
    For it, Algorithm 1 runs as if each repeat were several times as strong.
    """
    gain = channel_mean(esn0_db) * (_LIST_SPREAD if paths > 1 else 1.0)
    return choose_repeats(np.exp(log_means), gain, count)[0]


def choose_repeats(means: np.ndarray, gain: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the next `count` bits to repeat, as indices into `means`, and their means before.

    A repeat adds `gain` to a mean, so a bit passes through mean, mean + gain, and so on. Always
    taking the weakest bit visits all those values in ascending order: one sort replaces the loop.
    Of equally weak bits the first is taken.
    """
    # Raising every mean to this level takes at least `count` repeats, and at most k more.
    ascending = np.sort(means)
    level = np.min((np.cumsum(ascending) + count * gain) / np.arange(1, means.size + 1))
    turns = np.clip(np.floor((level - means) / gain + 1e-6) + 1, 0, count).astype(np.int64)
    bits = np.repeat(np.arange(means.size), turns)
    earlier_turns = np.arange(bits.size) - np.repeat(np.cumsum(turns) - turns, turns)
    before = means[bits] + gain * earlier_turns
    chosen = np.argsort(before, kind="stable")[:count]
    return bits[chosen], before[chosen]


def union_bound(means: np.ndarray) -> float:
    """Return the paper's equation (3), the union bound on the BLER of SC, clamped to 1."""
    return min(float(error_probability(means).sum()), 1.0)


def bler_curve(means: np.ndarray, gain: float, count: int) -> np.ndarray:
    """Return the union bound after 0, 1, ..., `count` repeats chosen by Algorithm 1."""
    bits, before = choose_repeats(means, gain, count)
    final = means + gain * np.bincount(bits, minlength=means.size)
    drops = error_probability(before) - error_probability(before + gain)
    # Summed from the far end, so that a tiny bound is not the difference of two large ones.
    terms = np.append(drops, error_probability(final).sum())
    return np.minimum(np.cumsum(terms[::-1])[::-1], 1.0)
