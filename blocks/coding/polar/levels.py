"""Polar codes for modulations whose label bits differ in reliability, and depend on each other.

With Gray labels, noise that makes one bit of an axis doubtful leaves the others sure. A decoder
that joins those bits early gains a step of polarisation from that, which the Gaussian approximation
cannot see. So the first stages are simulated, and only the rest are approximated.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..capacity import capacity, capacity_esn0_db
from .code import RcpCode
from .gaussian_approximation import channel_mean, check_node, log_odds, mother_length
from .repetition import choose_repeats
from .spread_repeats import SPREAD

INTERLEAVER = "polar"

_SIMULATED_STAGES = 5
_SURE = 20.0  # an LLR that, doubled in each of those stages, keeps its ratio within float64
_LLRS = 1 << 19  # that are simulated for one code
_FRAMES = (32, 4096)


def construct(
    n: int,
    k: int,
    m: int,
    first_length: int,
    level_esn0_db: Sequence[float],
    list_size: int,
    send: Callable[[np.ndarray], np.ndarray],
) -> RcpCode:
    """The code of m polar bits and n - m repeats, of which the first round sends `first_length`.

    `send` takes bits (frames, width) through INTERLEAVER, the scrambler and seeded noise, and gives
    their LLRs. `level_esn0_db` has the equivalent Es/N0 of each bit of the label.
    """
    share = sum(map(capacity, level_esn0_db)) / len(level_esn0_db)
    esn0_db = capacity_esn0_db(min(max(share, 1e-12), 1 - 1e-9))
    n0 = mother_length(m)
    frames = int(np.clip(_LLRS // n0, *_FRAMES))
    llrs = np.zeros((n0, frames))
    llrs[n0 - m :] = send(np.zeros((frames, first_length), np.uint8))[:, :m].T
    log_means = _leaf_log_means(llrs)
    info_set = np.sort(n0 - m + np.argsort(log_means[n0 - m :], kind="stable")[-k:])
    gain = channel_mean(esn0_db) * (SPREAD if list_size > 1 else 1.0)
    repeats, _ = choose_repeats(np.exp(log_means[info_set]), gain, n - m)
    return RcpCode(m, info_set, info_set[repeats])


def _leaf_log_means(llrs: np.ndarray) -> np.ndarray:
    """From LLRs (n0, frames) of the all-zero word, the log of each leaf's equivalent mean LLR."""
    # Likelihood ratios in float64 need only arithmetic, so all processors rank the leaves alike.
    ratios = np.exp(-llrs.clip(-_SURE, _SURE))[None]
    for _ in range(min(_SIMULATED_STAGES, len(llrs).bit_length() - 1)):
        first, second = np.split(ratios, 2, axis=1)
        both = first * second
        ratios = np.stack([(first + second) / (1 + both), both], 1).reshape(-1, *both.shape[1:])
    # The Bhattacharyya parameter, which for a Gaussian LLR is exp(-mean / 4).
    bhattacharyya = (2 * np.sqrt(ratios) / (1 + ratios)).mean(axis=2)
    log_means = np.log(np.maximum(-4 * np.log(bhattacharyya), 1e-12))
    while log_means.shape[1] > 1:
        first, second = np.split(log_means, 2, axis=1)
        checks = check_node(log_odds(first), log_odds(second))
        log_means = np.stack([checks, np.logaddexp(first, second)], 1).reshape(-1, first.shape[1])
    return log_means[:, 0]
