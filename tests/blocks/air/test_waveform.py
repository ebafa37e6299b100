"""The signal processing, against the format's page and against theory."""

import numpy as np
import pytest

from polarharq.blocks import Batch, Detector, Framer, Note, Synchroniser
from polarharq.blocks.air.single_carrier import header_code
from polarharq.blocks.sdr import filters
from support import air, plain_air

OFFSETS_OFF = {"cfo": 0, "drift": 0, "clock_ppm": 0, "phase_noise": 0, "gain_range_db": 0}
OFFSETS_OFF |= {"dc": 0, "adc_bits": 0, "gap": 0}


def crossing(sent, sps=2, burst=65536, **settings):
    ends = air.transmitter(sps, esn0_db=settings["esn0_db"], burst=burst), air.receiver(sps)
    return ends[1](*air.channel(sps=sps, **settings)(*ends[0](sent))), ends[1].report()


@pytest.mark.parametrize("size", header_code.SIZES)
def test_a_transmitter_written_from_the_page_is_understood(size):
    data = air.frames(5, 40).data
    records = [
        [0, 77, {"run": 5, "modulation": "qpsk"}, None, None],
        [1, 77, 3, None, 1, 2, 40, [10, 2, 4, 3]],
        [2, {"delivered": 9}, 0, 1, b"\xa0", [7, 1, 1, 2]],
        [99, "of a later version"],
        [3, "offer", {"stream": 8}],
    ]
    load = plain_air.header_symbols(plain_air.header_bytes(records), size) + list(data.ravel())
    frames, verdicts, note = air.receiver(3)(air.iq(plain_air.shaped(plain_air.burst(load), 3)))

    assert frames.identity.tolist() == [[10, 11, 16, 17, 18], [1] * 5, [2] * 5]
    assert np.abs(frames.data - data).max() < 0.15
    assert frames.meta.pop("esn0_db") > 25
    assert frames.meta == {"run": 5, "modulation": "qpsk", "floor": 3}
    assert (verdicts.block.tolist(), verdicts.data.ravel().tolist()) == ([7, 9, 10], [1, 0, 1])
    assert note == Note("offer", {"stream": 8})


def test_our_transmitter_sends_what_the_page_says():
    note = Note("offer", {"stream": 8})
    header = plain_air.header_bytes([[3, "offer", {"stream": 8}]])
    expected = plain_air.burst(plain_air.header_symbols(header, 1024))
    assert np.allclose(air.joined(air.Chain(Framer())(note)), expected, atol=1e-6)
    assert np.abs(air.joined(air.transmitter()(note)) - plain_air.shaped(expected)).max() < 0.01


@pytest.mark.parametrize("step", [1, 0.37, 1.0001, 2.4])
def test_resampling_a_tone_gives_the_tone_however_it_is_cut(step):
    resampler = filters.Resampler(filters.sinc_bank(), step)
    parts = np.split(np.exp(0.9j * np.arange(3000)).astype("F"), [0, 1, 5, 700, 701])
    result = np.concatenate([resampler(part) for part in parts])
    assert len(result) > 2980 / step
    assert np.abs(result - np.exp(0.9j * step * np.arange(len(result))))[30:].max() < 2e-3


def test_the_channel_does_what_it_is_set_to():
    tone = air.iq(0.25 * np.exp(0.5j * np.arange(200_000)))

    def through(**settings):
        return air.joined(air.channel(**{"esn0_db": 100, **OFFSETS_OFF, **settings})(tone))[100:]

    def steps(samples):
        return np.angle(samples[2:] / samples[:-2])  # a symbol apart

    assert steps(through(cfo=0.02)).mean() == pytest.approx(1 + 2 * np.pi * 0.02, abs=1e-5)
    assert steps(through(clock_ppm=100)).mean() == pytest.approx(1 - 1e-4, abs=1e-5)
    drifting = steps(through(drift=1e-8))
    assert drifting[-100:].mean() - drifting[:100].mean() == pytest.approx(2e-3 * np.pi, rel=0.02)
    assert np.degrees(steps(through(phase_noise=0.3)).std()) == pytest.approx(0.3, rel=0.02)
    assert abs(through(dc=0.5).mean()) == pytest.approx(0.125, rel=0.01)
    assert np.mean(abs(through(esn0_db=0)) ** 2) == pytest.approx(3 * 0.25**2, rel=0.01)
    assert 100 < len(np.unique(through(adc_bits=8, esn0_db=0).real)) <= 256
    pulse = air.iq(np.exp(-((np.arange(-50, 50) / 2) ** 2)))
    echoed = abs(air.joined(air.channel(esn0_db=100, echo_db=-6, **OFFSETS_OFF)(pulse)))
    assert echoed[echoed.argmax() + 8] / echoed.max() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("esn0_db", "cfo", "clock_ppm", "sps", "most_loss"),
    [
        (-3, 0.02, -100, 2, 0.15),
        (0, -0.02, 100, 2, 0.15),
        (10, 0, 40, 4.8, 0.2),
        (22, 0.02, 100, 2, 0.5),
    ],
)
def test_all_offsets_at_once_cost_little_and_are_measured(esn0_db, cfo, clock_ppm, sps, most_loss):
    sent = air.frames(240)
    received, report = crossing(sent, sps, esn0_db=esn0_db, cfo=cfo, clock_ppm=clock_ppm)
    assert sum(map(len, received)) == len(sent)
    assert -0.05 < esn0_db - air.esn0_db(sent, received) < most_loss
    assert report["esn0_db"] == pytest.approx(air.esn0_db(sent, received), abs=0.3)
    assert report["cfo"] == pytest.approx(cfo, abs=4e-4)
    assert report["clock_ppm"] == pytest.approx(clock_ppm, abs=2)


@pytest.mark.parametrize("esn0_db", [-3, 10, 22])
def test_an_echo_costs_little_more_than_the_best_linear_equaliser_loses(esn0_db):
    spectrum = abs(1 + 0.5 * np.exp(1j * np.linspace(0, 2 * np.pi, 1000))) ** 2 / 1.25
    best_db = 10 * np.log10(1 / np.mean(1 / (1 + 10 ** (esn0_db / 10) * spectrum)) - 1)
    sent = air.frames(180)
    received, _ = crossing(sent, esn0_db=esn0_db, echo_db=-6)
    assert best_db - 0.6 < air.esn0_db(sent, received) < best_db + 0.1


def test_few_bursts_are_lost_at_minus_3_db():
    _, report = crossing(air.frames(300, 100), burst=2048, esn0_db=-3, echo_db=-6)
    assert report["bursts_found"] >= 298


def test_a_dc_offset_far_above_the_signal_does_no_harm():
    sent = air.frames(60)
    received, _ = crossing(sent, esn0_db=10, dc=1000, adc_bits=0, gain_range_db=0)
    assert air.esn0_db(sent, received) > 9.7


@pytest.mark.parametrize("lost", [100, 1001, 12_000])
def test_lost_samples_cost_only_the_rest_of_their_burst(lost):
    sent, receiver = air.frames(45), air.receiver()
    samples = air.joined(
        air.channel(esn0_db=5, gap=0)(*air.transmitter(burst=16384, esn0_db=5)(sent))
    )
    received = receiver(air.iq(np.delete(samples, np.s_[45_000 : 45_000 + lost])), end=True)
    blocks = set(np.concatenate([batch.block for batch in received]).tolist())
    assert {*range(16), *range(29, 45)} <= blocks < set(range(45))
    assert air.esn0_db(sent, received) > 4.5  # nothing from after the break is passed on


def test_how_the_stream_is_cut_changes_nothing():
    bursts = air.transmitter(burst=4096)(air.frames(12, 500))
    samples = air.joined(air.channel(esn0_db=3)(*bursts))
    whole = air.receiver()(air.iq(samples))
    receiver, cuts = (
        air.receiver(),
        np.sort(np.random.default_rng(0).integers(len(samples), size=99)),
    )
    parts = [found for part in np.split(samples, [0, 0, *cuts]) for found in receiver(air.iq(part))]
    assert sum(map(len, whole)) == 12
    assert np.allclose(air.joined(parts), air.joined(whole), atol=1e-4)


def test_swapped_i_and_q_are_noticed_and_undone():
    sent, receiver = air.frames(20), air.receiver()
    samples = air.joined(air.channel(esn0_db=10, cfo=0.015)(*air.transmitter()(sent)))
    assert air.esn0_db(sent, receiver(air.iq(samples.imag + 1j * samples.real))) > 9.5
    assert receiver.report()["swapped"]
    assert receiver.report()["cfo"] == pytest.approx(0.015, abs=2e-4)


@pytest.mark.parametrize(("sps", "offset"), [(2, 0.1), (2, -1 / 32), (8, -0.1), (30.5, 0.07)])
def test_a_signal_is_found_up_to_a_tenth_of_the_rate_aside(sps, offset):
    sent, receiver = air.frames(6), air.receiver(sps)
    samples = air.joined(air.channel(esn0_db=3, sps=sps, cfo=0, dc=0)(*air.transmitter(sps)(sent)))
    samples = samples * np.exp(2j * np.pi * offset * np.arange(len(samples))) + samples.std()
    parts = np.array_split(samples, 7)
    received = [found for part in parts for found in receiver(air.iq(part))] + receiver(end=True)
    assert sum(map(len, received)) == len(sent)
    assert air.esn0_db(sent, received) > 2.5
    assert receiver.report()["cfo"] == pytest.approx(offset * sps, abs=4e-4)


@pytest.mark.parametrize("carriers", [{0.06: 10}, {-0.1234: 30, 0.01: 0}])
def test_strong_carriers_in_the_band_cost_little(carriers):
    sent = air.frames(20)
    samples = air.joined(air.channel(esn0_db=15, gain_range_db=0)(*air.transmitter()(sent)))
    for frequency, db in carriers.items():
        samples += 0.25 * 10 ** (db / 20) * np.exp(2j * np.pi * frequency * np.arange(len(samples)))
    assert air.esn0_db(sent, air.receiver()(air.iq(samples), end=True)) > 14.3


def test_an_echo_as_strong_as_the_signal_does_not_mislead_the_clock():
    settings = {"esn0_db": 15, "clock_ppm": 50, "echo_db": -0.5, "echo_delay": 1}
    bursts = air.channel(**settings)(*air.transmitter(burst=8192)(air.frames(240)))
    aligned = air.Chain(Detector(), Synchroniser())(*bursts, end=True)
    assert len(aligned) == len(bursts) > 35
    assert max(abs(burst.meta["clock_ppm"] - 50) for burst in aligned[:-1]) < 60


def test_no_other_signal_is_taken_for_a_burst():
    for name, samples in air.other_signals(np.random.default_rng(0), 1 << 19).items():
        receiver = air.receiver()
        assert not receiver(air.iq(samples), end=True), name
        assert receiver.blocks[0].report()["detected"] == 0, name


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("odd", [np.nan, np.inf, 3e38, 1e15])
def test_odd_samples_spoil_no_other_burst(odd):
    bursts = [batch.data[0] for batch in air.transmitter(burst=4096)(air.frames(4, 2000))]
    bursts[1][[100, 5000]] = bursts[2][6000] = bursts[3][12] = odd
    received = air.receiver()(air.iq(np.concatenate(bursts)), end=True)
    assert {0, 3} <= {int(batch.block[0]) for batch in received}
    assert all(np.isfinite(batch.data).all() for batch in received)


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_the_level_does_not_matter(gain):
    sent = air.frames(3)
    received = air.receiver()(Batch(np.float32(gain) * air.transmitter()(sent)[0].data))
    assert air.esn0_db(sent, received) > 25
