"""Modulations as values, on plain arrays."""

import base64
import hashlib
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.io import loadmat
from scipy.special import logsumexp

from polarharq.blocks.modem.interleaving import INTERLEAVERS, interleave
from polarharq.blocks.modem.modulation import Modulation, find_modulation, modulation_in
from polarharq.blocks.modem.qam import square_qam
from support.links import bpsk_capacity, linear
from support.modulations import ALL, OnOff, Pam4, Psk8, plain_llrs

pytestmark = pytest.mark.filterwarnings("error")

MATLAB = Path(__file__).resolve().parents[4] / "shared" / "reference" / "3gpp" / "matlab"
each_modulation = pytest.mark.parametrize("modulation", [*map(find_modulation, ALL)], ids=str)


def random_bits(frames, width):
    return np.random.default_rng(1).integers(0, 2, (frames, width), np.uint8)


def own(**attributes):
    return find_modulation(type("Own", (Modulation,), attributes))


@pytest.mark.parametrize("name", ["QPSK", "16QAM", "64QAM", "256QAM", "1024QAM"])
def test_points_and_labels_are_those_of_5g(name):
    if not MATLAB.is_dir():
        pytest.skip("MATLAB's vectors are not in ../shared/reference")
    vector = loadmat(MATLAB / f"nrModulation_testvec_{name}.mat")
    modulation = own(points=square_qam(1024)) if name == "1024QAM" else find_modulation(name)
    np.testing.assert_allclose(modulation.modulate(vector["b"]), vector["mod_data"], atol=1e-6)
    assert np.array_equal(modulation.demodulate(vector["mod_data"], 0.001) < 0, vector["b"])


def test_a_users_points_are_scaled_and_sent_by_label():
    sent = find_modulation(Pam4).modulate([[0, 0, 0, 1, 1, 1, 1]])
    np.testing.assert_allclose(sent, np.array([[-3, -1, 1, 3]]) / np.sqrt(5), rtol=1e-6)


@each_modulation
@pytest.mark.parametrize(("demapper", "join"), [("exact", logsumexp), ("max-log", np.max)])
def test_llrs_are_those_of_a_plain_demapper(modulation, demapper, join):
    rng = np.random.default_rng(2)
    variances, gains = np.geomspace(1e-4, 30, 7), rng.normal(size=(7, 2)) @ [1, 1j]
    sent = modulation.modulate(random_bits(7, 301 * modulation.bits_per_symbol))
    noise = rng.normal(size=(*sent.shape, 2)) @ [1, 1j]
    heard = sent * gains[:, None] + noise * np.sqrt(variances)[:, None]
    llrs = modulation.demodulate(heard, variances, gains, demapper)
    assert llrs.dtype == np.float32
    for ours, *frame in zip(llrs, heard, variances, gains, strict=True):
        plain = plain_llrs(modulation.symbols.astype(complex), *frame, join)
        rounding = 2e-5 + 2e-6 * abs(frame[2]) ** 2 / frame[1]
        allowed = np.where(np.abs(plain) < 59, 1e-5, 0.02) * np.abs(plain) + rounding
        assert (np.abs(ours - plain) <= allowed).all()


@pytest.mark.parametrize(("name", "esn0_db"), [("16qam", 10), ("64qam", 16), ("256qam", 22)])
def test_the_error_rate_of_qam_is_that_of_theory(name, esn0_db):
    modulation, bits = find_modulation(name), random_bits(200, 2003)
    llrs = modulation.simulate(bits, esn0_db, "random", 1, np.arange(200), 0)
    size = 2**modulation.bits_per_symbol
    neighbour = stats.norm.sf(np.sqrt(3 * linear(esn0_db) / (size - 1)))
    expected = 4 * (1 - size**-0.5) * neighbour / modulation.bits_per_symbol
    assert ((llrs < 0) != bits).mean() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("name", "esn0_db", "whole", "by_bit"),
    [
        ("16qam", 5, 1.9732, 1.9316),
        ("16qam", 10, 3.1639, 3.1636),
        ("64qam", 16, 4.9613, 4.9605),
        ("256qam", 22, 6.8658, 6.8648),
    ],
)
def test_capacities_are_those_computed_elsewhere(name, esn0_db, whole, by_bit):
    modulation = find_modulation(name)
    assert modulation.capacity(esn0_db) == pytest.approx(whole, abs=1e-4)
    assert modulation.bicm_capacity(esn0_db) == pytest.approx(by_bit, abs=1e-4)
    assert modulation.gap_db(esn0_db + 1.5, whole) == pytest.approx(1.5, abs=1e-3)


def test_turning_a_constellation_off_its_axes_keeps_its_capacity():
    turned, upright = own(points=square_qam(16) * np.exp(0.4j)), find_modulation("16qam")
    for esn0_db in (-70, -10, 3, 12, 19, 40):
        assert turned.capacity(esn0_db) == pytest.approx(upright.capacity(esn0_db), rel=1e-4)
        assert turned.bicm_capacity(esn0_db) == pytest.approx(
            upright.bicm_capacity(esn0_db), rel=1e-4
        )
    assert upright.capacity(-70) == pytest.approx(linear(-70) / np.log(2), rel=1e-3)


def test_on_off_keying_is_bpsk_at_half_the_energy():
    assert find_modulation(OnOff).capacity(2) == pytest.approx(bpsk_capacity(linear(2) / 2), 1e-4)


@each_modulation
def test_each_level_carries_what_its_equivalent_channel_does(modulation):
    size, esn0_db = modulation.bits_per_symbol, 2.5 * modulation.bits_per_symbol - 3
    bits = random_bits(40, 1000 * size)
    llrs = modulation.simulate(bits, esn0_db, "none", 1, np.arange(40), 0) * (1 - 2.0 * bits)
    carried = 1 - np.logaddexp(0, -llrs).reshape(-1, size).mean(axis=0) / np.log(2)
    levels = [bpsk_capacity(linear(level)) for level in modulation.level_esn0_db(esn0_db)]
    np.testing.assert_allclose(carried, levels, atol=0.012)
    assert sum(levels) == pytest.approx(modulation.bicm_capacity(esn0_db), abs=1e-4)
    per_bit = bpsk_capacity(linear(modulation.per_bit_db(esn0_db)))
    assert per_bit == pytest.approx(np.mean(levels), abs=1e-4)


@each_modulation
def test_per_symbol_db_undoes_per_bit_db_at_any_snr(modulation):
    for esn0_db in (-100.0, -3.0, 0.0, 10.25, 22.0, 100.0):
        assert modulation.per_symbol_db(modulation.per_bit_db(esn0_db)) == esn0_db
        assert np.isfinite(modulation.level_esn0_db(esn0_db)).all()


@pytest.mark.parametrize("spec", ["16qam", Psk8])
def test_the_ergodic_capacity_is_the_mean_over_the_fades(spec):
    modulation = find_modulation(spec)
    for capacity in (modulation.capacity, modulation.bicm_capacity):
        mean, _ = integrate.quad(
            lambda p, c=capacity: np.exp(-p) * c(9 + 10 * np.log10(p)), 0, 30, epsabs=1e-4
        )
        assert capacity(9, "rayleigh") == pytest.approx(mean, abs=1e-3)
    rate = modulation.capacity(9, "rayleigh")
    assert modulation.gap_db(11, rate, "rayleigh") == pytest.approx(2)
    assert modulation.gap_db(11, modulation.bits_per_symbol) is None


def test_only_independent_bpsk_channels_of_equal_strength_are_binary():
    binary = [str(m) for m in map(find_modulation, ALL) if m.is_binary]
    assert binary == ["bpsk", "complex-bpsk", "qpsk"]
    assert own(points=[1, 1j, -1j, -1]).is_binary
    assert not own(points=[1, 1j, -1, -1j]).is_binary
    assert not own(points=[2 + 1j, 2 - 1j, -2 + 1j, -2 - 1j]).is_binary


@each_modulation
@pytest.mark.parametrize("interleaver", INTERLEAVERS)
def test_rounds_of_any_length_come_back(modulation, interleaver):
    for width in (*range(20), 127, 1024, 1301):
        bits = random_bits(3, width)
        llrs = modulation.simulate(bits, 60, interleaver, 0, [5, 2**62, 7], [0, 3, 1])
        assert np.array_equal(llrs < 0, bits)


def test_rows_is_the_bit_interleaver_of_5g():
    bits, axes = random_bits(1, 24), ((0, 2), (1, 3))
    labels = interleave(bits, "rows", axes, 0, 0) ^ interleave(0 * bits, "rows", axes, 0, 0)
    assert labels[0].tolist() == [bits[0, i * 6 + j] for j in range(6) for i in range(4)]


@pytest.mark.parametrize(
    ("interleaver", "digest"),
    [
        ("random", "162dbdc53156"),
        ("rows", "f3b5573f75a5"),
        ("polar", "d2fda00c09d2"),
        ("none", "46c446dbf2d6"),
    ],
)
def test_interleavers_and_scrambler_stay_as_recordings_need_them(interleaver, digest):
    labels = b"".join(
        interleave(np.tri(width, dtype=np.uint8)[::97].copy(), interleaver, axes, 5, 2).tobytes()
        for width in (22, 1303)
        for axes in (((0, 2), (1, 3)), ((0, 1, 2),))
    )
    assert hashlib.sha256(labels).hexdigest()[:12] == digest


def test_zeros_are_sent_as_all_the_points_and_anew_in_each_block_and_round():
    sent = find_modulation("64qam").transmit(np.zeros((3, 60000)), "rows", [0, 1, 0], [0, 0, 1])
    assert np.mean(np.abs(sent) ** 2, axis=1) == pytest.approx(1, abs=0.02)
    assert np.mean(sent[0] == sent[1:]) == pytest.approx(1 / 64, rel=0.2)


def test_a_modulation_in_a_file_is_a_value_that_travels_without_the_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "from polarharq.blocks.modem.modulation import Modulation\n"
        "class Mine(Modulation):\n    points = [1, 2j, -3, -4j]\n"
    )
    mine = find_modulation(f"{path}:Mine")
    assert mine == find_modulation(path) != find_modulation("qpsk")
    assert b"polarharq_user" not in pickle.dumps(mine)
    for copy in (pickle.loads(pickle.dumps(mine)), modulation_in(mine.describe())):
        assert (copy, hash(copy), copy.title) == (mine, hash(mine), "Mine")
        assert np.array_equal(copy.symbols, mine.symbols)
    assert modulation_in({"modulation": f"{path}:Mine"}) is None


def test_a_subclass_of_ours_is_a_modulation_of_its_own():
    natural = type("Natural", (type(find_modulation("16qam")),), {"labels": range(15, -1, -1)})
    assert modulation_in(natural().describe()).symbols[0] == find_modulation("16qam").symbols[15]


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({}, "no points"),
        ({"points": [1, 2, 3]}, "2, 4, 8"),
        ({"points": [[1, 0], [0, 1]]}, "flat list"),
        ({"points": range(2048)}, "up to 1024"),
        ({"points": ["a", "b"]}, "numbers"),
        ({"points": [1, np.nan]}, "finite"),
        ({"points": [0, 0]}, "not all 0"),
        ({"points": [1, 1, 2, 3]}, "apart"),
        *(({"points": [1, -1], "labels": x}, "each of 0 to 1") for x in ([0], [1, 1], "xy", 3)),
        ({"points": [1, -1], "name": "qpsk"}, "taken"),
        ({"points": [1, -1], "name": "\x1b[2J"}, "letters"),
    ],
)
def test_a_wrong_modulation_is_refused_with_its_cause(attributes, cause):
    with pytest.raises(ValueError, match=f"the modulation Own: .*{cause}"):
        own(**attributes)


@pytest.mark.parametrize(("spec", "cause"), [("16qm", "16qam"), (int, "subclass"), (4, "subclass")])
def test_what_is_no_modulation_is_refused(spec, cause):
    with pytest.raises(ValueError, match=cause):
        find_modulation(spec)


def text_of(*points):
    return "1:" + base64.b64encode(np.array(points, "<c8").tobytes()).decode()


@pytest.mark.parametrize(
    "text",
    [
        *("", "2:AAAA", "1:", "1:é", "1:AAAA", "1:" + "A" * 20000),
        *(text_of(1, 1), text_of(2, -2), text_of(1, np.inf), text_of(1, -1, 1j)),
    ],
    ids=range(10),
)
def test_unusable_points_in_a_message_are_refused(text):
    with pytest.raises(ValueError, match="its constellation is unusable"):
        modulation_in({"modulation": "Own", "constellation": text})
