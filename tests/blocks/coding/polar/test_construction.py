import copy
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from polarharq.blocks.coding import RcpCode, capacity, gap_db
from polarharq.blocks.coding.polar.code import PolarCode
from polarharq.blocks.coding.polar.gaussian_approximation import leaf_log_means, mother_length
from polarharq.blocks.coding.polar.repetition import bler_curve, choose_repeats
from polarharq.blocks.support.limits import MAX_LENGTH
from support import plain_design


@pytest.mark.parametrize(
    ("arguments", "info_set", "repeats", "bounds", "bits", "codeword"),
    [
        ((12, 4, 6, 0), [3, 5, 6, 7], [3, 5, 3, 6, 5, 3], (0.114, 0.0102), "1011", "100101101101"),
        (
            (20, 8, 13, 1),
            [7, 9, 10, 11, 12, 13, 14, 15],
            [9, 10, 12, 9, 10, 7, 12],
            (0.0743, 0.00546),
            "10110010",
            "00101111110100100110",
        ),
    ],
)
def test_small_reference_codes(arguments, info_set, repeats, bounds, bits, codeword):
    n, _, m, esn0_db = arguments
    code = RcpCode.construct(*arguments)
    assert code.info_set.tolist() == info_set
    assert code.repeats.tolist() == repeats
    assert code.bler_bounds(esn0_db, [m, n]) == pytest.approx(bounds, rel=0.005)
    assert code.bler_bound(esn0_db) == pytest.approx(bounds[1], rel=0.005)
    sent = code.encode(np.array([list(map(int, bits))], np.uint8))
    assert "".join(map(str, sent[0])) == codeword


@pytest.mark.parametrize("esn0_db", [-3.0, 4.0])
def test_means_match_quadrature_at_every_puncturing(esn0_db):
    for m in [*range(1, 18), 23, 32]:
        expected = plain_design.leaf_means(m, esn0_db)
        assert np.exp(leaf_log_means(m, esn0_db)) == pytest.approx(expected, rel=3e-4, abs=1e-9)


@pytest.mark.parametrize("esn0_db", [-100.0, -72.0, -40.0])
def test_a_check_node_squares_a_small_mean(esn0_db):
    mean = 4 * 10 ** (esn0_db / 10)
    assert leaf_log_means(2, esn0_db)[0] == pytest.approx(math.log(mean**2 / 2), abs=1e-3)


@pytest.mark.parametrize("esn0_db", [30.0, 60.0, 100.0])
def test_a_check_node_takes_4_ln_2_from_a_large_mean(esn0_db):
    loss = 4 * 10 ** (esn0_db / 10) - math.exp(leaf_log_means(2, esn0_db)[0])
    assert loss == pytest.approx(4 * math.log(2), rel=0.01)


@pytest.mark.parametrize("esn0_db", [-100, -20, 0, 20, 100])
def test_one_more_code_bit_lowers_no_mean(esn0_db):
    """The search's pruning rests on this."""
    means = np.array([leaf_log_means(m, esn0_db) for m in range(129, 257)])
    assert (means[1:] >= means[:-1] - 1e-12 * (1 + np.abs(means[:-1]))).all()


@pytest.mark.parametrize("esn0_db", [-100, 0, 100])
@pytest.mark.parametrize("m", [1, 2, 5, 1025, 40000])
def test_punctured_leaves_never_carry_information(m, esn0_db):
    code = RcpCode.construct(m + 9, m, m, esn0_db)
    assert code.info_set.tolist() == list(range(code.n0 - m, code.n0))
    assert np.isfinite(leaf_log_means(m, esn0_db)[code.info_set]).all()
    assert 0 <= code.bler_bound(esn0_db) <= 1


def test_the_largest_mean_is_within_the_table():
    worse, better = leaf_log_means(MAX_LENGTH, 100.0)[-2:]
    assert better - worse == pytest.approx(math.log(2))


def test_repeats_and_bounds_match_the_papers_loop():
    rng = np.random.default_rng(1)
    for _ in range(100):
        # Quarters make ties, in which the first bit wins.
        means = rng.integers(0, 200, rng.integers(1, 20)) / 4
        gain, count = rng.choice([0.25, 1.0, 3.3, 50.0]), int(rng.integers(0, 60))
        repeats, bounds = plain_design.algorithm_1(means, gain, count)
        assert choose_repeats(means, gain, count)[0].tolist() == repeats
        assert bler_curve(means, gain, count) == pytest.approx(bounds, rel=1e-9, abs=1e-300)


@pytest.mark.parametrize("esn0_db", [-100, -3, 100])
def test_a_longer_code_continues_the_repeats_of_a_shorter(esn0_db):
    for k in 1, 3, 100:
        longest = RcpCode.construct(MAX_LENGTH, k, 300, esn0_db)
        assert longest.n == MAX_LENGTH
        shorter = RcpCode.construct(777, k, 300, esn0_db)
        assert np.array_equal(shorter.repeats, longest.repeats[:477])


def test_a_code_is_a_value():
    leaves = np.array([7, 3, 6, 5])
    code = RcpCode.from_info_set(leaves, 6, n=12, esn0_db=0)
    leaves[0] = 4
    assert code == RcpCode.construct(12, 4, 6, 0) == pickle.loads(pickle.dumps(code))
    assert len({code, copy.deepcopy(code), RcpCode.construct(11, 4, 6, 0)}) == 2
    with pytest.raises(AttributeError):
        code.m = 8
    with pytest.raises(ValueError, match="read-only"):
        code.info_set[0] = 0
    assert [mother_length(m) for m in (1, 2, 3, 4, 5)] == [1, 2, 4, 4, 8]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: RcpCode.construct(8, 9, 8, 0), r"k \(at most m\)"),
        (lambda: RcpCode.construct(7, 4, 8, 0), r"n \(at least m\)"),
        (lambda: RcpCode.construct(8, 4.5, 8, 0), "whole number"),
        (lambda: RcpCode.construct(8, 4, 8, math.nan), "Es/N0"),
        (lambda: RcpCode.construct(8, 4, 8, 101), "Es/N0"),
        (lambda: RcpCode.construct(2**40, 4, 2**40, 0), "m must be"),
        (lambda: RcpCode.from_info_set([6, 7], 8, n=10), "esn0_db"),
        (lambda: RcpCode.from_info_set([6, 7], 8, [6], n=10), "need 2 repeats, not 1"),
        (lambda: PolarCode(8, []), "size of the information set"),
        (lambda: PolarCode(8, [7, 8]), "index 8 .* outside"),
        (lambda: PolarCode(8, [7, -1]), "index -1 .* outside"),
        (lambda: PolarCode(8, [7, 7]), "index 7 .* twice"),
        (lambda: PolarCode(8, [6.5]), "whole numbers"),
        (lambda: PolarCode(8, [True, 7]), "whole numbers"),
        (lambda: PolarCode(8, [[6], 7]), "whole numbers"),
        (lambda: PolarCode(8, [2**80]), "whole numbers"),
        (lambda: PolarCode(6, [1, 7]), "index 1 .* punctured"),
        (lambda: PolarCode(8, [7], [6]), "index 6 is repeated"),
        (lambda: PolarCode(8, [3], copies=[5, 3]), "pairs"),
        (lambda: PolarCode(8, [3], copies=[[5, 4]]), "index 4 is copied"),
        (lambda: PolarCode(8, [3, 5], copies=[[5, 3]]), "index 5 is both"),
        (lambda: PolarCode(8, [3], copies=[[2, 3]]), "later leaf"),
        (lambda: PolarCode(8, [3, 4], copies=[[5, 3], [5, 4]]), "copy twice"),
    ],
)
def test_a_bad_code_is_refused_by_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("esn0_db", [-20, -3, 0, 3, 6, 10])
def test_capacity_is_the_output_entropy_less_the_noises(esn0_db):
    sigma = math.sqrt(0.5 / 10 ** (esn0_db / 10))

    def surprise(y):
        density = stats.norm.pdf(y, [1, -1], sigma).mean()
        return -density * math.log2(density)

    entropy = 2 * integrate.quad(surprise, 0, 1 + 10 * sigma)[0]
    expected = entropy - math.log2(sigma * math.sqrt(2 * math.pi * math.e))
    assert capacity(esn0_db) == pytest.approx(expected, abs=1e-8)


def test_capacity_and_gap_at_their_ends():
    assert capacity(100) == capacity(math.inf) == 1
    assert capacity(-math.inf) == 0
    assert capacity(-100) == pytest.approx(1e-10 / math.log(2), abs=0)
    assert gap_db(0, 0.5) == pytest.approx(3.0103 - 0.1871, abs=1e-3)  # Eb/N0 = 0.187 dB at 1/2
    assert gap_db(-90, capacity(-91)) == pytest.approx(1, abs=1e-6)
    assert [gap_db(0, throughput) for throughput in (0, 1, math.nan)] == [None] * 3
