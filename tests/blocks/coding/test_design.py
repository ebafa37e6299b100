import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarharq.blocks.coding import design_scheme
from polarharq.blocks.coding.design import cache as design_cache
from polarharq.blocks.coding.design.request import Request
from polarharq.blocks.coding.polar.code import PolarCode, ranked_leaves
from polarharq.blocks.coding.polar.gaussian_approximation import leaf_log_means, mother_length
from polarharq.blocks.coding.polar.search import search_chase, search_rcp
from support import plain_design


@pytest.fixture(autouse=True)
def designs_folder(tmp_path, monkeypatch):
    """An empty cache of designs; compiled kernels stay where they are."""
    monkeypatch.setattr(design_cache, "cache_dir", lambda: tmp_path)
    return tmp_path / "designs"


# From an independent implementation of Algorithm 2: k, t, q, Es/N0, m, predicted throughput.
@pytest.mark.parametrize(
    ("k", "t", "q", "esn0_db", "m", "throughput"),
    [
        (1024, 6, 4096, -3, 2728, 0.3604),
        (1024, 6, 4096, 0, 1675, 0.5936),
        (1024, 6, 4096, 3, 1192, 0.8360),
        (1024, 6, 4096, 6, 1036, 0.9820),
        (1024, 2, 4096, 0, 1759, 0.5655),
        (1024, 10, 4096, 0, 1654, 0.5976),
        (1024, 10, 4096, 3, 1184, 0.8414),
        (256, 4, 1024, 0, 426, 0.5686),
    ],
)
def test_reference_designs(k, t, q, esn0_db, m, throughput):
    scheme = design_scheme(k, t, q, esn0_db)
    assert scheme.predicted_throughput(esn0_db) == pytest.approx(throughput, rel=5e-4)
    assert scheme.m == pytest.approx(m, rel=0.005)
    assert scheme.rounds == t


@pytest.mark.parametrize("esn0_db", [-8.0, -4.0, -1.0, 2.0, 5.0])
@pytest.mark.parametrize(("k", "t", "q"), [(1, 3, 20), (5, 1, 40), (12, 4, 70), (30, 3, 140)])
def test_pruning_does_not_change_algorithm_2(k, t, q, esn0_db):
    m, lengths, throughput = plain_design.algorithm_2(
        k, t, q, esn0_db, lambda m: np.exp(np.sort(leaf_log_means(m, esn0_db))[-k:])
    )
    found = search_rcp(Request(PolarCode, k, esn0_db, t, q), range(k, q + 1))
    assert found.throughput == pytest.approx(throughput, rel=1e-9)
    if throughput:
        assert (found.m, found.lengths) == (m, lengths)


@pytest.mark.parametrize("esn0_db", [-3.0, 2.0])
def test_pruning_does_not_change_algorithm_2_under_a_given_order(esn0_db):
    order = np.array(sorted(range(64), key=lambda leaf: (leaf.bit_count(), leaf), reverse=True))

    def info_means(m):
        n0 = mother_length(m)
        leaves = [leaf for leaf in order if n0 - m <= leaf < n0][:14]
        return np.exp(leaf_log_means(m, esn0_db))[leaves]

    m, lengths, throughput = plain_design.algorithm_2(14, 3, 64, esn0_db, info_means)
    scheme = design_scheme(14, 3, 64, esn0_db, crc=0, order=order, nested=True)
    assert (scheme.m, scheme.lengths) == (m, lengths)
    assert scheme.predicted_throughput(esn0_db) == pytest.approx(throughput)


@pytest.mark.parametrize("esn0_db", [-8.0, -4.0, 0.0, 4.0])
def test_chase_finds_the_best_length(esn0_db):
    k, t, q = 20, 4, 200

    def throughput(n):
        leaves, times = ranked_leaves(n, esn0_db)[:k], range(1, min(t, q // n) + 1)
        means = [np.exp(leaf_log_means(n, esn0_db + 10 * math.log10(i)))[leaves] for i in times]
        return plain_design.throughput(k, [n * i for i in times], plain_design.union_bound(means))

    best = max(range(k, q + 1), key=throughput)
    assert search_chase(Request(PolarCode, k, esn0_db, t, q), range(k, q + 1)).m == best
    scheme = design_scheme(k, t, q, esn0_db, crc=0, harq="chase")
    assert scheme.lengths == tuple(range(best, min(t * best, q) + 1, best))
    assert scheme.predicted_throughput(esn0_db) == pytest.approx(throughput(best))


def test_the_default_ir_schedule_is_geometric_and_suits_the_channel():
    good, poor = (design_scheme(256, 8, 1024, esn0_db, harq="ir") for esn0_db in (3, -1))
    assert good.lengths[0] < poor.lengths[0]
    assert good.predicted_throughput(3) > poor.predicted_throughput(3)
    assert poor.predicted_throughput(-1) > 0.9 * design_scheme(
        256, 8, 1024, -1
    ).predicted_throughput(-1)
    assert good.lengths == pytest.approx(np.geomspace(good.m, 1024, 8), abs=0.5)


def test_lengths_replace_the_search_and_m_narrows_it(designs_folder):
    plain = design_scheme(64, lengths=[5000])
    assert (plain.m, plain.lengths) == (5000, (5000,))
    assert design_scheme(64, lengths=np.array([130, 150]), m=120).code(0).repeats.size == 10
    assert not designs_folder.exists()
    assert design_scheme(64, 3, 256, m=128).m == 128


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_extreme_channels(harq):
    clean = design_scheme(esn0_db=100, harq=harq)
    assert clean.lengths[0] == 1024
    assert clean.predicted_throughput(100) == 1
    with pytest.raises(ValueError, match=r"Q = 4096 .* -20 dB .* take 716\d\d\): raise Q"):
        design_scheme(esn0_db=-20, harq=harq)
    with pytest.raises(ValueError, match="to at most 262144"):
        design_scheme(esn0_db=-100, harq=harq)
    assert design_scheme(esn0_db=-100, harq=harq, lengths=[1500, 3000]).rounds == 2


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"k": 0}, "K must be from 1"),
        ({"k": 32}, "includes the 32-bit CRC"),
        ({"t": 0}, "T must be"),
        ({"t": 10**6}, "T must be"),
        ({"q": 1000}, r"Q \(at least K\)"),
        ({"q": 10**12}, r"Q \(at least K\)"),
        ({"esn0_db": math.inf}, "Es/N0"),
        ({"crc": 8}, "crc is 32"),
        ({"harq": "arq"}, "has no harq"),
        ({"list_size": 0}, "list size"),
        ({"m": 5000}, "M .* must be"),
        ({"lengths": []}, "from 1 to"),
        ({"lengths": "2048"}, "list of whole numbers"),
        ({"lengths": [1000]}, "at least K"),
        ({"lengths": [2048, 2048]}, "must rise"),
        ({"lengths": [2048], "m": 2049}, "M .* must be"),
        ({"lengths": [2048, 3000], "harq": "chase"}, "4096 follows 2048"),
        ({"lengths": [2048, 3000], "harq": "ir", "m": 2000}, "M is the first length"),
    ],
)
def test_a_bad_request_is_refused_by_cause(request_, cause):
    with pytest.raises(ValueError, match=cause):
        design_scheme(**request_)


def searches(**changes):
    """A small design, and whether it took a search."""
    calls = []
    request = {"k": 64, "t": 3, "q": 256} | changes
    return design_scheme(**request, progress=lambda *call: calls.append(call)), bool(calls)


@pytest.mark.parametrize("harq", ["rcp", "chase", "ir"])
def test_progress_rises_to_its_total(harq):
    calls = []
    design_scheme(64, 3, 256, harq=harq, progress=lambda *call: calls.append(call))
    done, totals = zip(*calls, strict=True)
    assert list(done) == sorted(set(done))
    assert set(totals) == {done[-1]}


def test_the_cache_is_keyed_on_arguments_and_source(monkeypatch):
    scheme, searched = searches()
    assert searched
    assert searches() == (scheme, False)
    order = ranked_leaves(128, 0)
    changes = {"k": 65, "t": 4, "q": 255, "esn0_db": 0.01, "harq": "ir", "m": 99, "order": order}
    for name, value in changes.items():
        assert searches(**{name: value})[1], name
    monkeypatch.setattr(design_cache, "_source_digest", lambda: "upgraded")
    assert searches() == (scheme, True)


def test_a_damaged_cache_only_costs_a_search(designs_folder):
    scheme, _ = searches()
    (entry,) = designs_folder.iterdir()
    whole = entry.read_bytes()
    wrong_m = whole.replace(b"a16d%02x" % scheme.m, b"a16d%02x" % (scheme.m - 1), 1)
    assert wrong_m != whole
    for damaged in b"", whole[:-4], b"\xff" * 80, wrong_m:
        entry.write_bytes(damaged)
        assert searches() == (scheme, True)
        assert entry.read_bytes() == whole


def test_a_design_needs_no_cache(designs_folder, monkeypatch):
    designs_folder.write_text("a file where the folder should be")
    scheme, _ = searches()
    monkeypatch.setattr(design_cache, "cache_dir", lambda: None)
    assert searches() == (scheme, True)


def test_racing_designs_agree_and_leave_one_entry(designs_folder):
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(lambda _: searches()[0], range(6)))) == 1
    assert len(list(designs_folder.iterdir())) == 1


def test_an_interrupted_search_caches_nothing(designs_folder):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        design_scheme(64, 3, 256, progress=interrupt)
    assert not designs_folder.exists()


def test_a_list_decoders_scheme_keeps_its_simulated_throughput():
    scheme, searched = searches(list_size=4, crc=16)
    assert searched
    assert searches(list_size=4, crc=16) == (scheme, False)
    assert 0.4 < scheme.predicted_throughput(0, list_size=4) == scheme.simulated_throughput < 0.72
    assert scheme.predicted_throughput(1, list_size=4) is None
    assert scheme.predicted_throughput(0, list_size=8) is None
    assert scheme.predicted_bler(0, list_size=4) is None


def test_a_design_does_not_import_scipys_slow_parts(tmp_path):
    script = (
        "import sys; from polarharq.blocks.coding import design_scheme, gap_db;"
        "gap_db(0, design_scheme(64, 3, 256).predicted_throughput(0));"
        "sys.exit('scipy.special' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
