"""Density evolution under the Gaussian approximation, with quasi-uniform puncturing.

An LLR is taken as N(mean, 2·mean). Means are kept as logarithms, since a check node squares a
small mean and would underflow within a few stages; a punctured bit has the logarithm -inf.

See Trifonov, "Efficient design and decoding of polar codes", IEEE Trans. Commun. 60 (2012). A leaf
is an input bit of the transform, and the literature calls the channel that it sees a bit channel.
"""

import functools
import math

import numpy as np

HEAD, TAIL = 0, 1


def mother_length(m: int) -> int:
    """Return the power of two from which a code of `m` polar bits is punctured."""
    return 1 << (m - 1).bit_length()


def channel_mean(esn0_db: float) -> float:
    """Return the mean LLR of a BPSK symbol."""
    return 4.0 * 10.0 ** (esn0_db / 10.0)


def error_probability(means: np.ndarray) -> np.ndarray:
    """Return Q(sqrt(mean / 2)), the probability that an LLR has the wrong sign."""
    # math.erfc spares a link the import of scipy.
    arguments = (0.5 * np.sqrt(means)).tolist()
    return 0.5 * np.fromiter(map(math.erfc, arguments), np.float64, len(arguments))


def leaf_log_means(m: int, esn0_db: float) -> np.ndarray:
    """Return the logarithm of each leaf's mean LLR when the last `m` code bits are sent."""
    n0 = mother_length(m)
    depth = n0.bit_length() - 1
    if depth == 0:
        return _node_log_means(esn0_db, 0, 0)[TAIL].copy()
    punctured = n0 - m
    parents = _node_log_means(esn0_db, depth - 1, punctured >> 1)
    return _children(parents, [HEAD if punctured & 1 else TAIL], [TAIL])[0]


@functools.lru_cache(maxsize=24)
def _node_log_means(esn0_db: float, depth: int, punctured: int) -> np.ndarray:
    """Return the log means at the inputs of all nodes at `depth`, as rows HEAD and TAIL.

    Each node sees one mean on a head of its inputs and another on the tail, so a tree takes O(n0)
    steps. The two depend only on the top `depth` bits of the number of punctured bits, given as
    `punctured`; neighbouring codes in a search share those.
    """
    if depth == 0:
        return np.array([[-np.inf], [math.log(channel_mean(esn0_db))]])
    parents = _node_log_means(esn0_db, depth - 1, punctured >> 1)
    if punctured & 1:  # the head reaches into the second half
        return _children(parents, [HEAD, HEAD], [HEAD, TAIL])
    return _children(parents, [HEAD, TAIL], [TAIL, TAIL])


def _children(parents: np.ndarray, first: list[int], second: list[int]) -> np.ndarray:
    """Apply one stage. Output row i joins the parents' rows first[i] and second[i]."""
    odds = log_odds(parents)
    children = np.empty((len(first), parents.shape[1], 2))
    children[..., 0] = check_node(odds[first], odds[second])
    children[..., 1] = np.logaddexp(parents[first], parents[second])
    return children.reshape(len(first), -1)


def check_node(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the log mean after a check node, from its inputs' log odds. The 1 - φ multiply."""
    odds = -np.logaddexp(-first, np.logaddexp(0.0, -first) - second)
    log_means, table = _log_odds_table()
    return np.interp(odds, table, log_means) + np.minimum(odds - table[0], 0.0)


def log_odds(log_means: np.ndarray) -> np.ndarray:
    """Return ln((1 - φ) / φ). It goes as ln(mean / 2) below the table, and mean / 4 at its top."""
    grid, table = _log_odds_table()
    return np.interp(log_means, grid, table) + np.minimum(log_means - grid[0], 0.0)


@functools.cache
def _log_odds_table() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate log means and their log odds.

    φ = exp(-mean / 4)·E[sech(z·sqrt(mean / 2))], where z ~ N(0, 1).

    The grid ends above the largest mean that the limits allow. The trapezoid rule converges
    geometrically here, once its step resolves both the Gaussian and the sech.
    """
    log_means = np.arange(-16.0, 42.0, 1 / 64)
    means = np.exp(log_means)
    scale = np.sqrt(means / 2)[:, None]
    step = np.minimum(0.5, 0.35 / scale)
    z = step * np.arange(1, 80)
    sides = (np.exp(-np.minimum(z * z / 2, 200.0)) / np.cosh(scale * z)).sum(axis=1)
    log_phi = np.log(step[:, 0] * (1 + 2 * sides) / math.sqrt(2 * math.pi)) - means / 4
    return log_means, np.log(-np.expm1(log_phi)) - log_phi
