"""List decoding leaf by leaf, in float64, with no shortcut and every path copied whole."""

import numpy as np

from polarharq.blocks.coding import Crc, PolarCode

CRC = Crc(16)


def received(code, esn0_db, frames, crc=CRC, seed=1, fade=None):
    """Messages and their true LLRs. With `fade`, each so many bits have one Rayleigh gain."""
    rng = np.random.default_rng(seed)
    bits = crc.append(rng.integers(0, 2, (frames, code.k - crc.bits), dtype=np.uint8))
    variance = 0.5 * 10 ** (-esn0_db / 10)
    if fade:
        variance /= rng.exponential(size=(frames, code.n)).repeat(fade, axis=1)[:, : code.n]
    noise = rng.standard_normal((frames, code.n), np.float32) * variance**0.5
    return bits, ((1 - 2.0 * code.encode(bits) + noise) * 2 / variance).astype(np.float32)


def random_code(rng, longest, most_bits):
    """Any leaves at all, in any order, with repeats and copies."""
    m = int(rng.integers(1, longest + 1))
    n0 = 1 << (m - 1).bit_length()
    leaves = rng.permutation(np.arange(n0 - m, n0))
    k = int(rng.integers(1, min(m, most_bits) + 1))
    information, spare = leaves[:k], leaves[k:][: rng.integers(m)]
    copies = [
        (leaf, rng.choice(information[information < leaf]))
        for leaf in spare
        if leaf > information.min()
    ]
    return PolarCode(m, information, rng.choice(information, rng.integers(k + 1)), copies)


def plain_list(code, llr, list_size, exact=False):
    """One frame's final list, best first: its messages (paths, k) and their metrics."""
    llr = np.asarray(llr, np.float64)
    sources = dict(code.copies.tolist())
    information = set(code.info_set.tolist())
    leaves, metrics = np.zeros((1, code.n0), np.uint8), np.zeros(1)

    plus = np.logaddexp if exact else np.maximum

    def decide(leaf, beliefs):
        nonlocal leaves, metrics
        parents = np.arange(len(metrics))
        if leaf in information:
            parents, bits = np.tile(parents, 2), np.repeat([0, 1], len(parents))
        elif leaf in sources:
            bits = leaves[:, sources[leaf]].astype(int)
        else:
            bits = np.zeros(len(parents), int)
        evidence = [beliefs[parents], *llr[code.m :][code.repeats == leaf]]
        metrics = metrics[parents] + sum(plus((2 * bits - 1) * e, 0) for e in evidence)
        best = np.argsort(metrics, kind="stable")[:list_size]
        leaves, metrics = leaves[parents[best]], metrics[best]
        leaves[:, leaf] = bits[best]
        return bits[best, None], parents[best]

    def visit(first, beliefs):
        """The node's code bits for each path that leaves it, and the path that each came from."""
        if beliefs.shape[1] == 1:
            return decide(first, beliefs[:, 0])
        a, b = np.hsplit(beliefs, 2)
        left, parents = visit(
            first,
            plus(0, a + b) - plus(a, b) if exact else np.sign(a * b) * np.minimum(abs(a), abs(b)),
        )
        right, later = visit(first + a.shape[1], b[parents] + (1 - 2 * left) * a[parents])
        return np.hstack([left[later] ^ right, right]), parents[later]

    visit(0, np.concatenate([np.zeros(code.n0 - code.m), llr[: code.m]])[None])
    return leaves[:, code.bit_leaves], metrics


def plain_list_decode(code, llr, list_size, crc, exact=False):
    """For each frame, the best path that passes the CRC, or else the best path."""
    lists = (plain_list(code, frame, list_size, exact)[0] for frame in llr)
    return np.array([messages[crc.check(messages).argmax()] for messages in lists])
