"""The modem's blocks and the channels' reports, with any modulation."""

import numpy as np
import pytest

from polarharq.blocks import AwgnChannel, BadBatch, Batch, Demodulator, FadingChannel, Harness
from polarharq.blocks.modem.channel_log import merged
from polarharq.blocks.modem.demodulator import ESTIMATE, SYMBOL_ESTIMATE
from polarharq.blocks.modem.modulation import Modulation, find_modulation, modulation_in
from polarharq.blocks.modem.modulator import BpskModulator, Modulator, QpskModulator
from polarharq.blocks.modem.qam import square_qam
from support.modulations import ALL, Psk8

pytestmark = pytest.mark.filterwarnings("error")

each_modulation = pytest.mark.parametrize("modulation", [*map(find_modulation, ALL)], ids=str)


def bits_of(frames, width, **meta):
    return Batch(np.random.default_rng(1).integers(0, 2, (frames, width), np.uint8), meta=meta)


def through(batch, *blocks):
    for block in blocks:
        batch = Harness(block).process(batch)
    return batch


def seen_after(batch, *blocks):
    demodulator = Demodulator()
    through(batch, *blocks, demodulator)
    return demodulator.report()["seen"]


@each_modulation
def test_the_blocks_give_what_a_design_simulates_however_frames_are_batched(modulation):
    bits = bits_of(40, 203, interleaver="polar")
    bits = Batch(bits.data, round=np.arange(40) % 3, meta=bits.meta)
    expected = modulation.simulate(bits.data, 7, "polar", 9, bits.block, bits.round)
    for rows in (np.s_[:], np.s_[17:18], np.s_[:0]):
        blocks = Modulator(modulation=modulation), AwgnChannel(esn0_db=7, seed=9), Demodulator()
        assert np.array_equal(through(bits.take(rows), *blocks).data, expected[rows])


@pytest.mark.parametrize(
    ("name", "released", "meta"),
    [
        ("bpsk", BpskModulator(), {}),
        ("complex-bpsk", BpskModulator(complex=True), {"modulation": "complex-bpsk"}),
        ("qpsk", QpskModulator(), {"modulation": "qpsk", "padding": 1}),
    ],
)
def test_the_released_modulations_keep_their_form(name, released, meta):
    ours, theirs = (through(bits_of(2, 5), each) for each in (Modulator(modulation=name), released))
    assert (ours.data.dtype, ours.data.tolist()) == (theirs.data.dtype, theirs.data.tolist())
    assert ours.meta == theirs.meta == meta
    assert released.report() == {"modulation": name}


def test_the_largest_constellation_fits_into_a_message():
    class Large(Modulation):
        points = square_qam(1024)

    bits = bits_of(2, 95)
    llrs = through(bits, Modulator(modulation=Large), AwgnChannel(esn0_db=50), Demodulator())
    assert np.array_equal(llrs.data < 0, bits.data)


@pytest.mark.parametrize("spec", ["16qam", "256qam", Psk8])
def test_llrs_after_fading_carry_the_ergodic_capacity(spec):
    modulation, bits, demodulator = find_modulation(spec), bits_of(8000, 24), Demodulator()
    llrs = through(bits, Modulator(modulation=spec), FadingChannel(esn0_db=12), demodulator)
    share = 1 - np.logaddexp(0, -llrs.data * (1 - 2.0 * bits.data)).mean() / np.log(2)
    seen = demodulator.report()["seen"]
    assert (seen["channel"], modulation_in(seen), seen["energy"]) == ("rayleigh", modulation, 1)
    assert share * modulation.bits_per_symbol == pytest.approx(seen["bicm_capacity"], rel=0.01)
    assert seen["capacity"] == pytest.approx(modulation.capacity(12, "rayleigh"), rel=0.015)


def test_max_log_is_chosen_by_a_parameter():
    heard = through(bits_of(2, 64), Modulator(modulation="16qam"), AwgnChannel())
    exact, rough = (through(heard, Demodulator(demapper=d)).data for d in ("exact", "max-log"))
    assert 0.05 < np.abs(exact - rough).max() < np.log(2)


@each_modulation
def test_the_estimate_holds_from_low_to_high_snr_and_includes_the_gain(modulation):
    sent = through(bits_of(100, 1300, wants_estimate=True), Modulator(modulation=modulation))
    gain = np.full(100, -0.5 if modulation.name == "bpsk" else 0.5j)
    faded = sent.replace(sent.data * gain[:, None], columns={"gain": gain})
    for esn0_db in (-3, 5, 14, 25):
        columns = through(faded, AwgnChannel(esn0_db=esn0_db + 6.02), Demodulator()).columns
        assert columns[SYMBOL_ESTIMATE].mean() == pytest.approx(esn0_db, abs=0.7)
        assert (ESTIMATE in columns) == modulation.is_binary


@pytest.mark.parametrize("spec", ["64qam", Psk8])
@pytest.mark.parametrize("esn0_db", [None, -100, 100])
@pytest.mark.parametrize("gain", [None, 0.0, 1e9])
def test_any_samples_give_finite_llrs(spec, esn0_db, gain):
    extremes = [np.nan, np.inf, -np.inf, 3e38, -3e38, 0, 1e-45, 1]
    rows = np.array([extremes, *([value] * 8 for value in extremes)], np.float32)
    columns = {} if gain is None else {"gain": np.full(len(rows), gain)}
    meta = {"esn0_db": esn0_db, "wants_estimate": True, **find_modulation(spec).meta(6)}
    batch = Batch(rows.view(np.complex64), columns=columns, meta=meta)
    for part in (batch, batch.take(np.s_[:0]), batch.replace(batch.data[:, :0])):
        llrs = through(part, Demodulator())
        assert (np.abs(llrs.data) <= 1e30).all()
        assert not llrs.data[1:2].any()
        assert np.isfinite(llrs.columns[SYMBOL_ESTIMATE]).all()


@pytest.mark.parametrize(
    "wrong",
    [
        *({"interleaver": value} for value in ("spiral", 1, [])),
        *({"padding": value} for value in (-1, 3, "0")),
        *({"constellation": value} for value in ("1:AAAA", None, 7)),
        *({"capacity": value} for value in (-1, "2", 1e9)),
        {"energy": -1},
    ],
    ids=str,
)
def test_unusable_meta_is_refused(wrong):
    sent = through(bits_of(1, 9), Modulator(modulation=Psk8))
    with pytest.raises(BadBatch, match=f"{next(iter(wrong))}|without points"):
        Harness(Demodulator()).block.process(sent.replace(meta=sent.meta | wrong))


def test_each_batch_gets_the_modulation_that_it_wants():
    blocks = Modulator(others=["64qam", Psk8]), AwgnChannel(esn0_db=30), Demodulator()
    modulator, channel, demodulator = map(Harness, blocks)
    for name, symbols in (("64qam", 17), ("bpsk", 100), ("Psk8", 34)):
        sent = modulator.process(bits := bits_of(2, 100, wants_modulation=name, padding=1))
        assert sent.width == symbols
        assert np.array_equal(demodulator.process(channel.process(sent)).data < 0, bits.data)
    seen = blocks[2].report()["seen"]
    assert (seen["channel"], seen["modulation"]) == ("awgn", None)
    assert seen["capacity"] == pytest.approx((6 + 1 + 3) / 3, rel=1e-3)
    with pytest.raises(BadBatch, match="not one of bpsk, 64qam, Psk8"):
        modulator.process(bits_of(1, 1, wants_modulation="qpsk"))


@pytest.mark.parametrize(
    ("points", "meta", "energy"),
    [
        (np.array([-3, -1, 1, 3]) / np.sqrt(5), {}, 1),
        (square_qam(16), {}, 10),
        (np.array([2.0, -2.0]), {}, 4),
        (square_qam(16) / np.sqrt(10), {"modulation": "mine"}, 1),
        (square_qam(16) / np.sqrt(10), {"modulation": [], "constellation": "?"}, 1),
        (square_qam(16) / np.sqrt(10), {"modulation": "mine", "constellation": "?"}, 1),
        (square_qam(16) / np.sqrt(40), {"modulation": "16qam"}, 0.25),
    ],
)
def test_samples_that_are_not_the_named_points_have_an_energy_but_no_capacity(points, meta, energy):
    sent = Batch(np.random.default_rng(1).choice(points, (50, 1000)), meta=meta)
    first, second = AwgnChannel(esn0_db=8), AwgnChannel(esn0_db=8)
    through(sent, first, second)
    for seen in (first.report()["seen"], second.report()["seen"]):
        assert seen["energy"] == pytest.approx(energy, rel=0.02)
        assert [seen[key] for key in ("modulation", "capacity", "bicm_capacity")] == [None] * 3


def test_the_demodulator_learns_of_a_gain_before_the_channel():
    sent = through(bits_of(4, 100), Modulator())
    assert seen_after(sent, AwgnChannel(), AwgnChannel())["modulation"] == "bpsk"
    seen = seen_after(sent.replace(sent.data * 3), AwgnChannel())
    assert (seen["energy"], seen["capacity"]) == (9, None)


def test_a_channel_may_state_its_capacity_which_holds_until_another_channel():
    sent = through(bits_of(4, 100), Modulator(), AwgnChannel())
    stated = [sent.replace(meta={**sent.meta, "capacity": bits}) for bits in (0.2, 0.4)]
    seen = merged(*map(seen_after, stated))
    assert (seen["channel"], seen["bicm_capacity"]) == (None, None)
    assert seen["capacity"] == pytest.approx(0.3)
    assert seen_after(stated[0], AwgnChannel())["capacity"] is None


def test_reports_merge_with_a_users_points_and_with_those_of_a_released_checkpoint():
    seen = seen_after(bits_of(4, 99), Modulator(modulation=Psk8), AwgnChannel())
    assert merged(seen, seen) == seen | {"symbols": 264, "first_frames": 8}
    seen = seen_after(bits_of(4, 99), Modulator(), AwgnChannel())
    old = {key: value for key, value in seen.items() if key not in ("first_frames", "energy")}
    both = merged(old, seen)
    assert [both[key] for key in ("channel", "energy", "symbols")] == ["awgn", 1, 792]
