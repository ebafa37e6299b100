import dataclasses
import pickle

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarharq.blocks.coding import Crc, SCDecoder, Scheme, SCLDecoder, capacity, design_scheme
from polarharq.blocks.coding.design.rate_compatible import rate_compatible
from polarharq.blocks.support.limits import MAX_K, MAX_LENGTH, MAX_ROUNDS, MAX_SCHEME_BYTES
from support import plain_design

REQUESTS = {
    "rcp": {"lengths": [50, 55, 70, 200]},
    "rcp with repeats in round 0": {"lengths": [50, 55, 70], "m": 44},
    "plain": {"lengths": [64]},
    "chase": {"lengths": [50, 100, 150], "harq": "chase"},
    "chase with repeats": {"lengths": [50, 100], "m": 44, "harq": "chase"},
    "ir": {"lengths": [30, 31, 45, 64, 65, 130, 200], "harq": "ir"},
}


def small_scheme(name):
    return design_scheme(28, crc=16, **REQUESTS[name])


@pytest.fixture(params=REQUESTS)
def scheme(request):
    return small_scheme(request.param)


def random_bits(scheme, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, scheme.k), np.uint8)


def test_the_rounds_so_far_add_up_to_a_frame_of_that_rounds_code(scheme):
    bits = random_bits(scheme, 9)
    mother = scheme.mother(bits)
    soft = np.zeros((9, scheme.soft_length))
    for round, length in enumerate(scheme.lengths):
        soft[:, slice(*scheme.span(round))] += 1.0 - 2.0 * scheme.select(mother, bits, round)
        assert np.abs(soft).sum() == 9 * length
        seen = soft[:, slice(*scheme.view(round))]
        assert np.abs(seen).sum() == 9 * length
        expected = 1 - 2 * plain_design.frame(scheme.code(round), bits)
        assert np.array_equal(np.sign(seen), expected * (seen != 0))


def test_select_takes_no_frames_and_refuses_wrong_shapes(scheme):
    bits = random_bits(scheme, 0)
    mother = scheme.mother(bits)
    widths = [scheme.select(mother, bits, round).shape[1] for round in range(scheme.rounds)]
    assert tuple(np.cumsum(widths)) == scheme.lengths
    with pytest.raises(ValueError, match="shape"):
        scheme.select(mother, bits[:, 1:], 0)
    for round in -1, scheme.rounds:
        with pytest.raises(ValueError, match="rounds 0 to"):
            scheme.select(mother, bits, round)


def test_rounds_with_one_view_share_one_code():
    rcp, chase = small_scheme("rcp"), small_scheme("chase")
    assert rcp.code(0) is rcp.code(0)
    assert rcp.code(1) is rcp.code(3)
    assert (rcp.code(0).n, rcp.code(1).n) == (50, 200)
    assert chase.code(0) is chase.code(2)


def test_a_useless_bound_predicts_nothing(scheme):
    assert scheme.predicted_bler(-30) == [1.0] * scheme.rounds
    assert scheme.predicted_throughput(-30) is None
    assert scheme.predicted_throughput(float("inf")) is None


def simulated_throughput(scheme, esn0_db, frames, list_size=1):
    """With ideal acknowledgement."""
    rng, variance = np.random.default_rng(2), 0.5 / 10 ** (esn0_db / 10)
    crc = Crc(scheme.crc)
    bits = crc.append(random_bits(scheme, frames)[:, : scheme.payload_bits])
    soft, symbols = np.zeros((frames, scheme.soft_length), np.float32), 0
    for round in range(scheme.rounds):
        sent = scheme.select(scheme.mother(bits), bits, round)
        noise = np.sqrt(variance) * rng.standard_normal(sent.shape, np.float32)
        soft[:, slice(*scheme.span(round))] += (1.0 - 2.0 * sent + noise) * 2 / variance
        symbols += sent.size
        code = scheme.code(round)
        decoder = SCDecoder(code) if list_size == 1 else SCLDecoder(code, list_size, crc)
        decided = decoder.decode(soft[:, slice(*scheme.view(round))])
        failed = (decided != bits).any(axis=1)
        bits, soft = bits[failed], soft[failed]
    return scheme.k * (frames - len(bits)) / symbols


@pytest.fixture(scope="module")
def wide_ir():
    return design_scheme(harq="ir", lengths=np.geomspace(1150, 4096, 12).round().astype(int))


@pytest.mark.parametrize("esn0_db", range(-3, 4))
def test_ir_with_a_list_of_8_keeps_near_capacity(wide_ir, esn0_db):
    assert simulated_throughput(wide_ir, esn0_db, 128, list_size=8) > 0.78 * capacity(esn0_db)


@pytest.mark.parametrize(("esn0_db", "throughput"), [(3, 0.81), (0, 0.565), (-3, 0.348)])
def test_one_ir_schedule_serves_every_channel(wide_ir, esn0_db, throughput):
    measured = simulated_throughput(wide_ir, esn0_db, 1000)
    assert measured > 0.985 * throughput
    assert wide_ir.predicted_throughput(esn0_db) == pytest.approx(measured, rel=0.06)


@pytest.mark.parametrize(
    ("harq", "lengths"), [("rcp", [1675, 1723, 1813, 1940, 2178, 2614]), ("chase", [1750, 3500])]
)
def test_the_prediction_is_near_the_simulation(harq, lengths):
    scheme = design_scheme(harq=harq, lengths=lengths)
    measured = simulated_throughput(scheme, 0, 2000)
    assert scheme.predicted_throughput(0) == pytest.approx(measured, rel=0.02)


def test_a_scheme_crosses_the_wire_unchanged(scheme):
    for sent in scheme, dataclasses.replace(scheme, list_size=8, simulated_throughput=0.5):
        received = Scheme.from_wire(memoryview(sent.to_wire()))
        assert received == sent == pickle.loads(pickle.dumps(sent))
        assert hash(received) == hash(sent)
        assert received is Scheme.from_wire(sent.to_wire())


def test_the_largest_scheme_crosses_the_wire():
    lengths = range(MAX_LENGTH - MAX_ROUNDS + 1, MAX_LENGTH + 1)
    scheme = design_scheme(MAX_K, lengths=lengths, m=MAX_K)
    assert Scheme.from_wire(scheme.to_wire()) == scheme


def test_version_1_of_the_wire_format():
    fields = {
        "version": 1,
        "harq": "rcp",
        "m": 6,
        "lengths": [6, 12],
        "crc": 0,
        "design_esn0_db": 0.0,
        "list_size": 1,
        "simulated_throughput": None,
        "bit_leaves": np.array([3, 5, 6, 7], "<u4").tobytes(),
        "repeats": np.array([3, 5, 3, 6, 5, 3], "<u4").tobytes(),
        "copies": b"",
    }
    scheme = design_scheme(4, crc=0, lengths=[6, 12])
    assert msgpack.unpackb(scheme.to_wire()) == fields
    assert Scheme.from_wire(msgpack.packb(fields)) == scheme


def rewired(name, **changes):
    return msgpack.packb(msgpack.unpackb(small_scheme(name).to_wire()) | changes)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (lambda: "text", "is bytes"),
        (lambda: b"", "malformed"),
        (lambda: b"\x01", "is a map"),
        (lambda: b"\x91" * 100_000, "malformed"),
        (lambda: b"\xdd\xff\xff\xff\xff", "malformed"),
        (lambda: msgpack.packb([[[]] * 200] * 200), "too many lists"),
        (lambda: bytes(MAX_SCHEME_BYTES + 1), "at most"),
        (lambda: rewired("rcp") + b"\0", "malformed"),
        (lambda: rewired("rcp", version=4), "version 1 to 3, not 4"),
        (lambda: rewired("rcp", extra=1), "keys"),
        (lambda: rewired("rcp", m=2**60), "m must be"),
        (lambda: rewired("rcp", repeats=b"abc"), "whole rows"),
        (lambda: rewired("rcp", repeats=b"\xff" * 600), "outside"),
        (lambda: rewired("rcp", lengths=[50, 201]), "need a code of 201"),
        (lambda: rewired("rcp", lengths=[49, 200]), "at most the first length"),
        (lambda: rewired("rcp", harq="ir"), "no repeats"),
        (lambda: rewired("ir", harq="rcp"), "only an ir scheme"),
        (lambda: rewired("ir", copies=b""), "none of the last 30 leaves"),
    ],
)
def test_a_malformed_scheme_is_refused_by_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        Scheme.from_wire(data())


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.integers(0, 300)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=16),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.sampled_from(["rcp", "chase", "ir"]), st.data())
def test_a_damaged_scheme_is_refused_or_works(name, data):
    wire = bytearray(rewired(name))
    if data.draw(st.booleans()):
        wire[data.draw(st.integers(0, len(wire) - 1))] = data.draw(st.integers(0, 255))
    else:
        key = data.draw(st.sampled_from(list(msgpack.unpackb(wire))))
        wire = rewired(name, **{key: data.draw(VALUES)})
    try:
        scheme = Scheme.from_wire(wire)
    except ValueError:
        return
    bits = random_bits(scheme, 1)
    for round in range(scheme.rounds):
        start, stop = scheme.span(round)
        assert scheme.select(scheme.mother(bits), bits, round).shape == (1, stop - start)
        assert scheme.code(round).n == len(range(*scheme.view(round)))


@pytest.mark.parametrize("code", ["polar", "nr-ldpc"])
def test_a_rate_compatible_scheme_decodes_after_any_length(code):
    fixed = design_scheme(64, crc=16, code=code, harq="ir", lengths=[100, 200])
    scheme = rate_compatible(fixed, 80, 400, 3, 8, 130)
    assert scheme.lengths == (80, 179, 400)
    bits = scheme.check.append(np.eye(4, 48, dtype=np.uint8))
    step, mother = -1 if scheme.kind.sends_backwards else 1, scheme.mother(bits)
    sent = np.hstack([scheme.select(mother, bits, r)[:, ::step] for r in range(3)])
    places = np.hstack([np.arange(scheme.soft_length)[scheme.places(r)][::step] for r in range(3)])
    for length in (120, 179, 250):
        soft = np.zeros((4, scheme.soft_length), np.float32)
        soft[:, places[:length]] = 4.0 - 8.0 * sent[:, :length]
        view, shorter = scheme.kind.decoded_after(length)
        assert (shorter.decode(soft[:, slice(*view)]) == bits).all()
    chase = design_scheme(64, code=code, harq="chase", lengths=[100, 200])
    assert rate_compatible(chase, 80, 400, 3, 8, 130) is chase
