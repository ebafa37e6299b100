import numpy as np
import pytest

from polarharq.blocks.coding import RcpCode, SCDecoder
from support.quantiser_loss import CASES, loss_db
from support.random_frames import transmit


def frame_errors(code, precision, bits, llr):
    return (SCDecoder(code, precision).decode(llr) != bits).any(axis=1).sum()


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_int8_loses_at_most_a_twentieth_of_a_decibel(case):
    loss, _ = loss_db(case, min(40_000_000 // case.n, 50_000))
    assert loss <= 0.05


@pytest.mark.parametrize("factor", [1e-20, 0.01, 300, 1e20])
def test_the_scale_of_the_llrs_does_not_matter(factor):
    code = RcpCode.construct(1024, 128, 1024, -7.5)
    bits, llr = transmit(code, -7.5, 2000)
    expected = frame_errors(code, "float32", bits, llr)
    assert expected > 50
    assert frame_errors(code, "int8", bits, llr * factor) <= 1.15 * expected


@pytest.mark.parametrize(
    ("polar_db", "repeat_db", "k"), [(-3.0, 25.0, 256), (-1.5, -30.0, 256), (-60.0, -3.0, 32)]
)
def test_rounds_may_differ_widely_in_snr(polar_db, repeat_db, k):
    code = RcpCode.construct(512 + (100 if repeat_db > 0 else 32 * 8), k, 512, -1.0)
    if polar_db < -30:  # the repeats alone carry the message
        code = RcpCode.from_info_set(code.info_set, 512, np.tile(code.info_set, 8))
    bits, llr = transmit(code, np.where(np.arange(code.n) < 512, polar_db, repeat_db), 2000)
    expected = frame_errors(code, "float32", bits, llr)
    assert 50 < expected < 1500
    assert frame_errors(code, "int8", bits, llr) <= 1.15 * expected


@pytest.mark.parametrize("certain", [1e4, 1e30, np.inf])
def test_a_few_certain_bits_do_not_drown_the_others(certain):
    code = RcpCode.construct(512, 256, 512, -1.5)
    bits, llr = transmit(code, -2.0, 2000)
    llr[:, ::20] = certain * (1.0 - 2 * code.encode(bits)[:, ::20])
    expected = frame_errors(code, "float32", bits, llr)
    assert 50 < expected < 1000
    assert frame_errors(code, "int8", bits, llr) <= 1.15 * expected
