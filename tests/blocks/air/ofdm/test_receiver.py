"""The receiver on plain channels. A burst is judged by the information in its symbols.

That is a lower bound for Gaussian symbols, which an optimistic variance lowers just as a poor gain
does. It is compared with Shannon's capacity where that is known.
"""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy import fft, signal

from polarharq.blocks.air.ofdm.waveform import TABLES, find_waveform

SIZES = {"room": 22000, "hf": 6000, "radio": 15000}


@cache
def sent(name, size=None, number=1, rate=None):
    waveform = find_waveform(name, rate)
    symbols = gaussian(waveform.fitted(SIZES[name] if size is None else size), number)
    samples = waveform.modulate(bytes([number] * 14), symbols)
    return symbols, samples.real if waveform.is_sound else samples


def gaussian(count, seed=0):
    return np.random.default_rng(seed).normal(scale=0.5**0.5, size=2 * count).view(complex)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


def noisy(name, samples, snr_db, signal_power=None):
    """Add white noise, for this SNR within the waveform's band."""
    table, noise = TABLES[name], gaussian(len(samples), 99)
    share = table.bandwidth * (2 * table.baseband_hz / 48000 or 1)
    level = (signal_power or power(samples)) / 10 ** (snr_db / 10) / share
    return samples + level**0.5 * (2**0.5 * noise.real if table.baseband_hz else noise)


def shifted(samples, cycles):
    turn = np.exp(2j * np.pi * cycles * np.arange(len(samples)))
    return samples * turn if np.iscomplexobj(samples) else (signal.hilbert(samples) * turn).real


def stretched(samples, ppm):
    """Resample 500,000 samples into a few more or fewer."""
    return signal.resample(np.pad(samples, (0, 500_000 - len(samples))), 500_000 + ppm // 2)


def reverberant(samples, seconds, direct=0.0):
    count = int(48000 * seconds)
    response = gaussian(count, 5).real * 10 ** (-3 * np.arange(count) / count)
    response /= np.linalg.norm(response)
    response[0] += direct
    return signal.oaconvolve(samples, response / np.linalg.norm(response))


def receive(name, samples, piece=1 << 20, rate=None):
    receiver, bursts = find_waveform(name, rate).receiver(), []
    for first in range(0, len(samples), piece):
        bursts += receiver.feed(samples[first : first + piece])
    return bursts + receiver.flush()


def bits(burst, symbols):
    strength = np.abs(burst.gain) ** 2 + burst.variance
    error = np.abs(burst.symbols - burst.gain * symbols) ** 2 / burst.variance
    nats = np.log(strength / burst.variance) + np.abs(burst.symbols) ** 2 / strength - error
    return nats.mean() / np.log(2)


def bits_through(name, samples):
    (burst,) = receive(name, samples)
    assert burst.header == bytes([1] * 14)
    return bits(burst, sent(name)[0])


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("snr_db", [0, 12])
def test_white_noise_leaves_shannons_capacity_less_under_2_db(name, snr_db):
    (burst,) = receive(name, noisy(name, sent(name)[1], snr_db))
    least, most = (np.log2(1 + 10 ** (db / 10)) for db in (snr_db - 2, snr_db))
    assert least < bits(burst, sent(name)[0]) < most
    assert snr_db - 2 < burst.measured["esn0_db"] < snr_db
    errors = np.abs(burst.symbols - burst.gain * sent(name)[0]) ** 2
    assert np.mean(errors / burst.variance) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("name", "hertz", "ppm"),
    [
        ("room", 0, 400),
        ("room", 0, -130),
        ("hf", 120, -1000),
        ("hf", -47, 60),
        ("radio", 110_000, -400),
        ("radio", -86_800, 100),
    ],
)
def test_offsets_of_carrier_and_clock_are_measured_and_undone(name, hertz, ppm):
    symbols, samples = sent(name)
    heard = shifted(stretched(samples, ppm), hertz / find_waveform(name).rate)
    (burst,) = receive(name, noisy(name, heard, 12, power(samples)))
    assert bits(burst, symbols) > 3.4
    assert burst.measured["clock_ppm"] == pytest.approx(ppm, abs=15)
    hertz -= TABLES[name].centre_hz * ppm * 1e-6
    assert burst.measured["cfo_hz"] == pytest.approx(hertz, abs=3 if name == "radio" else 0.1)


@pytest.mark.parametrize(
    ("seconds", "direct", "least"), [(0.2, 2, 4.8), (0.6, 0.7, 3.2), (2, 0, 0.9)]
)
def test_room_outlasts_echoes(seconds, direct, least):
    assert (
        bits_through("room", noisy("room", reverberant(sent("room")[1], seconds, direct), 20))
        > least
    )


def test_hf_follows_two_fading_paths():
    analytic, paths = signal.hilbert(sent("hf")[1]), []
    for path in range(2):
        spectrum = gaussian(len(analytic), path)
        gain = fft.ifft(spectrum * np.exp(-(fft.fftfreq(len(analytic), 1 / 48000) ** 2)))
        paths.append(np.roll(analytic, 96 * path) * gain / power(gain) ** 0.5)
    rayleigh = np.log2(1 + 10 ** (8 / 10) * np.abs(gaussian(10000)) ** 2).mean()
    assert bits_through("hf", noisy("hf", sum(paths).real, 10)) > rayleigh


def with_values(samples, values):
    samples = samples.copy()
    samples[3000 :: len(samples) // len(values)][: len(values)] = values
    return samples


def with_clicks(samples):
    is_click = np.arange(len(samples)) % 48000 < 200
    return samples + is_click * 15 * power(samples) ** 0.5 * gaussian(len(samples), 3).real


def with_carrier(samples, cycles, db):
    return samples + shifted(
        np.full_like(samples, (power(samples) * 10 ** (db / 10)) ** 0.5), cycles
    )


def with_wide_burst(samples):
    is_on = np.arange(len(samples)) // 1000 == 9
    return samples + is_on * 10 * power(samples) ** 0.5 * gaussian(len(samples), 3)


FAULTS = {
    "clicks": ("room", with_clicks),
    "whistle": ("room", lambda x: with_carrier(x, 3001 / 48000, 10)),
    "whistle on hf": ("hf", lambda x: with_carrier(x, 1234 / 48000, 10)),
    "bad sound": ("hf", lambda x: with_values(x, [np.nan, np.inf, 1e30, -1e9])),
    "bad samples": ("radio", lambda x: with_values(x, [np.nan, -np.inf, 1e300, 1e9j])),
    "carrier": ("radio", lambda x: with_carrier(x, 0.1234, 25)),
    "wide burst": ("radio", with_wide_burst),
    "dc": ("radio", lambda x: x + 1 - 2j),
    "imbalance": ("radio", lambda x: x.real + 1.4j * (x.imag + 0.25 * x.real)),
    "swapped": ("radio", lambda x: shifted(x.imag + 1j * x.real, 0.07)),
    "8 bits": ("radio", lambda x: np.round(x * 30)),
    "faint": ("radio", lambda x: x * 1e-9),
    "loud": ("radio", lambda x: x * 1e9),
    "gain step": ("radio", lambda x: x * np.where(np.arange(len(x)) > 17000, 0.4, 1)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_little(fault):
    name, spoil = FAULTS[fault]
    samples = noisy(name, sent(name)[1], 15)
    assert bits_through(name, spoil(samples)) > 0.85 * bits_through(name, samples)


@pytest.mark.parametrize("name", TABLES)
def test_a_stream_joined_late_and_cut_short_gives_what_it_holds_in_any_pieces(name):
    short = find_waveform(name).fitted(1)
    parts = [sent(name, *each)[1] for each in ((short, 1), (0, 2), (short, 3), (None, 4))]
    parts[0], parts[3] = parts[0][len(parts[0]) // 3 :], parts[3][: len(parts[3]) // 2]
    samples = noisy(name, np.concatenate(parts), 15)
    bursts, again = receive(name, samples), receive(name, samples, piece=777)
    assert (
        [burst.header[0] for burst in bursts] == [burst.header[0] for burst in again] == [2, 3, 4]
    )
    assert [len(burst.symbols) for burst in bursts] == [0, short, len(sent(name)[0])]
    guard = TABLES[name].guard * (48000 // TABLES[name].baseband_hz if name != "radio" else 1)
    assert bursts[0].end == pytest.approx(len(parts[0]) + len(parts[1]), abs=guard)
    assert 0.35 < np.mean(bursts[2].gain != 0) < 0.5
    cut = bits(bursts[2], sent(name, None, 4)[0])
    assert cut > 1.5
    assert bits(again[2], sent(name, None, 4)[0]) == pytest.approx(cut, abs=0.02)


def test_hf_is_received_in_the_other_sideband():
    assert bits_through("hf", noisy("hf", shifted(sent("hf")[1], -3020 / 48000), 12)) > 3.4


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("noise_goes_on", [False, True])
def test_a_sender_that_stops_in_a_burst_leaves_its_first_part(name, noise_goes_on):
    samples = sent(name)[1]
    is_on = np.arange(len(samples)) < 0.4 * len(samples)
    heard = noisy(name, samples * is_on, 15, power(samples)) * (is_on | noise_goes_on)
    assert bits_through(name, heard) > 0.27 * bits_through(name, noisy(name, samples, 15))


def test_room_follows_a_microphone_that_sways_by_3_cm():
    samples = reverberant(sent("room")[1], 0.2, 3)
    time = np.arange(len(samples))
    delay = 0.015 / 343 * 48000 * np.sin(2 * np.pi * 0.2 * time / 48000)
    finer = signal.resample_poly(samples, 4, 1)
    heard = np.interp(4 * (time + delay), np.arange(len(finer)), finer)
    assert bits_through("room", noisy("room", heard, 15)) > 3


def test_a_burst_whose_chirps_faded_is_found_after_the_one_before():
    first, second = sent("hf", 1, 1)[1], sent("hf", 1, 2)[1].copy()
    second[: 2 * 256 * 16] = 0
    bursts = receive("hf", noisy("hf", np.append(first, second), 5))
    assert [burst.header[0] for burst in bursts] == [1, 2]


@pytest.mark.parametrize(("name", "pause"), [("room", 14400), ("hf", 2400), ("radio", 500)])
def test_a_reply_is_heard_soon_after_ones_own_burst_30_db_above_it(name, pause):
    own, reply = sent(name, 1, 1)[1], sent(name, 0, 2)[1]
    wait = 4500 if name == "radio" else 9600
    samples = np.concatenate([31.6 * own, np.zeros(pause), reply, np.zeros(wait)])
    samples = reverberant(samples, 0.5, 1)[: len(samples)] if name == "room" else samples
    samples, receiver = noisy(name, samples, 0, power(reply)), find_waveform(name).receiver()
    assert [burst.header[0] for burst in receiver.feed(samples)] == [1, 2]
    assert not receiver.busy


@pytest.mark.parametrize("hiss", [0, 0.003])
def test_replies_between_silences_are_clean_and_none_counts_as_failed(hiss):
    replies = [np.pad(sent("radio", 0)[1], (9000 + 437 * index, 5000)) for index in range(6)]
    samples, receiver = np.concatenate(replies), find_waveform("radio").receiver()
    bursts = receiver.feed(samples + hiss * gaussian(len(samples)).real)  # in I alone
    assert [burst.measured["esn0_db"] > 25 for burst in bursts] == [True] * 6
    assert not receiver.flush()
    assert receiver.report()["headers_failed"] == 0


def test_busy_lasts_from_the_header_to_the_end_and_the_report_shows_a_notch():
    samples = sent("radio")[1]
    samples = noisy("radio", samples + np.roll(samples, 2) * 0.9, 20)  # notches at ±250 kHz
    receiver = find_waveform("radio").receiver()
    assert not receiver.feed(samples[:20000])
    assert receiver.busy
    assert receiver.feed(np.pad(samples[20000:], (0, 5000)))
    report = receiver.report()
    hertz = np.array(report["subcarrier_hz"])
    expected = 20 * np.log10(np.abs(1 + 0.9 * np.exp(-4j * np.pi * hertz / 1e6)) / 1.9)
    assert report["response_db"] == pytest.approx(expected, abs=1.5)
    assert np.median(report["subcarrier_snr_db"] - expected) == pytest.approx(22, abs=1.5)


@pytest.mark.parametrize(("name", "rate"), [("room", 44100), ("room", 16000), ("hf", 11025)])
def test_sound_works_at_other_rates(name, rate):
    symbols, samples = sent(name, 3000)
    (burst,) = receive(name, signal.resample_poly(samples, rate, 48000), rate=rate)
    (own,) = receive(name, sent(name, 3000, 1, rate)[1], rate=rate)
    assert min(bits(burst, symbols), bits(own, symbols)) > 5.5


@pytest.mark.parametrize("name", TABLES)
def test_noise_silence_and_the_other_waveforms_give_no_burst_in_bounded_memory(name):
    others = [sent(other)[1] for other in TABLES if other != name]
    samples = np.concatenate([gaussian(400_000), np.zeros(200_000), *others]).astype(np.complex64)
    receiver = find_waveform(name).receiver()
    assert not receiver.feed(samples)
    tracemalloc.start()
    assert not receiver.feed(samples) + receiver.flush()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2e6
    assert receiver.report() == {"bursts": 0, "headers_failed": 0}


def test_a_whistle_counts_as_no_failed_header():
    receiver = find_waveform("room").receiver()
    whistle = np.round(16000 * np.sin(2 * np.pi * 3500 / 48000 * np.arange(200_000)))
    assert not receiver.feed(whistle) + receiver.flush()
    assert receiver.report()["headers_failed"] == 0


def test_chirps_with_no_header_count_as_a_failed_header():
    samples = sent("radio")[1].copy()
    samples[1024:] = 0.3 * gaussian(len(samples) - 1024)
    receiver = find_waveform("radio").receiver()
    assert not receiver.feed(samples) + receiver.flush()
    assert receiver.report()["headers_failed"] == 1
