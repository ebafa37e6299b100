import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.stats import binom

from polarharq.blocks.coding import Crc, Decoding
from polarharq.blocks.coding.polar.nr.block import CodeBlock
from polarharq.blocks.coding.polar.nr.code import NrPolarCode
from polarharq.blocks.coding.polar.nr.family import NrPolarFamily
from polarharq.blocks.coding.polar.scl.search import ListSearch
from support.plain_nr_polar import TABLES, plain_encode


def reference(name):
    path = Path(__file__).resolve().parents[5] / "shared" / "reference" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/reference")
    return path


def payloads(frames, a, seed=1):
    return np.random.default_rng(seed).integers(0, 2, (frames, a), np.uint8)


def noisy(sent, esn0_db, seed=2):
    variance = 0.5 * 10 ** (-esn0_db / 10)
    noise = np.random.default_rng(seed).standard_normal(sent.shape, np.float32) * variance**0.5
    return ((1.0 - 2.0 * sent + noise) * 2 / variance).astype(np.float32)


def digits(text):
    return np.array([[int(digit) for digit in text]], np.uint8)


def test_the_tables_are_the_standards():
    theirs = json.loads(reference("3gpp/tables.json").read_text())
    assert TABLES["sequence"] == theirs["polar_Q"]
    assert TABLES["input_interleaver"] == theirs["polar_input_interleaver"]
    assert TABLES["subblock_interleaver"] == theirs["polar_subblock"]


def test_matches_the_vectors_of_other_programs():
    cases = json.loads(reference("3gpp/nr_polar.json").read_text())
    assert len(cases) == 21
    for case in cases:
        code = NrPolarCode(case["kind"], case["A"], case["E"], case.get("rnti", 0))
        assert (code.encode(digits(case["u"])) == digits(case["out"])).all(), code
        bits, passed = code.decode(1.0 - 2.0 * digits(case["out"]))
        assert passed.all(), code
        assert (bits == digits(case["u"])).all(), code


def test_matches_sionnas_uplink_vectors():
    paths = list(reference("sionna").glob("E*_u.npy"))
    assert len(paths) == 4
    for path in paths:
        bits, sent = np.load(path), np.load(str(path).replace("_u.npy", "_c.npy"))
        assert (NrPolarCode("uci", bits.shape[1], sent.shape[1]).encode(bits) == sent).all()


def matlab(pattern, count):
    paths = list(reference("3gpp/matlab").glob(pattern))
    assert len(paths) == count
    return [loadmat(path, squeeze_me=True) for path in paths]


def test_matches_matlabs_dci():
    for case in matlab("nrDCIencode*", 4):
        code = NrPolarCode("dci", int(case["A"]), int(case["E"]), int(case["rnti"]))
        assert (code.encode(case["dciBits"][None]) == case["dciCW"]).all()


def test_matches_matlabs_encoder_and_rate_matcher():
    for case in matlab("polarencoder*", 6):
        k, e, uplink = int(case["K"]), int(case["E"]), not case["iIL"]
        block = CodeBlock(k, e, uplink, parity_checks=uplink and k <= 25)
        assert block.n == case["outd"].size
        assert (block.encode(case["in"][None]) == case["outd"][block.sent]).all()
    for case in matlab("polarratematch*", 6):
        block = CodeBlock(int(case["K"]), int(case["E"]), uplink=bool(case["iBIL"]))
        assert (case["in"][block.sent] == case["outd"]).all()


def test_decodes_captured_broadcasts_also_in_more_noise():
    code = NrPolarCode("bch", 32, 864)
    for capture in json.loads(reference("3gpp/pbch/pbch.json").read_text()):
        assert (code.encode([capture["payload"]]) == capture["codeword"]).all()
        llr = np.array(capture["llr"])
        noise = np.random.default_rng(3).standard_normal((50, 864)) * 1.5 * llr.std()
        bits, passed = code.decode(np.vstack([llr, llr + noise]))
        assert passed.all()
        assert (bits == capture["payload"]).all()


def some_codes():
    """The sizes on either side of each rule, and random ones."""
    edges = [(12, 21), (19, 28), (19, 214), (19, 215), (20, 31), (20, 8192), (359, 1088),
             (360, 1087), (361, 1089), (1012, 1023), (1012, 1087), (1013, 1036), (1706, 16384),
             (45, 128), (31, 96), (32, 96), (53, 144), (53, 145), (70, 144)]  # fmt: skip
    yield from (NrPolarCode("uci", a, e) for a, e in edges)
    yield from (NrPolarCode("bch", 32, 864), NrPolarCode("dci", 140, 164, 65535))
    rng = np.random.default_rng(4)
    for kind, most in [("uci", 19), ("uci", 200), ("uci", 1706), ("dci", 140)] * 15:
        a = int(rng.integers(12, most + 1))
        e = int((a + 24) * 8 ** rng.random())
        yield NrPolarCode(kind, a, e, int(rng.integers(2**16)) * (kind == "dci"))


def test_agrees_with_the_plain_chain_and_decodes_it():
    for code in some_codes():
        bits = payloads(3, code.a)
        sent = code.encode(bits)
        assert sent.dtype == np.uint8
        assert sent[2].tolist() == plain_encode(code.kind, bits[2], code.e, code.rnti), code
        for list_size in (1, 20):
            decoded, passed = code.decode(noisy(sent, 11), list_size)
            assert passed.all(), code
            assert (decoded == bits).all(), code


@pytest.mark.parametrize("e", [24, 40, 64, 300, 700])
def test_paths_obey_the_parity_checks(e):
    """A list of 1024 then finds the likeliest codeword nearly always, and never a likelier word."""
    code = NrPolarCode("uci", 12, e)
    words = code.encode((np.arange(4096)[:, None] >> np.arange(12) & 1).astype(np.uint8))
    llr = noisy(words[::41], 10 * np.log10(12 / e))
    likeliest = words[(llr @ words.T).argmin(axis=1)]
    assert (likeliest != words[::41]).any()
    bits, passed = code.decode(llr, 1024)
    assert (passed & (code.encode(bits) == likeliest).all(axis=1)).mean() > 0.97


@pytest.mark.parametrize(
    ("ebn0_db", "published", "frames"),
    [(2, 0.103, 3000), (3, 0.00781, 20000), (3.5, 0.00132, 40000)],
)
def test_meets_the_published_error_rates(ebn0_db, published, frames):
    code, bits = NrPolarCode("uci", 64, 128), payloads(frames, 64)
    decoded, _ = code.decode(noisy(code.encode(bits), ebn0_db + 10 * np.log10(0.5)))
    errors = (decoded != bits).any(axis=1).sum()
    assert published * frames / 2 < errors <= binom.ppf(0.995, frames, published)


def test_a_dci_for_someone_else_fails():
    llr = noisy(NrPolarCode("dci", 40, 216, rnti=17).encode(payloads(50, 40)), 3)
    assert NrPolarCode("dci", 40, 216, rnti=17).decode(llr)[1].all()
    assert not NrPolarCode("dci", 40, 216, rnti=4711).decode(llr)[1].any()


def test_both_segments_must_pass():
    code = NrPolarCode("uci", 401, 1201)
    llr = noisy(code.encode(payloads(3, 401)), 3)
    llr[0, :600] = llr[1, 600:1200] = np.random.default_rng(5).standard_normal(600)
    assert code.decode(llr, 1)[1].tolist() == [False, False, True]


def test_takes_erasures_certainties_and_no_frames():
    code, bits = NrPolarCode("dci", 20, 1200), payloads(4, 20)
    llr = np.where(code.encode(bits), -np.inf, np.inf)
    llr[:, :600] = np.nan
    assert (code.decode(llr)[0] == bits).all()
    code = NrPolarCode("uci", 1013, 2001)
    assert code.encode(payloads(0, 1013)).shape == (0, 2001)
    assert code.decode(np.zeros((0, 2001)))[0].shape == (0, 1013)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("pdsch", 20, 100), "uci, dci or bch"),
        (("uci", 11, 100), "12 to 1706 bits, not 11; the nearest is 12"),
        (("uci", 2048, 4096), "the nearest is 1706"),
        (("uci", 12, 20), "the nearest is 21"),
        (("uci", 1024, 1030), "the nearest is 1046"),
        (("uci", 100, 9000), "the nearest is 8192"),
        (("dci", 141, 400), "the nearest is 140"),
        (("bch", 32, 800), "the nearest is 864"),
        (("dci", 40, 400, 65536), "RNTI must be from 0 to 65535"),
        (("uci", 40, 400, 1), "only a DCI has an RNTI"),
        (("uci", 40.5, 400), "whole number"),
    ],
)
def test_refuses_what_the_standard_lacks(arguments, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        NrPolarCode(*arguments)


def test_the_family_is_the_standards_chain_at_the_first_length():
    (code,) = NrPolarFamily.choices(100, 250, kind="dci", rnti=9)
    assert (code.n, code.options) == (250, {"e": 250, "kind": "dci", "rnti": 9})
    assert pickle.loads(pickle.dumps(code)) == code
    bits = payloads(2, 100)
    assert code.encode(bits)[0].tolist() == plain_encode("dci", bits[0], 250, 9)
    assert (code.decode(noisy(code.encode(bits), 5)) == bits).all()


def test_the_links_crc_helps_a_long_list():
    code, crc = NrPolarFamily(48, 96), Crc(32)
    bits = crc.append(payloads(150, 16))
    llr = noisy(code.encode(bits), -2.5)
    alone, aided, adaptive = (
        (code.decoder(decoding).decode(llr) == bits).all(axis=1)
        for decoding in (
            Decoding(512),
            Decoding(512, crc=crc, adaptive=False),
            Decoding(512, crc=crc),
        )
    )
    assert (adaptive >= aided).all()
    assert (aided >= alone).all()
    assert aided.sum() > alone.sum()


def test_the_links_crc_chooses_across_segments(monkeypatch):
    code, crc = NrPolarCode("uci", 360, 1100), Crc(32)
    bits, words = crc.append(payloads(3, 328)), payloads(24, 191, seed=6).reshape(6, 4, 191)
    words[range(6), [0, 0, 3, 0, 1, 2], :180] = bits.reshape(6, 180)
    monkeypatch.setattr(ListSearch, "run", lambda *_: (words, np.full(6, 4)))
    decoded, passed = code.decode(np.zeros((3, 1100)), 8, crc)
    assert passed.all()
    assert (decoded == bits).all()
