"""The repeats that suit a list decoder."""

import numpy as np

from .code import PolarCode, RcpCode
from .gaussian_approximation import channel_mean, leaf_log_means
from .repetition import choose_repeats

SPREAD = 5.0  # simulated goodput is flat from about 3 to 8


def with_spread_repeats(code: PolarCode, esn0_db: float) -> RcpCode:
    """The code with as many repeats, chosen by Algorithm 1 as if each were several times as strong.

    A list survives errors in the few weakest bits, so it gains more when many bits are repeated.
    """
    means = np.exp(leaf_log_means(code.m, esn0_db)[code.info_set])
    bits, _ = choose_repeats(means, SPREAD * channel_mean(esn0_db), code.repeats.size)
    return RcpCode(code.m, code.info_set, code.info_set[bits])
