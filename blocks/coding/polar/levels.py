"""Polar codes for modulations whose label bits differ in reliability, and depend on each other.

With Gray labels, noise that makes one bit of an axis doubtful leaves the others sure. A decoder
that joins those bits early gains a step of polarisation from that, which the Gaussian approximation
cannot see. So the first stages are simulated, and only the rest are approximated.
"""

import numpy as np

from ..capacity import capacity, capacity_esn0_db
from ..design.request import Request
from .gaussian_approximation import check_node, log_odds, mother_length

INTERLEAVER = "polar"

_SEED = 0xC2B2AE3D27D4EB4F
_SIMULATED_STAGES = 5
_SURE = 20.0  # an LLR that, doubled in each of those stages, keeps its ratio within float64
_LLRS = 1 << 19  # that are simulated for one code
_FRAMES = (32, 4096)


def measured_leaves(request: Request, m: int, first_length: int) -> tuple[np.ndarray, float]:
    """Return the log of each leaf's mean LLR for m polar bits, and the Es/N0 of a repeat."""
    if request.modem is None:
        raise ValueError(
            "a polar code for a modulation is constructed by simulating it, so it needs that "
            "modulation or its info_set: design it again with --modulation, -M and --lengths"
        )
    n0 = mother_length(m)
    frames = int(np.clip(_LLRS // n0, *_FRAMES))
    llrs, zeros = np.zeros((n0, frames)), np.zeros((frames, first_length), np.uint8)
    heard = request.modem.simulate(zeros, request.esn0_db, INTERLEAVER, _SEED, np.arange(frames), 0)
    llrs[n0 - m :] = heard[:, :m].T
    share = sum(map(capacity, request.levels)) / len(request.levels)
    return _measured_log_means(llrs), capacity_esn0_db(min(max(share, 1e-12), 1 - 1e-9))


def _measured_log_means(llrs: np.ndarray) -> np.ndarray:
    """Estimate the log of each leaf's mean LLR, from LLRs (n0, frames) of the all-zero word."""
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
