from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarharq.blocks.coding import RcpCode, SCDecoder
from polarharq.blocks.coding.polar.code import PolarCode
from support import plain_polar
from support.random_frames import awkward_views, random_code, sionna_vector, transmit

PRECISIONS = ["int8", "float32", "exact"]
SIZES = [1, 2, 3, 4, 7, 8, 13, 16, 32, 33, 64, 100, 256, 700]


@pytest.mark.parametrize("m", SIZES)
def test_float_decoders_match_the_plain_decoder(m):
    rng = np.random.default_rng(m)
    for _ in range(4):
        code = random_code(rng, m)
        llr = rng.normal(0, 6, (17, code.n)).astype(np.float32)
        for precision, rule in ("float32", plain_polar.min_sum), ("exact", plain_polar.box_plus):
            expected, margin = plain_polar.decode(code, llr, rule)
            clear = margin > (1e-5 if precision == "float32" else 1e-11)
            assert clear.sum() >= 12
            assert (SCDecoder(code, precision).decode(llr) == expected)[clear].all()


@pytest.mark.parametrize("m", SIZES)
def test_int8_matches_the_plain_saturating_decoder(m):
    rng = np.random.default_rng(m)
    compared = 0
    for _ in range(4):
        code = random_code(rng, m)
        llr = rng.integers(-128, 128, (65, code.n), np.int8)
        expected, margin = plain_polar.decode(code, llr, limits=(-128, 127))
        assert (SCDecoder(code).decode(llr) == expected)[margin > 0].all()
        compared += (margin > 0).sum()
    assert compared >= 20


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("m", [2, 24, 130, 1024])
def test_a_frame_decodes_alike_alone_and_in_any_batch(m, precision):
    rng = np.random.default_rng(m)
    code = random_code(rng, m)
    decoder = SCDecoder(code, precision)
    ties = rng.choice(np.array([-128, -127, -1, 0, 0, 1, 127], np.int8), (81, code.n))
    unlike = rng.normal(size=(81, code.n)) * 10.0 ** rng.integers(-12, 12, (81, 1))
    unlike[rng.random(unlike.shape) < 0.02] = np.nan
    for llr in ties, unlike:
        alone = np.concatenate([decoder.decode(frame[None]) for frame in llr])
        for count in 2, 7, 32, 33, 41, 64, 81:
            assert (decoder.decode(llr[:count]) == alone[:count]).all()


@pytest.mark.parametrize("precision", ["int8", "float32"])
@pytest.mark.parametrize(("n", "k", "m"), [(32, 28, 32), (500, 400, 500), (1100, 500, 1024)])
def test_a_lone_frames_shortcuts_change_no_decision(n, k, m, precision):
    """Near its working point, with coarse LLRs: many nodes' signs are codewords, and many tie."""
    code = RcpCode.construct(n, k, m, 1.0)
    bits, llr = transmit(code, 6 * k / n - 3.5, 192)
    llr = np.round(llr / 1.5).astype(np.int8)
    decoder = SCDecoder(code, precision)
    alone = np.concatenate([decoder.decode(frame[None]) for frame in llr])
    assert 0 < (alone == bits).all(axis=1).sum() < len(bits)
    assert (decoder.decode(llr) == alone).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_noiseless_round_trip_at_every_small_size(precision):
    rng = np.random.default_rng(0)
    for m in range(1, 41):
        for n in range(m, m + 4):
            code = RcpCode.construct(n, int(rng.integers(1, m + 1)), m, 0.0)
            bits = rng.integers(0, 2, (33, code.k), np.uint8)
            assert (SCDecoder(code, precision).decode(1.0 - 2 * code.encode(bits)) == bits).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_long_code_corrects_noise(precision):
    code = RcpCode.construct(62000, 20000, 60000, -1.0)
    bits, llr = transmit(code, -1.0, 1 if precision == "exact" else 33)
    assert (SCDecoder(code, precision).decode(llr) == bits).all()


@pytest.mark.parametrize("name", ["P_128_37", "P_128_110", "P_256_128"])
def test_exact_decoder_matches_sionna(name):
    mask, llr, expected = (sionna_vector(f"{name}_{part}") for part in ("Avec", "Lch", "uhat"))
    code = RcpCode.from_info_set(np.flatnonzero(mask), mask.size)
    assert (SCDecoder(code, "exact").decode(llr) == expected).all()


@pytest.mark.parametrize("precision", ["int8", "float32"])
@pytest.mark.parametrize(
    ("esn0_db", "published", "frames"),
    [(-1.51, 0.217, 2000), (-1.01, 0.0165, 10000), (-0.51, 0.000564, 50000)],
)
def test_published_frame_error_rates(esn0_db, published, frames, precision):
    code = RcpCode.construct(4096, 2048, 4096, esn0_db)
    decoder = SCDecoder(code, precision)
    errors = 0
    for seed in range(frames // 500):
        bits, llr = transmit(code, esn0_db, 500, seed)
        errors += (decoder.decode(llr) != bits).any(axis=1).sum()
    expected = published * frames
    # The published figures have a sampling error of their own.
    assert abs(errors - expected) < 3 * expected**0.5 + 0.1 * expected


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("size", [1e-30, 1e-5, 4e10, 3e38, 1e300, np.inf])
def test_noiseless_llrs_of_any_size(size, precision):
    code = RcpCode.construct(3100, 4, 100, 0.0)
    bits = np.random.default_rng(0).integers(0, 2, (33, 4), np.uint8)
    assert (SCDecoder(code, precision).decode((1.0 - 2 * code.encode(bits)) * size) == bits).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_nan_is_an_erasure(precision):
    code = RcpCode.construct(301, 100, 250, 0.0)
    _, llr = transmit(code, -2.0, 33)
    erased = np.random.default_rng(0).random(llr.shape) < 0.1
    erased[0] = True
    decoder = SCDecoder(code, precision)
    with_zeros = decoder.decode(np.where(erased, 0, llr))
    assert (decoder.decode(np.where(erased, np.nan, llr)) == with_zeros).all()
    assert not with_zeros[0].any()


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("frames", [1, 32])
@pytest.mark.parametrize(("most", "rest", "bit"), [(127, -128, 0), (-128, 127, 1)])
def test_thousands_of_saturated_repeats_vote_without_wrapping(most, rest, bit, frames, precision):
    code = PolarCode(2, [1], repeats=[1] * 5000)
    llr = np.tile(np.array([rest] * 2 + [most] * 2600 + [rest] * 2400, np.int8), (frames, 1))
    assert (SCDecoder(code, precision).decode(llr) == bit).all()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_any_array_layout_is_read_and_left_alone(precision):
    code = RcpCode.construct(70, 30, 60, 0.0)
    decoder = SCDecoder(code, precision)
    _, llr = transmit(code, -2.0, 33)
    expected = decoder.decode(llr)
    for view in awkward_views(llr):
        assert (decoder.decode(view) == expected).all()
        assert (view == llr).all()
    assert decoder.decode(llr[:0]).shape == (0, 30)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_stays_inside_its_memory(monkeypatch, precision):
    rng, blocks = np.random.default_rng(1), []

    def fenced(size):
        blocks.append(np.full(size + 8192, 0xA5, np.uint8))
        return blocks[-1][4096:-4096]

    monkeypatch.setattr("polarharq.blocks.coding.polar.sc.decoder.workspace", fenced)
    for m in (*SIZES, 5000):
        code = random_code(rng, m)
        SCDecoder(code, precision).decode(rng.standard_normal((66, code.n)))
        assert (np.r_[blocks[-1][:4096], blocks[-1][-4096:]] == 0xA5).all()


def test_one_decoder_serves_many_threads():
    code = RcpCode.construct(1100, 512, 1000, 0.0)
    decoder = SCDecoder(code)
    batches = [transmit(code, -2.0, 400, seed)[1] for seed in range(4)]
    expected = [decoder.decode(llr) for llr in batches]
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(decoder.decode, batches * 20)), expected * 20)


def test_bad_input_is_refused():
    code = RcpCode.construct(12, 4, 6, 0.0)
    with pytest.raises(ValueError, match="precision"):
        SCDecoder(code, "int4")
    for shape in (12,), (1, 11), (1, 13), (1, 12, 1):
        with pytest.raises(ValueError, match=r"shape \(frames, 12\)"):
            SCDecoder(code).decode(np.zeros(shape))
    with pytest.raises(ValueError, match="real numbers"):
        SCDecoder(code).decode(np.zeros((1, 12), complex))
