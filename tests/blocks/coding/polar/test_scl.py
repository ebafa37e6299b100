from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binom

from polarharq.blocks.coding.crc import Crc
from polarharq.blocks.coding.polar.code import PolarCode, RcpCode
from polarharq.blocks.coding.polar.incremental import extended_code
from polarharq.blocks.coding.polar.sc.decoder import SCDecoder
from polarharq.blocks.coding.polar.scl import search as scl
from polarharq.blocks.coding.polar.scl.decoder import SCLDecoder
from polarharq.blocks.coding.polar.scl.tree import build_list_tree
from support.plain_list import plain_list, plain_list_decode, random_code, received

CRC = Crc(16)
CODE = RcpCode.construct(260, 100, 200, -1.0)


@pytest.mark.parametrize("list_size", [1, 2, 8, 13, 32, 128, 300])
@pytest.mark.parametrize(
    ("code", "esn0_db"),
    [
        (RcpCode.construct(256, 128, 256, -1.0), -2.5),
        (RcpCode.construct(150, 130, 150, 3.0), 1.5),
        (CODE, -3.5),
        (extended_code(80, [100, 130, 200]), -4.0),
    ],
    ids=["plain", "high rate", "repeats", "copies"],
)
def test_agrees_with_the_plain_decoder(code, esn0_db, list_size):
    bits, llr = received(code, esn0_db, 12)
    expected = plain_list_decode(code, llr, list_size, CRC)
    assert 0 < (expected == bits).all(axis=1).sum() < len(bits)
    assert (SCLDecoder(code, list_size, CRC, adaptive=False).decode(llr) == expected).all()


def test_finds_the_plain_decoders_best_path_on_any_code():
    rng = np.random.default_rng(2)
    for _ in range(60):
        code, list_size = random_code(rng, 140, 140), int(rng.integers(1, 40))
        llr = rng.standard_normal((2, code.n), np.float32)
        for frame, found in zip(llr, SCLDecoder(code, list_size, Crc(0)).decode(llr), strict=True):
            messages, metrics = plain_list(code, frame, list_size)
            assert found.tolist() in messages[metrics < metrics[0] + 1e-4].tolist()


@pytest.mark.parametrize("list_size", [3, 8, 20, 100])
def test_ties_neither_shrink_nor_swell_the_list(list_size):
    """Whole LLRs tie at nearly every fork. Every word passes, so all the paths come out."""
    code = extended_code(150, [160, 200, 330])
    llr = np.round(received(code, -4.0, 5)[1]) * np.arange(5)[:, None]
    search = scl.ListSearch(build_list_tree(code), Crc(0))
    messages, passed = search.run(llr, list_size, candidates=list_size + 1)
    assert (passed == list_size).all()
    for frame, paths in zip(llr, messages[:, :-1], strict=True):
        assert len(np.unique(paths, axis=0)) == list_size
        assert (np.diff(code.encode(paths) @ frame) >= 0).all()


def test_a_list_of_all_words_is_maximum_likelihood():
    rng = np.random.default_rng(3)
    for _ in range(40):
        code = random_code(rng, 70, 7)
        messages = (np.arange(2**code.k)[:, None] >> np.arange(code.k) & 1).astype(np.uint8)
        llr = rng.standard_normal((10, code.n), np.float32)
        likeliest = messages[(llr @ code.encode(messages).T).argmin(axis=1)]
        assert (SCLDecoder(code, 128, Crc(0)).decode(llr) == likeliest).all()


@pytest.mark.parametrize(
    ("list_size", "esn0_db", "published", "frames"),
    [(8, -2.01, 0.388, 600), (8, -1.61, 0.0614, 3000), (8, -1.21, 0.0038, 8000),
     (32, -2.01, 0.232, 600), (32, -1.61, 0.0170, 4000)],
)  # fmt: skip
def test_meets_the_published_error_rates(list_size, esn0_db, published, frames):
    code = RcpCode.construct(2048, 1056, 2048, esn0_db)
    bits, llr = received(code, esn0_db, frames, Crc(32))
    errors = (SCLDecoder(code, list_size).decode(llr) != bits).any(axis=1).sum()
    assert published * frames / 3 < errors <= binom.ppf(0.99, frames, published)


@pytest.mark.parametrize("crc", [Crc(32), Crc(24), Crc(16), Crc(11, 0x621, 0)], ids=str)
def test_the_crc_picks_a_path_that_is_not_the_best(crc):
    bits, llr = received(CODE, -2.5, 400, crc)
    aided, unaided = (
        (SCLDecoder(CODE, 16, check, adaptive=False).decode(llr) == bits).all(axis=1)
        for check in (crc, Crc(0))
    )
    assert (aided >= unaided).all()
    assert aided.sum() > unaided.sum()


def test_adaptive_keeps_the_first_word_that_passes():
    _, llr = received(CODE, -3.5, 400)
    attempts = [SCDecoder(CODE).decode(llr)]
    attempts += [SCLDecoder(CODE, size, CRC, adaptive=False).decode(llr) for size in (8, 32, 100)]
    passed = np.array([CRC.check(words) for words in attempts])
    first = np.where(passed.any(axis=0), passed.argmax(axis=0), len(attempts) - 1)
    assert set(first) == {0, 1, 2, 3}
    expected = np.array(attempts)[first, np.arange(len(llr))]
    assert (SCLDecoder(CODE, 100, CRC).decode(llr) == expected).all()


@pytest.mark.parametrize("list_size", [1, 5, 70])
@pytest.mark.parametrize(
    ("adaptive", "precision"), [(False, "float32"), (True, "float32"), (False, "int8")]
)
class TestAnyInput:
    @pytest.fixture
    def decode(self, list_size, adaptive, precision):
        return SCLDecoder(CODE, list_size, CRC, adaptive, precision).decode

    def test_a_frame_does_not_depend_on_its_batch(self, decode, monkeypatch):
        llr = np.round(received(CODE, -4.0, 70)[1])  # whole numbers make ties
        together = decode(llr)
        assert (np.vstack([decode(frame[None]) for frame in llr[::-1]])[::-1] == together).all()
        with ThreadPoolExecutor(3) as pool:
            assert (np.vstack(list(pool.map(decode, np.split(llr, 7)))) == together).all()
        monkeypatch.setattr(scl, "_LLRS_PER_CALL", 30_000)
        assert (decode(llr) == together).all()

    def test_layouts_and_types(self, decode):
        llr = received(CODE, -4.0, 20)[1]
        expected, original = decode(llr), llr.copy()
        unaligned = np.frombuffer(b"\0" + llr.tobytes(), np.float32, offset=1).reshape(llr.shape)
        for form in (unaligned, np.asfortranarray(llr), llr.astype(">f8"), llr.tolist()):
            assert (decode(form) == expected).all()
        assert (llr == original).all()
        assert decode(llr[:0]).shape == (0, CODE.k)

    def test_nan_is_an_erasure(self, decode):
        llr = received(CODE, -2.5, 40)[1]
        erased = np.random.default_rng(4).random(llr.shape) < 0.1
        assert (decode(np.where(erased, np.nan, llr)) == decode(np.where(erased, 0, llr))).all()

    @pytest.mark.parametrize("size", [np.inf, 1e300, 4e10, 1e-10, np.int8(127)])
    def test_clean_frames_of_any_strength(self, decode, size):
        bits = received(CODE, 0.0, 10)[0]
        llr = np.where(CODE.encode(bits), np.int8(-128) if size == 127 else -size, size)
        assert (decode(llr) == bits).all()

    def test_contradictions_leave_the_next_frame_alone(self, decode):
        bits, llr = received(CODE, 3.0, 40)
        llr[::2] = np.random.default_rng(5).choice([np.inf, -np.inf, np.nan, 0], llr[::2].shape)
        decoded = decode(llr)
        assert decoded.max() == 1
        assert (decoded[1::2] == bits[1::2]).all()


def test_the_list_takes_int8_at_face_value():
    llr = np.clip(received(CODE, -4.0, 40)[1] * 30, -128, 127).astype(np.int8)
    decode = SCLDecoder(CODE, 8, CRC, adaptive=False).decode
    assert (decode(llr) == decode(llr / 4)).all()


@pytest.mark.parametrize("list_size", [1, 8, 9, 33, 128])
@pytest.mark.parametrize("precision", ["int8", "float32"])
def test_stays_inside_its_memory(monkeypatch, list_size, precision):
    rng, blocks = np.random.default_rng(6), []

    def fenced(size):
        blocks.append(np.full(size + 8192, 0xA5, np.uint8))
        return blocks[-1][4096:-4096]

    monkeypatch.setattr(scl, "workspace", fenced)
    for code in (extended_code(128, [130, 256]), *(random_code(rng, 300, 300) for _ in range(20))):
        SCLDecoder(code, list_size, Crc(0), True, precision).decode(
            rng.standard_normal((2, code.n))
        )
        assert (np.r_[blocks[-1][:4096], blocks[-1][-4096:]] == 0xA5).all()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: SCLDecoder(CODE, 0), "list size must be from 1"),
        (lambda: SCLDecoder(CODE, 2.5), "list size must be a whole number"),
        (lambda: SCLDecoder(CODE, precision="int16"), "precision must be int8"),
        (lambda: SCLDecoder(CODE, crc=32), "crc must be a Crc"),
        (lambda: SCLDecoder(PolarCode(8, [7])), "cannot hold a CRC of 32"),
        (lambda: SCLDecoder(PolarCode(2**18, range(40)), 512), "at most 256"),
        (lambda: SCLDecoder(CODE).decode(np.zeros((1, 259))), r"shape \(frames, 260\)"),
        (lambda: SCLDecoder(CODE).decode(np.zeros((1, 260), complex)), "real numbers"),
    ],
)
def test_refuses_with_the_cause(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
