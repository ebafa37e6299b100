import itertools

import numpy as np
import pytest

from polarharq.blocks.coding.design import cache as design_cache
from polarharq.blocks.coding.design.lengths import Goal
from polarharq.blocks.coding.design.scheme_design import design_scheme
from polarharq.blocks.coding.polar.code import RcpCode
from support.plain_link import link_throughput


def simulated_lengths(k, t, q, esn0_db, **request):
    """Never from the cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(design_cache, "cache_dir", lambda: None)
        scheme = design_scheme(k, t, q, esn0_db, **request)
    return scheme.m, scheme.lengths, scheme.simulated_throughput


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_the_schedule_delivers_what_it_says_and_beats_the_one_for_sc(harq):
    calls = []
    m, lengths, promised = simulated_lengths(
        128, 4, 800, -1.0, crc=16, harq=harq, list_size=8, progress=lambda *c: calls.append(c)
    )
    assert len(lengths) <= 4
    assert 128 <= m <= lengths[0] <= lengths[-1] <= 800
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(done)
    assert set(totals) == {done[-1]}

    request = {"esn0_db": -1.0, "crc": 16, "harq": harq}
    scheme = design_scheme(128, lengths=lengths, m=m, list_size=8, **request)
    reached = link_throughput(scheme, -1.0, 8, 8000)
    assert reached == pytest.approx(promised, rel=0.02)
    assert reached > link_throughput(design_scheme(128, 4, 800, **request), -1.0, 8, 8000)


def test_the_search_is_deterministic():
    first, second = (
        simulated_lengths(48, 3, 200, 0.0, crc=16, harq="rcp", list_size=4) for _ in range(2)
    )
    assert first == second


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_the_ends_of_the_range(harq):
    def search(k, t, q, esn0_db):
        return simulated_lengths(k, t, q, esn0_db, crc=0, harq=harq, list_size=2)

    m, lengths, throughput = search(40, 3, 200, 100.0)
    assert (m, lengths[0], throughput) == (40, 40, 1.0)
    with pytest.raises(ValueError, match="no scheme delivers"):
        search(40, 3, 200, -100.0)
    assert search(1, 256, 1, 0.0)[1] == (1,)
    assert len(search(40, 1, 200, 0.0)[1]) == 1


@pytest.mark.parametrize("t", [1, 2, 3, 20])
def test_best_lengths_agrees_with_trying_every_choice(t):
    rng = np.random.default_rng(t)
    for _ in range(20):
        grid = (100 + np.cumsum(rng.integers(1, 30, 8))).tolist()
        blers = dict(zip(grid, np.sort(rng.random(8) ** 3)[::-1], strict=True))

        def throughput(lengths, blers=blers):
            later = sum((b - a) * blers[a] for a, b in itertools.pairwise(lengths))
            return 64 * (1 - blers[lengths[-1]]) / (lengths[0] + later)

        choices = (c for size in range(1, t + 1) for c in itertools.combinations(grid, size))
        best = max(choices, key=throughput)
        found = Goal().best_lengths(64, t, tuple(grid), np.array(list(blers.values())))
        assert found == (best, pytest.approx(throughput(best)))


def test_the_repeats_for_a_list_reach_more_bits_and_are_rate_compatible():
    paper = RcpCode.construct(800, 256, 560, -3.0)
    assert design_scheme(256, esn0_db=-3, lengths=[560, 800]).full_code == paper
    short, long = (
        design_scheme(256, esn0_db=-3, lengths=[560, n], list_size=8).full_code for n in (620, 800)
    )
    assert long.info_set.tolist() == paper.info_set.tolist()
    assert len(set(long.repeats)) > len(set(paper.repeats))
    assert (short.repeats == long.repeats[:60]).all()
