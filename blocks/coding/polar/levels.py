"""Polar codes for modulations whose label bits differ in reliability, and depend on each other.

With Gray labels, noise that makes one bit of an axis doubtful leaves the others sure. A decoder
that joins those bits early gains a step of polarisation from that, which the Gaussian approximation
cannot see. So the first stages are simulated, and only the rest are approximated.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..capacity import capacity, capacity_esn0_db
from .code import RcpCode
from .gaussian_approximation import _check_node, _log_odds, channel_mean, mother_length
from .repetition import choose_repeats
from .spread_repeats import _SPREAD

INTERLEAVER = "polar"

_SIMULATED_STAGES = 5
_LLRS = 1 << 20  # that are simulated for one code
_FRAMES = (32, 4096)


def construct(
    n: int,
    k: int,
    m: int,
    first_length: int,
    level_esn0_db: Sequence[float],
    list_size: int,
    send: Callable[[np.ndarray], np.ndarray] | None = None,
) -> RcpCode:
    """The code of m polar bits and n - m repeats, of which the first round sends `first_length`.

    `send` takes bits (frames, width) through INTERLEAVER, the scrambler and seeded noise, and gives
    their LLRs. `level_esn0_db` has the equivalent Es/N0 of each bit of the label.
    """
    share = sum(map(capacity, level_esn0_db)) / len(level_esn0_db)
    esn0_db = capacity_esn0_db(min(max(share, 1e-12), 1 - 1e-9))
    if send is None:
        return RcpCode.construct(n, k, m, esn0_db)
    n0 = mother_length(m)
    frames = int(np.clip(_LLRS // n0, *_FRAMES))
    llrs = np.zeros((n0, frames), np.float32)
    llrs[n0 - m :] = send(np.zeros((frames, first_length), np.uint8))[:, :m].T
    log_means = _leaf_log_means(llrs)
    info_set = np.sort(n0 - m + np.argsort(log_means[n0 - m :], kind="stable")[-k:])
    gain = channel_mean(esn0_db) * (_SPREAD if list_size > 1 else 1.0)
    repeats, _ = choose_repeats(np.exp(log_means[info_set]), gain, n - m)
    return RcpCode(m, info_set, info_set[repeats])


def _leaf_log_means(llrs: np.ndarray) -> np.ndarray:
    """From LLRs (n0, frames) of the all-zero word, the log of each leaf's equivalent mean LLR."""
    nodes = llrs[None]
    for _ in range(min(_SIMULATED_STAGES, len(llrs).bit_length() - 1)):
        first, second = np.split(nodes, 2, axis=1)
        children = np.stack([_box_plus(first, second), first + second], axis=1)
        nodes = children.reshape(-1, *first.shape[1:])
    # A Gaussian LLR has the Bhattacharyya parameter E[sech(LLR / 2)] = exp(-mean / 4).
    sech = 1 / np.cosh(np.minimum(np.abs(nodes), 160) / 2)
    means = -4 * np.log(sech.mean(axis=2, dtype=float))
    log_means = np.log(np.maximum(means, 1e-300))
    while log_means.shape[1] > 1:
        first, second = np.split(log_means, 2, axis=1)
        checks = _check_node(_log_odds(first), _log_odds(second))
        log_means = np.stack([checks, np.logaddexp(first, second)], 1).reshape(-1, first.shape[1])
    return log_means[:, 0]


def _box_plus(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total, difference = np.abs(a + b), np.abs(a - b)
    tails = (1 + np.exp(-np.minimum(total, 30))) / (1 + np.exp(-np.minimum(difference, 30)))
    return np.sign(a) * np.sign(b) * np.minimum(np.abs(a), np.abs(b)) + np.log(tails)
