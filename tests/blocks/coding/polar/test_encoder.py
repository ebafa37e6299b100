import numpy as np
import pytest

from polarharq.blocks.coding import RcpCode
from polarharq.blocks.coding.polar.encoder import PolarTransform, take_columns
from polarharq.blocks.kernels.samples import bpsk, count_bit_errors
from support import plain_polar
from support.random_frames import awkward_views, random_code


def digits(text):
    return [int(digit) for digit in text.replace(" ", "")]


@pytest.mark.parametrize(
    ("code", "bits", "codeword"),
    [
        ((12, 4, 6, 0.0), "1011", "100101 101101"),
        ((20, 8, 13, 1.0), "10110010", "0010111111010 0100110"),
    ],
)
def test_reference_codewords(code, bits, codeword):
    assert RcpCode.construct(*code).encode([digits(bits)]).tolist() == [digits(codeword)]


@pytest.mark.parametrize("m", [1, 2, 3, 8, 31, 32, 33, 100, 512, 3000])
def test_encoder_matches_the_plain_one(m):
    rng = np.random.default_rng(m)
    for frames in 0, 1, 9, 32, 75:
        code = random_code(rng, m)
        bits = rng.integers(0, 2, (frames, code.k), np.uint8)
        encoder = PolarTransform(code)
        assert np.array_equal(encoder.encode(bits), plain_polar.encode(code, bits))
        mother = plain_polar.transform(plain_polar.leaves(code, bits))
        assert np.array_equal(encoder.mother(bits), mother)


def test_bits_come_in_any_layout_and_type():
    code = RcpCode.construct(70, 30, 60, 0.0)
    bits = np.random.default_rng(0).integers(0, 2, (5, 30), np.uint8)
    for view in [*awkward_views(bits), bits.astype(bool), bits.astype(float), bits.tolist()]:
        assert np.array_equal(code.encode(view), plain_polar.encode(code, bits))


@pytest.mark.parametrize("value", [np.uint8(2), -1, 256, 0.5, np.nan])
def test_only_zeros_and_ones_are_bits(value):
    with pytest.raises(ValueError, match="only 0 and 1"):
        RcpCode.construct(12, 4, 6, 0.0).encode(np.full((1, 4), value))


def test_wrong_width_is_refused():
    with pytest.raises(ValueError, match=r"shape \(frames, 4\)"):
        RcpCode.construct(12, 4, 6, 0.0).encode(np.zeros((1, 5), np.uint8))


def test_take_columns():
    bits = np.random.default_rng(0).integers(0, 2, (9, 50), np.uint8)
    for columns in [], [49], [3, 3, 0, 49], [4, 6, 5, 7], list(range(7, 50)):
        taken = take_columns(bits, columns)
        assert np.array_equal(taken, bits[:, columns])
        assert taken.flags.c_contiguous
        assert not np.shares_memory(taken, bits)
    for columns in [50], [-1], [0.5], [[1]]:
        with pytest.raises(ValueError, match="columns must"):
            take_columns(bits, columns)


@pytest.mark.parametrize("shape", [(0, 5), (3, 0), (1, 1), (7, 333)])
def test_bpsk_and_error_counts(shape):
    a, b = np.random.default_rng(0).integers(0, 2, (2, *shape), np.uint8)
    assert bpsk(a).dtype == np.float32
    assert np.array_equal(bpsk(a), np.where(a, -1, 1))
    assert np.array_equal(count_bit_errors(a, b), (a != b).sum(axis=1))


def test_error_counts_do_not_overflow_and_need_equal_shapes():
    ones = np.ones((1, 70000), np.uint8)
    assert count_bit_errors(ones, ones * 0).tolist() == [70000]
    with pytest.raises(ValueError, match="shapes"):
        count_bit_errors(ones, ones[:, 1:])
