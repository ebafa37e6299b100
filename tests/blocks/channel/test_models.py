"""The channel models against theory, and the plain-array channel against the link's blocks."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

from polarharq.blocks import Batch, Demodulator, FadingChannel, Harness, Modulator, find_modulation
from polarharq.blocks.channel import tdl
from polarharq.blocks.channel.coding_channel import CodingChannel
from polarharq.blocks.channel.model import ChannelModel, ChannelUses, find_channel_model
from polarharq.blocks.coding import design_scheme
from support.links import bpsk_capacity, linear, rayleigh_capacity

pytestmark = pytest.mark.filterwarnings("error")
PROFILES = json.loads(Path(tdl.__file__).with_suffix(".json").read_text())
BPSK = find_modulation("bpsk")


class Jammed(ChannelModel):
    """Rayleigh fading, and a tenth of the symbols under 20 dB more noise."""

    def gains(self, frames):
        return frames.normal()

    def noise(self, frames):
        return np.where(frames.uniform(frames.symbols) < 0.1, 100, 1)


class OwnRayleigh(ChannelModel):
    def gains(self, frames):
        return frames.normal()


MODELS = [
    ("rayleigh", ""),
    ("rayleigh", "doppler=900,k_db=3"),
    ("tdl-b", "doppler=400,subcarriers=36"),
    ("tdl-d", ""),
    (Jammed, ""),
]


def gains(name, options, symbols, start=0, round=0, blocks=20_000):
    frames = ChannelUses.at(1, np.arange(blocks), round, start, symbols)
    return find_channel_model(name, options).gains(frames)


def correlation(first, second):
    return np.mean(first.conj() * second, axis=0)


@pytest.mark.parametrize(
    ("name", "options", "k_db"),
    [
        ("rayleigh", "", -np.inf),
        ("rayleigh", "doppler=5000", -np.inf),
        ("rayleigh", "k_db=6", 6),
        ("rayleigh", "k_db=25,doppler=50", 25),
        ("tdl-a", "", -np.inf),
        ("tdl-d", "", 8.98),  # of the whole profile, as TR 38.901, 7.7.6 has it
        ("tdl-e", "", 9.27),
    ],
)
def test_a_gain_is_rician_and_the_capacity_is_its_mean(name, options, k_db):
    k = linear(k_db)
    rice = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(abs(gains(name, options, 7, 1234)[:, -1]), rice.cdf).pvalue > 0.005
    nodes = np.linspace(0, 4, 401)
    mean = integrate.trapezoid(
        [bpsk_capacity(a**2) * rice.pdf(a) if a else 0 for a in nodes], nodes
    )
    assert BPSK.capacity(0.0, find_channel_model(name, options)) == pytest.approx(mean, abs=3e-4)


@pytest.mark.parametrize("doppler", [0, 300, 4000, 25_000])
def test_the_correlation_in_time_is_j0_within_a_round_and_across_rounds(doppler):
    first, later = (
        gains("rayleigh", {"doppler": doppler}, 60, start, round, 8000)
        for round, start in enumerate((0, 500))
    )
    lags = np.r_[0:60, 500:560] if doppler else np.zeros(2)
    found = correlation(first[:, :1], np.hstack([first, later]))
    np.testing.assert_allclose(found, special.j0(2 * np.pi * doppler / 1e6 * lags), atol=0.04)


def test_the_gain_is_one_function_of_time_however_the_rounds_cut_it():
    for name, options in MODELS[1:4]:
        whole = gains(name, options, 900, blocks=50)
        np.testing.assert_allclose(
            gains(name, options, 400, 457, 3, 50), whole[:, 457:857], atol=3e-3
        )


@pytest.mark.parametrize("name", [name for name in PROFILES if name != "source"])
def test_a_tdl_has_its_profiles_correlation_in_frequency_and_j0_in_time(name):
    options = "delay_spread=1e-6,subcarriers=48,spacing=15e3,doppler=1000"
    grid = gains(name, options, 48 * 8, blocks=8000).reshape(-1, 8, 48)
    delays, powers = (np.array(PROFILES[name][key]) for key in ("delays", "powers"))
    powers = linear(powers) / linear(powers).sum()
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(1, abs=0.01)
    in_frequency = np.exp(-2j * np.pi * 15e3 * 1e-6 * np.outer(np.arange(48), delays)) @ powers
    np.testing.assert_allclose(correlation(grid[:, 2, :1], grid[:, 2]), in_frequency, atol=0.04)
    phase, direct = 2 * np.pi * 1000 / 15e3 * np.arange(8), powers[0] * PROFILES[name]["los"]
    in_time = (1 - direct) * special.j0(phase) + direct * np.exp(0.7j * phase)
    np.testing.assert_allclose(correlation(grid[:, :1, 5], grid[:, :, 5]), in_time, atol=0.04)


@pytest.mark.parametrize(("model", "options"), [("awgn", ""), *MODELS])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_plain_arrays_meet_the_links_channel_in_any_batch(model, options, modulation):
    bits = np.random.default_rng(0).integers(0, 2, (30, 203), np.uint8)
    block, round, before = np.arange(30) * 7, np.arange(30) % 3, np.arange(30) * 91
    power = np.float32(1 + round)
    channel = CodingChannel(find_modulation(modulation), find_channel_model(model, options), 700)
    llrs, gain = channel.simulate(bits, 5.0, "random", 9, block, round, before, np.sqrt(power))
    sent = Batch(bits, block, 0, round, columns={"symbols_before": before, "power": power})
    sent = Harness(Modulator(modulation=modulation)).process(sent)
    for rows in (np.s_[:], np.s_[29:], np.s_[::-4], np.s_[:0]):
        block = FadingChannel(model=model, options=options, round_trip=700, esn0_db=5, seed=9)
        heard = Harness(block).process(sent.take(rows))
        np.testing.assert_array_equal(heard.columns["gain"], gain[rows])
        np.testing.assert_array_equal(Harness(Demodulator()).process(heard).data, llrs[rows])


@pytest.mark.parametrize(("model", "options"), MODELS)
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_the_llrs_carry_the_capacity(model, options, modulation):
    bits = np.random.default_rng(0).integers(0, 2, (6000, 48), np.uint8)
    channel = CodingChannel(find_modulation(modulation), find_channel_model(model, options))
    llrs, _ = channel.simulate(bits, 4.0, "random", 0, np.arange(6000), 0)
    carried = 1 - np.mean(np.logaddexp(0, -llrs * (1.0 - 2 * bits))) / np.log(2)
    expected = channel.bicm_capacity(4.0) / channel.modulation.bits_per_symbol
    assert carried == pytest.approx(expected, abs=0.012)


def test_a_rounds_time_follows_from_the_scheme_and_the_round_trip():
    scheme = design_scheme(64, esn0_db=0, crc=16, lengths=[101, 140, 200])
    meta = {"scheme": scheme.to_wire(), "modulation": "qpsk"}
    block = FadingChannel(model="tdl-c", options="doppler=5000", round_trip=1000, seed=1)
    heard = Harness(block).process(Batch(np.ones((5, 30), np.complex64), round=2, meta=meta))
    expected = gains("tdl-c", "doppler=5000", 30, 51 + 20 + 2000, blocks=5)
    np.testing.assert_array_equal(heard.columns["gain"], expected)


def test_outage_and_capacity_match_a_plain_calculation():
    lengths, bits = [1250, 650, 600, 700], 992
    snr = np.geomspace(1e-7, 30, 200)
    powers = np.random.default_rng(0).exponential(size=(400_000, 4))
    carried = np.interp(powers, snr, [bpsk_capacity(x) for x in snr]) * lengths
    expected = (carried.cumsum(axis=1) < bits).mean(axis=0)
    for model, tolerance in (("rayleigh", 0.015), (OwnRayleigh, 0.08)):
        channel = CodingChannel(BPSK, find_channel_model(model))
        assert channel.outage_by_round(0.0, bits, lengths) == pytest.approx(expected, rel=tolerance)
        assert channel.capacity(0.0) == pytest.approx(rayleigh_capacity(1.0), abs=0.003)
    gaussian = CodingChannel(BPSK, find_channel_model("awgn"))
    assert gaussian.outage_by_round(0.0, bits, [1370, 10, 10]) == [1, 0, 0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("raleigh", "", "did you mean 'rayleigh'"),
        ("tdl_a", "", "did you mean 'tdl-"),
        ("rayleigh", "dopler=3", "did you mean 'doppler'"),
        ("awgn", "doppler=3", "no parameter 'doppler'"),
        ("rayleigh", "doppler", "NAME=VALUE"),
        ("rayleigh", "doppler=fast", "doppler: should be a valid number"),
        ("rayleigh", "doppler=1e6", "half the symbol_rate"),
        ("rayleigh", "symbol_rate=9600", "no effect without doppler"),
        ("tdl-a", "delay_spread=300", "100e-9"),
        (Batch, "", "not a subclass"),
    ],
)
def test_a_wrong_name_or_option_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        find_channel_model(name, options)


@pytest.mark.parametrize(
    ("method", "function", "message"),
    [
        ("gains", lambda self, frames: np.ones((2, 9)), "one value a frame or symbol"),
        ("gains", lambda self, frames: frames.normal() * np.nan, "finite"),
        ("gains", lambda self, frames: frames.gaussian(), "AttributeError"),
        ("noise", lambda self, frames: -1, "not negative"),
    ],
)
def test_a_users_mistake_is_named(method, function, message):
    with pytest.raises(ValueError, match=rf"Mine.{method}\(\) failed.*{message}"):
        Harness(FadingChannel(model=type("Mine", (ChannelModel,), {method: function})))
