"""Codes, frames and arrays for the tests of the kernels."""

from pathlib import Path

import numpy as np
import pytest

from polarharq.blocks.coding.polar.code import PolarCode, ranked_leaves
from polarharq.blocks.kernels.noise import add_noise, random_bits
from polarharq.blocks.kernels.samples import bpsk

SIONNA = Path(__file__).resolve().parents[3] / "shared" / "reference" / "sionna"


def sionna_vector(name):
    if not SIONNA.is_dir():
        pytest.skip("Sionna's vectors are not in ../shared/reference")
    return np.load(SIONNA / f"{name}.npy")


def random_code(rng, m):
    """A code with shuffled bits, holes in its information set, repeats and copies."""
    ranked = ranked_leaves(m, 0.0)[: m if m < 64 else m // 2]
    k = int(rng.integers(1, ranked.size + 1))
    bit_leaves = rng.permutation(ranked[: k + 3])[:k]
    repeats = rng.choice(bit_leaves[: k // 4 + 1], rng.integers(0, 40))
    free = [leaf for leaf in range(bit_leaves.min(), ranked.max()) if leaf not in bit_leaves]
    copies = [
        (leaf, rng.choice(bit_leaves[bit_leaves < leaf]))
        for leaf in rng.permutation(free)[: rng.integers(0, 12)]
    ]
    return PolarCode(m, bit_leaves, repeats, copies)


def transmit(code, esn0_db, frames, seed=0):
    """(bits, LLRs) of random frames. `esn0_db` is one value, or one for each column."""
    block = np.arange(frames)
    bits = random_bits(seed, block, code.k)
    sigma = np.sqrt(0.5 / 10 ** (np.asarray(esn0_db) / 10)).astype(np.float32)
    llr = add_noise(bpsk(code.encode(bits)) / sigma, 1.0, seed, block, 0, 0)
    llr *= 2 / sigma
    return bits, llr


def awkward_views(array):
    """The same values read-only, strided, column by column, unaligned and big-endian."""
    read_only = array.copy()
    read_only.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)
    strided = array.repeat(2, axis=1)[:, ::2]
    swapped = array.astype(array.dtype.newbyteorder(">"))
    return [read_only, strided, np.asfortranarray(array), unaligned, swapped]


def unit_noise(frames, width, seed=0, first_block=0, attempt=0, round=0, stream=0):
    block = first_block + np.arange(frames)
    silence = np.zeros((frames, width), np.float32)
    return add_noise(silence, 1.0, seed, block, attempt, round, stream)
