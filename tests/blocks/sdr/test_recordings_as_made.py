"""One case of each kind of recording. tests/long/every_capture.py has all, for every waveform."""

import os
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from polarharq.blocks import RunError
from polarharq.blocks.sdr.front_end import FrontEnd, without_bad_samples
from polarharq.flowgraphs.air_receiver import AirReceiver
from support import air, recorders
from support.in_process import command_json
from support.recorders import arrives, send, shell


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("waveform", "conversion"),
    [
        ("sound", "sox sent.wav -r 16000 -e mu-law x.wav remix 0 1"),
        ("room", "ffmpeg -i sent.wav -t 6 -ar 22050 -ac 2 x.mp3"),
    ],
)
def test_sound_as_recorded(waveform, conversion):
    send(waveform, "sent.wav")
    shell(conversion)
    assert arrives(next(Path().glob("x.*")))


def test_the_channel_with_the_signal_is_found_beside_louder_ones():
    send("sound", "sent.wav")
    recorders.among_louder_noise("x.wav", 3, 1)
    assert arrives("x.wav")


def test_sound_that_was_sent_at_a_low_rate_needs_no_flag():
    send("sound", "x.wav", "--rate", 16_000, "--carrier", 2000)
    assert arrives("x.wav")


def test_a_wav_stream_of_unknown_length_in_a_fifo():
    send("sound", "sent.wav")
    sound = wavfile.read("sent.wav")[1]
    data = np.column_stack([0 * sound, sound]).tobytes()
    os.mkfifo("fifo")
    stream = recorders.wav(recorders.chunk(b"data", data, 0x7FFFFFFF))
    threading.Thread(target=Path("fifo").write_bytes, args=[stream], daemon=True).start()
    assert arrives("fifo")


def test_a_phones_m4a_file_gives_a_command_that_works():
    send("sound", "sent.wav")
    shell("ffmpeg -i sent.wav 'my memo.m4a'")
    with pytest.raises(ValueError, match="Convert other sound with `ffmpeg") as refusal:
        arrives("my memo.m4a")
    shell(str(refusal.value).split("`")[1])
    assert arrives("my memo-plain.wav")


def test_a_burst_in_which_the_reading_stopped_is_not_lost():
    send("single-carrier", "x.cf32")
    burst = np.fromfile("x.cf32", np.complex64)[4096:]
    samples = np.zeros(1 << 21, np.complex64)
    for start in (0, *(np.arange(1, 8) << 18) - 1600):  # a read ends within each later header
        samples[start : start + len(burst)] = burst
    samples.tofile("x.cf32")
    result = command_json("receive", "-o", "copy", "--iq-in", "x.cf32")
    assert result["bursts_lost"] == 0 < result["bursts_found"] < 8


def failure(samples, name="x.cf32", **settings):
    np.asarray(samples, np.complex64).tofile(name)
    with pytest.raises(RunError, match="found no burst") as error:
        AirReceiver(iq_in=name, output="copy", **settings).run()
    return str(error.value), error.value.summary["input"]


def test_noise_is_measured_and_nothing_is_blamed():
    text, measured = failure(0.1 * air.noise(np.random.default_rng(0), 50_000))
    assert measured["level_dbfs"] == pytest.approx(-17, abs=0.1)
    assert (measured["band"], measured["cause"]) == (None, None)
    assert "level -17 dBFS, 0.0 % clipped, with a flat spectrum" in text


def test_clipping_is_measured_and_named():
    values = np.clip(np.random.default_rng(0).normal(size=100_000), -1, 1).astype(np.float32)
    text, measured = failure(values.view(np.complex64))
    assert measured["clipped"] == pytest.approx(1 - 0.6827**2, abs=0.02)
    assert "lower the gain" in text


def test_a_signal_far_aside_gives_the_flag_that_receives_it():
    send("single-carrier", "x.cf32", "--sps", 8)
    sent = np.fromfile("x.cf32", np.complex64)
    noise = 0.05 * air.noise(np.random.default_rng(0), len(sent))
    text, measured = failure(
        sent * np.exp(-0.6j * np.pi * np.arange(len(sent))) + noise, sps=8, rate=2e6
    )
    assert measured["band"] == pytest.approx([-715e3, -485e3], abs=12e3)
    assert arrives("x.cf32", "--sps", 8, "--rate", 2e6, "--tune", text.partition("--tune ")[2])


def test_integers_that_are_read_as_floats_are_pointed_out():
    integers = np.random.default_rng(0).normal(0, 3000, 200_000).astype(np.int16)
    assert "check --iq-format" in failure(integers.view(np.complex64))[0]


@pytest.mark.parametrize(("step", "sound"), [(1, False), (2.4, False), (1 / 3, True), (1, True)])
def test_the_front_end_moves_a_tone_as_theory_says_however_it_is_cut(step, sound):
    def tone(frequency, count):
        samples = np.exp(2j * np.pi * frequency * np.arange(count))
        return (samples.real if sound else samples).astype(np.complex64)

    front_end = FrontEnd(step, 0.03, sound)
    result = np.concatenate([front_end(part) for part in np.split(tone(0.2, 9000), [0, 7, 900])])
    assert len(result) > 8500 / step
    assert np.abs(result - tone(0.17 * step, len(result)))[1000:].max() < 5e-3


@pytest.mark.filterwarnings("error")
def test_only_the_bad_samples_are_set_to_zero():
    samples = air.noise(np.random.default_rng(0), 50_000)
    spoilt = samples.copy()
    spoilt[:5], samples[:5] = [np.nan, np.inf, 3e38 + 3e38j, 1e15, -1e6j], 0
    cleaned, count = without_bad_samples(spoilt)
    assert count == 5
    assert np.array_equal(cleaned, samples)
