import numpy as np
import pytest

from polarharq.blocks import (
    AwgnChannel,
    BadBatch,
    Batch,
    BpskDemodulator,
    BpskModulator,
    FadingChannel,
    Harness,
    Modulator,
    QpskDemodulator,
    QpskModulator,
    TraceChannel,
    find_modulation,
)
from polarharq.blocks.modem.demodulator import ESTIMATE, WANTS_ESTIMATE, Demodulator
from support.links import bpsk_ber, linear

pytestmark = pytest.mark.filterwarnings("error")

MODEMS = {
    "bpsk": (BpskModulator, 1),
    "complex-bpsk": (lambda: BpskModulator(complex=True), 1),
    "qpsk": (QpskModulator, 2),
}
each_modem = pytest.mark.parametrize("modem", MODEMS)


def random_bits(frames, width):
    return np.random.default_rng(1).integers(0, 2, (frames, width), np.uint8)


def through(batch, *blocks):
    for block in blocks:
        batch = Harness(block).process(batch)
    return batch


def signed(llrs, bits):
    return llrs.data.astype(float) * (1 - 2.0 * bits)


def test_qpsk_is_gray_with_unit_energy_and_pads_an_odd_frame():
    sent = through(Batch([[0, 0, 0, 1, 1, 1, 1, 0, 1]]), QpskModulator())
    assert sent.data.dtype == np.complex64
    expected = np.array([[1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j, -1 + 1j]]) / np.sqrt(2)
    np.testing.assert_allclose(sent.data, expected, rtol=1e-6)


@each_modem
@pytest.mark.parametrize("estimate", [False, True])
def test_error_rate_and_llrs_on_awgn_are_those_of_theory(modem, estimate):
    modulator, bits_per_symbol = MODEMS[modem]
    bits, esn0 = random_bits(200, 2001), linear(2) / bits_per_symbol
    blocks = modulator(), AwgnChannel(esn0_db=2), Demodulator(estimate=estimate)
    llrs = signed(through(Batch(bits), *blocks), bits)
    assert (llrs < 0).mean() == pytest.approx(bpsk_ber(esn0), rel=0.03)
    assert llrs.mean() == pytest.approx(4 * esn0, rel=0.01)
    assert llrs.var() == pytest.approx(8 * esn0, rel=0.03)


@each_modem
def test_error_rate_on_rayleigh_fading_is_that_of_theory(modem):
    modulator, bits_per_symbol = MODEMS[modem]
    bits, esn0 = random_bits(100_000, 5), linear(6) / bits_per_symbol
    llrs = signed(through(Batch(bits), modulator(), FadingChannel(esn0_db=6), Demodulator()), bits)
    assert (llrs < 0).mean() == pytest.approx((1 - np.sqrt(esn0 / (1 + esn0))) / 2, rel=0.03)
    assert llrs.mean() == pytest.approx(4 * esn0, rel=0.02)
    assert np.tanh(llrs / 2).mean() == pytest.approx((np.tanh(llrs / 2) ** 2).mean(), abs=0.003)


@pytest.mark.parametrize("estimate", [False, True])
def test_rounds_of_different_snr_add_up_as_maximal_ratio_combining(estimate):
    bits = random_bits(200, 2000)
    channel = Harness(TraceChannel(trace=[-6, 2], blocks=200, lag=200, steps=True))
    demodulator = Harness(Demodulator(estimate=estimate))
    total = 0
    for number in (0, 1):
        sent = through(Batch(bits, round=number), BpskModulator())
        total += signed(demodulator.process(channel.process(sent)), bits)
    assert (total < 0).mean() == pytest.approx(bpsk_ber(linear(-6) + linear(2)), rel=0.03)


@pytest.mark.parametrize("esn0_db", [-10, -3, 0, 5, 20, 60])
@pytest.mark.parametrize("channel", [AwgnChannel, FadingChannel])
@each_modem
def test_the_estimate_is_unbiased(modem, channel, esn0_db):
    demodulator = Demodulator(estimate=True)
    sent = through(Batch(random_bits(50, 2000)), MODEMS[modem][0]())
    through(sent, channel(esn0_db=esn0_db), demodulator)
    assert demodulator.report()["estimated_esn0_db"] == pytest.approx(esn0_db, abs=0.1)


def estimates_of_a_short_round(width, first_db, second_db, parts=1):
    demodulator, estimates = Harness(Demodulator()), []
    for number, (n, esn0_db) in enumerate([(1000, first_db), (width, second_db)]):
        sent = Batch(random_bits(500, n), round=number, meta={WANTS_ESTIMATE: True})
        heard = through(sent, BpskModulator(), AwgnChannel(esn0_db=esn0_db))
        rows = np.array_split(np.arange(500), parts)
        estimates = [demodulator.process(heard.take(part)).columns[ESTIMATE] for part in rows]
    return np.concatenate(estimates)


@pytest.mark.parametrize("width", [1, 2, 5, 30])
def test_a_round_of_few_samples_is_estimated_well(width):
    errors = estimates_of_a_short_round(width, 3, 3) - 3
    assert errors.std() < 0.7
    assert np.abs(errors).max() < 2.5


def test_a_short_round_in_much_more_noise_is_not_trusted():
    assert np.median(estimates_of_a_short_round(30, 10, -10)) < -5


def test_estimates_do_not_depend_on_the_batch():
    whole, single = (estimates_of_a_short_round(5, 0, 1, parts) for parts in (1, 500))
    np.testing.assert_array_equal(whole, single)


def test_the_parameter_goes_before_the_column_and_the_column_before_the_meta():
    told = Batch([[0.5]], meta={"esn0_db": 10})
    with_column = told.replace(columns={"esn0_db": np.array([20.0]), "gain": np.array([-3])})
    assert through(told, Demodulator()).data.item() == pytest.approx(20)
    assert through(with_column, Demodulator()).data.item() == pytest.approx(-600)
    assert through(with_column, Demodulator(esn0_db=0)).data.item() == pytest.approx(-6)


@each_modem
@pytest.mark.parametrize("esn0_db", [None, -100, 100])
@pytest.mark.parametrize("gain", [None, 0.0, 1e9])
def test_any_samples_give_finite_llrs(modem, esn0_db, gain):
    extremes = [np.nan, np.inf, -np.inf, 3e38, -3e38, 0, 1e-45, 1]
    rows = np.array([extremes, *([value] * 8 for value in extremes)], np.float32)
    columns = {} if gain is None else {"gain": np.full(len(rows), gain)}
    meta = {"modulation": modem, "esn0_db": esn0_db, "channel": "awgn", WANTS_ESTIMATE: True}
    batch = Batch(rows if modem == "bpsk" else rows.view(np.complex64), columns=columns, meta=meta)
    for part in (batch, batch.take(np.s_[:0]), batch.replace(batch.data[:, :0])):
        llrs = through(part, Demodulator())
        assert np.isfinite(llrs.data).all()
        assert np.isfinite(llrs.columns[ESTIMATE]).all()


@each_modem
def test_noiseless_samples_with_a_nan_among_them_are_sure(modem):
    bits = random_bits(3, 101)
    sent = through(Batch(bits), MODEMS[modem][0]())
    sent.data[:, 0] *= np.nan
    llrs = signed(through(sent, Demodulator()), bits)
    assert (llrs[:, 0] == 0).all()
    assert llrs[:, 2:].min() > 1e6


@pytest.mark.parametrize(
    ("meta", "columns"),
    [
        *(({"esn0_db": bad}, {}) for bad in (np.nan, 1e308, 10**400, "3", True, [1])),
        *(({"modulation": bad}, {}) for bad in ("17qam", [], 2, "qpsk")),
        *(({}, {"esn0_db": bad}) for bad in ([np.nan], [101], [[1.0, 1.0]], [1j], [True])),
        *(({}, {"gain": bad}) for bad in ([np.inf], [1e300], [[1.0, 1.0]], [[np.nan]], [1j])),
    ],
)
def test_unusable_side_information_is_refused(meta, columns):
    batch = Batch([[1.0]], meta=meta, columns={k: np.array(v) for k, v in columns.items()})
    with pytest.raises(BadBatch, match=r"esn0_db|modulation|gain|QPSK"):
        through(batch, Demodulator())


@pytest.mark.parametrize("name", ["bpsk", "complex-bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("shapes", [((4, 9), (4, 9)), ((4,), (1, 9)), ((1, 9), ()), ((4, 9), (4,))])
def test_each_symbol_may_have_its_own_gain_and_noise(name, shapes):
    modulation, random = find_modulation(name), np.random.default_rng(0)
    axes = [1, 0 if name == "bpsk" else 1j]
    samples, gain = (random.normal(size=(*shape, 2)) @ axes for shape in ((4, 9), shapes[0]))
    variance = random.uniform(0.2, 2, shapes[1])
    llrs = modulation.demodulate(samples, variance, gain).reshape(4, 9, -1)
    gain, variance = (x if np.ndim(x) == 2 else np.reshape(x, (-1, 1)) for x in (gain, variance))
    errors = samples[..., None] - gain[..., None] * modulation.symbols
    likelihood = np.exp(-(abs(errors) ** 2) / (2 * variance[..., None]))
    for bit in range(modulation.bits_per_symbol):
        ones = np.arange(modulation.symbols.size) >> (modulation.bits_per_symbol - 1 - bit) & 1
        expected = np.log((likelihood @ (1 - ones)) / (likelihood @ ones))
        np.testing.assert_allclose(llrs[..., bit], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "esn0_db"), [("bpsk", 0), ("qpsk", 3), ("qpsk", 20), ("16qam", 12)]
)
def test_the_noise_is_estimated_under_a_gain_for_each_symbol(name, esn0_db):
    channel = FadingChannel(model="tdl-c", options="delay_spread=1e-6", esn0_db=esn0_db)
    demodulator = Demodulator(estimate=True)
    through(Batch(random_bits(100, 2000)), Modulator(modulation=name), channel, demodulator)
    assert demodulator.report()["estimated_esn0_db"] == pytest.approx(esn0_db, abs=0.7)


def test_a_demodulator_for_one_modulation_refuses_another_and_needs_no_meta():
    sent = through(Batch([[0, 1]]), QpskModulator())
    with pytest.raises(BadBatch, match="is for bpsk"):
        through(sent, BpskDemodulator())
    with pytest.raises(BadBatch, match="padding"):
        through(sent.replace(meta={"padding": 2}), QpskDemodulator())
    assert np.sign(through(Batch(sent.data), QpskDemodulator()).data).tolist() == [[1, -1]]
