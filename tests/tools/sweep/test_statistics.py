"""Published error rates, the coverage of the intervals, and the targets beyond the paper."""

import numpy as np
import pytest
from scipy import stats

from polarharq.tools.sweep import simulate
from polarharq.tools.sweep.counting.intervals import ber_interval, share_interval, yield_interval
from support.sweeps import SMALL

# AFF3CT's references end at about this many frame errors, so they have an error of their own.
PUBLISHED_ERRORS = 100


@pytest.mark.parametrize(("esn0", "fer"), [(-1.51, 0.217), (-1.01, 0.0165), (-0.51, 0.000564)])
def test_published_sc_error_rates(esn0, fer):
    (row,) = simulate(
        esn0, k=2048, lengths=[4096], crc=0, precision="float32", errors=300, blocks=80_000
    )
    sigma = np.sqrt((1 - fer) * (1 / row["undetected"] + 1 / PUBLISHED_ERRORS))
    assert row["undetected"] >= 25
    assert abs(np.log(row["bler"] / fer)) < 2.6 * sigma


def test_intervals_of_real_sweeps_cover_the_true_values():
    small = {**SMALL, "window": 512, "workers": 1}
    (truth,) = simulate(0, **small | {"seed": 1000}, blocks=200_000)
    rows = [simulate(0, **small | {"seed": seed}, blocks=500)[0] for seed in range(120)]
    for name in ("bler", "ber", "throughput", "goodput"):
        covered = sum(row[f"{name}_low"] <= truth[name] <= row[f"{name}_high"] for row in rows)
        assert covered >= stats.binom.ppf(0.01, len(rows), 0.95), name
        width = np.mean([row[f"{name}_high"] - row[f"{name}_low"] for row in rows])
        assert width < 1.5 * 2 * 1.96 * np.std([row[name] for row in rows]), name


@pytest.mark.parametrize("share", [0.001, 0.02, 0.5, 0.99])
def test_exact_coverage_of_the_bler_interval(share):
    hits = [n for n in range(301) if np.ptp(np.sign(np.subtract(share_interval(n, 300), share)))]
    assert 0.95 <= stats.binom.pmf(hits, 300, share).sum() < 0.999


@pytest.mark.parametrize("blocks", [30, 1000, 100_000])
@pytest.mark.parametrize(
    "shares", [(0.7, 0.2, 0.09, 0.01), (0.998, 0.001, 0, 0.001), (0, 0, 0.01, 0.99)]
)
def test_coverage_of_the_throughput_interval(shares, blocks):
    lengths = (100, 130, 400)
    truth = sum(shares[:3]) / np.dot(shares, (*lengths, 400))
    draws = np.random.default_rng(1).multinomial(blocks, shares, 2000)
    sinks = [
        {"blocks": blocks, "delivered": a + b + c, "outcomes": [[0, a], [0, b], [lost, c]]}
        for a, b, c, lost in draws
    ]
    ends = np.array([yield_interval(sink, lengths)[2:] for sink in sinks])
    assert np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) >= 0.94


@pytest.mark.parametrize("blocks", [30, 3000])
@pytest.mark.parametrize("lost", [0.002, 0.2])
def test_coverage_of_the_throughput_interval_where_a_policy_chose_the_rounds(lost, blocks):
    chance, covered = np.random.default_rng(3), 0
    truth = (1 - lost) / (100 + 150 + 400 * lost)
    for _ in range(1000):
        delivered = chance.random(blocks) >= lost
        symbols = 100 + chance.geometric(1 / 150, blocks) + 400 * ~delivered
        cost = {"symbols": symbols.sum(), "squared": symbols @ symbols}
        sink = {"blocks": blocks, "delivered": delivered.sum()}
        sink["cost"] = cost | {"delivered": symbols @ delivered}
        *_, low, high = yield_interval(sink, range(4))
        covered += low <= truth <= high
    assert 940 <= covered < 1000


@pytest.mark.parametrize("bursts", [1, 5, 300])
def test_coverage_of_the_ber_interval(bursts):
    chance, blocks, covered = np.random.default_rng(2), 10_000, 0
    for count in chance.binomial(blocks, bursts / blocks, 2000):
        errors = chance.geometric(1 / 40, count)
        low, high = ber_interval(errors.sum(), errors @ errors, blocks, 1000 * blocks)
        covered += low <= 40 * bursts / (1000 * blocks) <= high
    assert covered / 2000 >= 0.94


def test_one_ir_schedule_stays_near_capacity():
    lengths = np.geomspace(1150, 4096, 12).round().astype(int).tolist()
    rows = simulate("-3:3:1", harq="ir", list_size=8, lengths=lengths, blocks=192, workers=1)
    assert min(row["throughput"] / row["capacity"] for row in rows) >= 0.78


def test_a_list_of_32_comes_within_a_decibel_of_capacity():
    (row,) = simulate(3, decoder="scl", list_size=32, t=6, blocks=512, workers=1)
    assert row["goodput_gap_db"] <= 0.95
