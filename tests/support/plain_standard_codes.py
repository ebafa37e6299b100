"""NR's LDPC code and LTE's turbo code, bit by bit as the standards word them, and a channel."""

import json
from pathlib import Path

import numpy as np
import pytest

import polarharq.blocks.coding.code

_CODING = Path(polarharq.blocks.coding.code.__file__).parent
_SHARED = [folder / "shared/reference/3gpp" for folder in Path(__file__).resolve().parents[3:4]]
_COLUMN_ORDER = [
    *(0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30),
    *(1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31),
]
LIFTING_SETS = [
    [base * 2**j for j in range(8) if base * 2**j <= 384] for base in (2, 3, 5, 7, 9, 11, 13, 15)
]
QPP = {
    k: (f1, f2)
    for k, f1, f2 in json.loads((_CODING / "turbo/interleavers.json").read_text())["sizes"]
}
BASE_GRAPHS = json.loads((_CODING / "ldpc/base_graphs.json").read_text())


def shared(name):
    if not _SHARED or not _SHARED[0].is_dir():
        pytest.skip("../shared/reference/3gpp is absent")
    return _SHARED[0] / name


def as_row(text):
    return np.array([[int(bit) for bit in text]], np.uint8)


def messages(k, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, k), np.uint8)


def received(code, bits, e, esn0_db, start=0, seed=1):
    """True LLRs of `e` bits of the buffer, and 0 for the others."""
    gain, places = 10 ** (esn0_db / 10), (start + np.arange(e)) % code.n
    noise = np.random.default_rng(seed).standard_normal((len(bits), e), np.float32)
    llr = np.zeros((len(bits), code.n), np.float32)
    llr[:, places] = (
        4 * gain * (1.0 - 2.0 * code.encode(bits)[:, places]) + (8 * gain) ** 0.5 * noise
    )
    return llr


def ldpc_checks(base_graph, z):
    """For each row of the base graph, the bits in each of its checks: (z, degree)."""
    index = next(i for i, sizes in enumerate(LIFTING_SETS) if z in sizes)
    return [
        np.array([column * z + (np.arange(z) + shifts[index]) % z for column, *shifts in row]).T
        for row in BASE_GRAPHS[str(base_graph)]
    ]


def ldpc_word(code, punctured, buffer, filler):
    """The whole codeword, from its first two columns and what can be sent."""
    z, k = code.lifting_size, code.k
    fill = np.full((22 if code.base_graph == 1 else 10) * z - k, filler)
    sent = max(k - 2 * z, 0)
    return np.concatenate([punctured[: min(k, 2 * z)], buffer[:sent], fill, buffer[sent:]])


def ldpc_sum_product(code, llr, iterations):
    """The message's LLRs after layered sum-product in float64."""
    belief = ldpc_word(code, np.zeros(code.k), llr.astype(float), 50.0)
    checks = ldpc_checks(code.base_graph, code.lifting_size)
    sent = [np.zeros(row.shape) for row in checks]
    for _ in range(iterations):
        for row, message in zip(checks, sent, strict=True):
            inputs = belief[row] - message
            others = np.where(np.eye(row.shape[1]), 1, np.tanh(inputs / 2)[:, None, :]).prod(axis=2)
            message[:] = 2 * np.arctanh(others * (1 - 1e-7))
            belief[row] = inputs + message
    return belief[: code.k]


def _constituent(bits):
    a = b = c = 0
    x, z = list(bits), []
    for i in range(len(bits) + 3):
        if i >= len(bits):
            x.append(b ^ c)
        fed = x[i] ^ b ^ c
        z.append(fed ^ a ^ c)
        a, b, c = fed, a, b
    return x, z


def qpp(k):
    return [(QPP[k][0] * i + QPP[k][1] * i * i) % k for i in range(k)]


def _streams(x, z, x2, z2):
    k = len(x) - 3
    return (
        [*x[:k], x[k], z[k + 1], x2[k], z2[k + 1]],
        [*z[:k], z[k], x[k + 2], z2[k], x2[k + 2]],
        [*z2[:k], x[k + 1], z[k + 2], x2[k + 1], z2[k + 2]],
    )


def _rate_matched(streams, e, rv):
    rows = -(-len(streams[0]) // 32)
    y0, y1, y2 = ([None] * (32 * rows - len(d)) + d for d in streams)
    places = [_COLUMN_ORDER[i // rows] + 32 * (i % rows) for i in range(32 * rows)]
    w = [y0[p] for p in places] + [y for p in places for y in (y1[p], y2[(p + 1) % len(y2)])]
    out, j = [], rows * (2 * -(-len(w) // (8 * rows)) * rv + 2)
    while len(out) < e:
        if w[j % len(w)] is not None:
            out.append(w[j % len(w)])
        j += 1
    return out


def turbo_transmit(bits, e, rv):
    bits = [int(bit) for bit in bits]
    second = [bits[i] for i in qpp(len(bits))]
    return _rate_matched(_streams(*_constituent(bits), *_constituent(second)), e, rv)


def turbo_log_map(k, llr, iterations):
    """The message's LLRs after log-MAP in float64."""
    names = [[(stream, i) for i in range(k + 3)] for stream in range(4)]
    values = np.zeros((4, k + 3))
    for name, value in zip(_rate_matched(_streams(*names), len(llr), 0), llr, strict=True):
        values[name] = value
    x, z, x2, z2 = values
    order, second = qpp(k), np.zeros(k)
    for _ in range(iterations):
        first = _bcjr(np.r_[x[:k] + second, x[k:]], z)[:k]
        second[order] = _bcjr(np.r_[(x[:k] + first)[order], x2[k:]], z2)[:k]
    return x[:k] + first + second


def _bcjr(known, parity):
    """Extrinsic LLRs. A state is the register's three bits, the newest highest."""
    state, bit = np.meshgrid(np.arange(8), np.arange(2), indexing="ij")
    fed = (bit ^ state ^ state >> 1) & 1
    sent, after = (fed ^ state ^ state >> 2) & 1, fed << 2 | state >> 1
    gamma = -known[:, None, None] * bit - parity[:, None, None] * sent
    alpha, beta = np.full((2, len(known) + 1, 8), -1e9)
    alpha[0, 0] = beta[-1, 0] = 0
    for i, step in enumerate(gamma):
        np.logaddexp.at(alpha[i + 1], after, alpha[i][:, None] + step)
        beta[-2 - i] = np.logaddexp.reduce(gamma[-1 - i] + beta[-1 - i][after], axis=1)
    totals = np.logaddexp.reduce(alpha[:-1, :, None] + gamma + beta[1:, after], axis=1)
    return totals[:, 0] - totals[:, 1] - known
