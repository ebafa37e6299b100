import json

import numpy as np
import pytest
import scipy.io

from polarharq.blocks.coding.code import Decoding
from polarharq.blocks.coding.ldpc.code import NrLdpcCode
from support import plain_standard_codes as plain

SIZES = sorted(z for sizes in plain.LIFTING_SETS for z in sizes)


def test_the_tables_are_the_standards():
    tables = json.loads(plain.shared("tables.json").read_text())
    for graph in "12":
        entries = [[i, *entry] for i, row in enumerate(plain.BASE_GRAPHS[graph]) for entry in row]
        assert entries == tables[f"ldpc_bg{graph}"]


def test_rate_matched_vectors_match():
    for case in json.loads(plain.shared("nr_ldpc_rv.json").read_text()):
        code = NrLdpcCode(case["k"], base_graph=case["bg"])
        sent = code.transmit(plain.as_row(case["u"]), case["E"], case["rv"], case["Qm"])
        assert code.lifting_size == case["Zc"]
        assert np.array_equal(sent, plain.as_row(case["out"]))


def test_matlabs_codewords_match(monkeypatch):
    files = sorted(plain.shared("matlab").glob("ldpc_encode_*.mat"))
    assert len(files) == 102
    # They fill all ten columns of base graph 2, which 5.2.2 does only for long messages.
    columns = {1: 22, 2: 10}
    monkeypatch.setattr(
        "polarharq.blocks.coding.ldpc.graph._columns_to_fill", lambda _, g: columns[g]
    )
    for file in files:
        case = scipy.io.loadmat(file)
        bits, word = (case[name].ravel().astype(int) for name in ("in", "dn"))
        code = NrLdpcCode(int((bits >= 0).sum()), int(case["bgn"].item()))
        assert code.lifting_size == case["Zc"].item()
        assert np.array_equal(code.encode([bits[bits >= 0]])[0], word[word >= 0]), file.name


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_size_gives_codewords_that_decode(base_graph):
    columns = (22,) if base_graph == 1 else (6, 8, 9, 10)
    seen = set()
    for k in sorted({1, 3, *(z * each - z % 3 for z in SIZES for each in columns)}):
        code, bits = NrLdpcCode(k, base_graph), plain.messages(k, 3, seed=k)
        seen.add(code.lifting_size)
        word = plain.ldpc_word(code, bits[2], code.encode(bits)[2], 0)
        for checks in plain.ldpc_checks(base_graph, code.lifting_size):
            assert not (word[checks].sum(axis=1) % 2).any(), k
        llr = plain.received(code, bits, min(2 * k + 40, code.n), 3.0)
        for precision in ("int8", "exact"):
            assert np.array_equal(code.decoder(Decoding(precision=precision)).decode(llr), bits), k
    assert seen == set(SIZES)


@pytest.mark.parametrize(
    ("k", "base_graph", "z"),
    [(192, 2, 32), (193, 2, 26), (560, 2, 72), (561, 2, 64), (640, 2, 72), (1024, 1, 48)],
)
def test_the_lifting_size_is_the_least_that_holds_the_message(k, base_graph, z):
    assert NrLdpcCode(k, base_graph).lifting_size == z


def test_versions_start_at_the_standards_columns_and_skip_the_filler():
    code = NrLdpcCode(1024, rv=[0, 2, 3, 1])  # z = 104, with 16 filler bits
    starts = [0, 25 * 104 - 16, 43 * 104 - 16, 13 * 104 - 16, 0]
    assert [code.start(t, 999) for t in range(5)] == starts
    assert NrLdpcCode(1024).start(3, 999) == 999
    bits = plain.messages(1024, 2)
    wrapped = np.roll(code.encode(bits), -starts[2], axis=1)[:, :2000]
    assert np.array_equal(code.transmit(bits, 2000, rv=3), wrapped)
    assert np.array_equal(
        code.transmit(bits, 2000, 3, bits_per_symbol=4)[:, 1::4], wrapped[:, 500:1000]
    )


@pytest.mark.parametrize(("k", "base_graph", "start"), [(200, 2, 0), (500, 1, 0), (1000, 2, 4800)])
def test_the_exact_decoder_decides_as_plain_sum_product(k, base_graph, start):
    code, bits = NrLdpcCode(k, base_graph), plain.messages(k, 3)
    llr = plain.received(code, bits, 2 * k, -2.5, start)
    decided = code.decoder(Decoding(precision="exact", iterations=5, adaptive=False)).decode(llr)
    expected = np.array([plain.ldpc_sum_product(code, frame, 5) for frame in llr])
    assert (decided != bits).any()
    clear = abs(expected) > 1e-3
    assert clear.mean() > 0.9
    assert np.array_equal(decided[clear], expected[clear] < 0)


def test_choices_are_the_base_graphs_that_fit():
    def graphs(k, **options):
        return [code.base_graph for code in NrLdpcCode.choices(k, 2 * k, **options)]

    assert (graphs(3840), graphs(3841), graphs(1024, base_graph=1)) == ([2, 1], [1], [1])
    assert NrLdpcCode.choices(1024, 1150)[0].base_graph == 1
    assert {tuple(code.rv) for code in NrLdpcCode.choices(100, 200, rv=[0, 2])} == {(0, 2)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NrLdpcCode(4000), "the nearest is 3840, and base graph 1 goes up to 8448"),
        (lambda: NrLdpcCode.choices(9000, 9999), "the nearest is 8448"),
        (lambda: NrLdpcCode(100, base_graph=3), "base_graph must be from 1 to 2"),
        (lambda: NrLdpcCode(100, base_graph="2"), "whole number"),
        (lambda: NrLdpcCode(8).transmit([[0] * 8], 30, bits_per_symbol=4), "number of symbols"),
    ],
)
def test_what_the_standard_lacks_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
