"""What holds for both NR's LDPC code and LTE's turbo code."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from polarharq.blocks.coding import design_scheme
from polarharq.blocks.coding.code import Decoding
from polarharq.blocks.coding.ldpc.code import NrLdpcCode
from polarharq.blocks.coding.turbo.code import LteTurboCode
from polarharq.flowgraphs.harq_link import HarqLink
from support.links import run
from support.plain_standard_codes import messages, received

each_family = pytest.mark.parametrize("family", [NrLdpcCode, LteTurboCode])
each_precision = pytest.mark.parametrize("precision", ["int8", "exact"])


def errors(code, bits, llr, **settings):
    return int((code.decoder(Decoding(**settings)).decode(llr) != bits).any(axis=1).sum())


def mixed_rounds(code):
    """Frames that fail and frames that stop early, with unlike parts of the buffer sent."""
    bits, k = messages(code.k, 15), code.k
    rounds = [
        (k + k // 4, 1.7, 0),
        (2 * k, -2.3, 0),
        (3 * k, -4.6, 0),
        (2 * k, 0, 2 * k),
        (9, 0, 0),
    ]
    llr = np.concatenate([received(code, bits, *each) for each in rounds])
    order = np.random.default_rng(2).permutation(len(llr))
    return np.tile(bits, (len(rounds), 1))[order], llr[order]


@each_family
@each_precision
@pytest.mark.parametrize("k", [40, 1024])
def test_a_frame_decodes_alone_as_in_any_batch(family, precision, k):
    code = family(k)
    bits, llr = mixed_rounds(code)
    decoder, given = code.decoder(Decoding(precision=precision)), llr.copy()
    together = decoder.decode(llr)
    assert 15 < (together != bits).any(axis=1).sum() < 65
    for size in (1, 7):
        parts = [decoder.decode(llr[i : i + size]) for i in range(0, len(llr), size)]
        assert np.array_equal(np.concatenate(parts), together)
    assert np.array_equal(llr, given)
    assert decoder.decode(llr[:0]).shape == (0, k)
    assert np.array_equal(code.encode(bits)[40:41], code.encode(bits[40:41]))


def test_a_processor_with_other_vectors_decides_the_same(tmp_path):
    cases = [
        (code, Decoding(precision=precision), mixed_rounds(code)[1])
        for code in (NrLdpcCode(1024), LteTurboCode(1024))
        for precision in ("int8", "exact")
    ]
    script = (
        "import pickle, sys\n"
        "cases = pickle.load(sys.stdin.buffer)\n"
        "pickle.dump([c.decoder(d).decode(llr) for c, d, llr in cases], sys.stdout.buffer)"
    )
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(cases),
        env=os.environ | other,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        check=True,
    )
    for (code, decoding, llr), theirs in zip(cases, pickle.loads(done.stdout), strict=True):
        assert np.array_equal(code.decoder(decoding).decode(llr), theirs)


@each_family
@each_precision
@pytest.mark.parametrize("size", [1.0, 8.0, 1e3, 1e300, np.inf])
@pytest.mark.parametrize("adaptive", [True, False])
def test_clean_llrs_of_any_size_decode_with_nan_as_an_erasure(family, precision, size, adaptive):
    code, bits = family(1024), messages(1024, 4)
    llr = size * (1.0 - 2.0 * code.encode(bits))
    llr[:, 5::9] = np.nan
    llr[:2, 2048:] = 0
    assert errors(code, bits, llr, precision=precision, adaptive=adaptive) == 0


@each_family
@each_precision
def test_a_few_sure_but_wrong_bits_are_corrected(family, precision):
    code, bits = family(1024), messages(1024, 32)
    flips = np.random.default_rng(3).random((32, code.n)) < 0.02
    llr = np.log(0.98 / 0.02) * (1.0 - 2.0 * (code.encode(bits) ^ flips))
    assert errors(code, bits, llr, precision=precision) == 0


@each_family
@pytest.mark.parametrize(("e", "esn0_db"), [(3072, -4.5), (1536, 0.0), (1100, 4.2)])
def test_the_fast_decoder_is_within_a_fifth_of_a_db_and_early_stop_costs_nothing(
    family, e, esn0_db
):
    code, bits = family(1024), messages(1024, 400)
    exact = errors(code, bits, received(code, bits, e, esn0_db - 0.2), precision="exact")
    llr = received(code, bits, e, esn0_db)
    fast = errors(code, bits, llr)
    assert 5 < fast < exact
    assert fast <= errors(code, bits, llr, adaptive=False) + 4  # LDPC then saturates differently


@pytest.mark.parametrize(
    ("code", "e", "settings", "ebn0_db", "published"),
    [
        # From Sionna's tutorials. Their LDPC decoder floods, which layers must better.
        (NrLdpcCode(1000), 2000, {"precision": "exact", "iterations": 20}, 1.25, 0.148),
        (LteTurboCode(2048), 6156, {"precision": "exact", "iterations": 8}, 0.3, 0.176),
        # From AFF3CT's references.
        (LteTurboCode(6144), 18444, {"iterations": 6}, 0.5, 0.221),
    ],
)
def test_published_error_rates_are_met(code, e, settings, ebn0_db, published):
    frames = 400
    bits = messages(code.k, frames)
    llr = received(code, bits, e, ebn0_db + 10 * np.log10(code.k / e))
    expected = published * frames
    assert 0 < errors(code, bits, llr, **settings) < expected + 3 * expected**0.5


@each_family
def test_a_code_is_a_value_of_plain_options(family):
    code = family(np.int64(40), rv=(0, np.int64(2)))
    assert code == family(40, rv=[0, 2]) != family(40)
    assert all(family(40, rv=rv) == code for rv in (range(0, 3, 2), np.array([0, 2])))
    assert [type(version) for version in code.options["rv"]] == [int, int]
    assert family(40, **code.options) == pickle.loads(pickle.dumps(code)) == code


@each_family
def test_decoders_that_may_differ_have_different_names(family):
    settings = [{}, {"precision": "exact"}, {"iterations": 1}, {"adaptive": False}]
    names = [family(40).decoder_name(Decoding(**each)) for each in settings]
    assert len(set(names)) == len(settings)
    assert family(40).decoder_name(Decoding(precision="float32", list_size=8)) == names[0]


@each_family
@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda family: family(40, rv=[]), "rv must list redundancy versions"),
        (lambda family: family(40, rv="0,2"), "rv must list redundancy versions"),
        (lambda family: family(40, rv=[0, 4]), "version must be from 0 to 3"),
        (lambda family: family(40, rv=[[0]]), "version must be a whole number"),
        (lambda family: family(40.0), "K must be a whole number"),
        (lambda family: family(40).transmit(messages(40, 1), 0), "E must be from 1"),
        (lambda family: family(40).transmit(messages(40, 1), 9, rv=-1), "from 0 to 3"),
        (lambda family: family(40).encode(messages(41, 1)), "shape"),
        (lambda family: family(40).encode(2 * messages(40, 1)), "only 0 and 1"),
        (lambda family: family(40).decode(np.ones((1, 7))), "shape"),
        (lambda family: family(40).decode(family(40).encode(messages(40, 1))), "negative LLR"),
        (lambda family: family(40).decoder(Decoding(iterations=0)), "iterations must be from 1"),
        (lambda family: family(40).decoder(Decoding(precision="best")), "precision must be"),
    ],
)
def test_bad_input_is_refused(family, use, message):
    with pytest.raises(ValueError, match=message):
        use(family)


@pytest.mark.parametrize(
    ("payload", "first_length", "base_graph"),
    [(292, 320, 2), (293, 320, 1), (1000, 1517, 2), (1000, 1516, 1), (3825, 6000, 1)],
)
def test_the_standard_base_graph_follows_clause_7_2_2(payload, first_length, base_graph):
    request = {"crc": 16, "code": "nr-ldpc", "code_options": {"base_graph": "standard"}}
    scheme = design_scheme(payload + 16, lengths=[first_length, 20_000], **request)
    assert scheme.full_code.base_graph == base_graph


@pytest.mark.parametrize(("rv", "esn0", "lengths"), [([2, 0], 0, [150, 300, 450]), ([2], 3, [450])])
def test_a_design_copes_with_a_first_round_of_parity_bits(rv, esn0, lengths):
    link = {"k": 128, "crc": 16, "code": "nr-ldpc", "rv": rv, "esn0": esn0, "blocks": 1000}
    by_hand = run(HarqLink(lengths=lengths, **link))["throughput"]
    assert run(HarqLink(t=3, q=600, **link))["throughput"] >= by_hand > 0.2
