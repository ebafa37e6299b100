"""A file through a file of samples, by the commands."""

import subprocess

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample_poly

from polarharq.blocks import Batch, Harness, RepeatCombiner, RunError
from polarharq.blocks.coding import design_scheme
from support import air
from support.in_process import command, command_json
from support.programs import finish, started

CONTENT = np.random.default_rng(0).bytes(6000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(CONTENT)


def sent(*flags):
    command("send", "file", "--iq-out", "sent.cf32", *flags)
    return np.fromfile("sent.cf32", np.complex64)


def received(capture, *flags, content=CONTENT):
    if not isinstance(capture, str):
        capture.astype(np.complex64).tofile(capture := "heard.cf32")
    summary = command_json("receive", "--iq-in", capture, "-o", "copy", *flags)
    with open("copy", "rb") as copy:
        assert copy.read() == content
    return summary


def noisy(samples, esn0_db, seed=0, **settings):
    return air.joined(air.channel(esn0_db=esn0_db, seed=seed, **settings)(air.iq(samples)))


def test_a_dongles_capture_that_begins_and_ends_in_mid_burst():
    samples = sent("--burst", 16384)
    looped = np.concatenate([samples[len(samples) // 3 :], samples[: len(samples) * 2 // 3]])
    heard = noisy(looped, 1, cfo=-0.013, clock_ppm=55, echo_db=-9, gain_range_db=0)
    (heard.conj().view(np.float32) * 70 + 127.5).round().clip(0, 255).astype("u1").tofile("a.cu8")
    summary = received("a.cu8")
    assert (summary["swapped"], summary["complete"], summary["goodput"]) == (True, True, None)
    assert summary["estimated_esn0_db"] == pytest.approx(0.5, abs=0.4)
    assert summary["cfo"] == pytest.approx(-0.013, abs=3e-4)
    assert summary["clock_ppm"] == pytest.approx(55, abs=5)


def test_repeats_succeed_where_each_alone_fails():
    samples = sent("--rounds", 1)
    copies = [noisy(samples, -4, seed) for seed in range(4)]
    with pytest.raises(RunError, match=r"49 of the file's 49 blocks .* 49 were too noisy"):
        received(copies[0])
    assert received(np.concatenate(copies))["bursts_found"] > 4


def test_later_rounds_are_used_and_can_be_left_out():
    every, first = sent(), sent("--rounds", 1)
    assert len(first) < 0.75 * len(every)
    assert len(sent("--rounds", 1, "--repeats", 2)) == pytest.approx(2 * len(first), rel=0.15)
    assert len(received(noisy(every, 0))["ended_in_round"]) > 2


def test_what_is_missing_is_said_and_no_file_is_left(tmp_path):
    samples = sent("--rounds", 1, "--burst", 32768)
    with pytest.raises(RunError, match=r"never heard.* bytes [\d,]+–5,999 of 6,000"):
        received(samples[: len(samples) // 2])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "heard.cf32", "sent.cf32"]


def test_if_nothing_is_found_what_was_tried_is_said():
    with pytest.raises(RunError, match=r"50,000 samples of 'heard.cf32'.*2 samples a symbol.*10 %"):
        received(air.noise(np.random.default_rng(0), 50_000))
    for samples in (np.zeros(9000), np.zeros(0)):
        with pytest.raises(RunError, match="no signal at all"):
            received(samples)


@pytest.mark.parametrize("size", [0, 1, 124, 125])
def test_small_files(size, tmp_path):
    (tmp_path / "file").write_bytes(CONTENT[:size])
    received(sent(), content=CONTENT[:size])


@pytest.mark.parametrize(
    ("flags", "esn0_db"),
    [
        (("--modulation", "16qam", "--esn0", 10, "--lengths", "1400,1600"), 12),
        (("--modulation", "qpsk", "--harq", "chase", "--lengths", "1501,3002"), 3),
        (("--harq", "ir", "--esn0", -1), 0),
    ],
)
def test_the_receiver_learns_scheme_and_modulation_from_the_air(flags, esn0_db):
    summary = received(noisy(sent(*flags), esn0_db))
    assert flags[1] in (summary["modulation"], summary["harq"])


def test_a_capture_at_another_rate_than_the_senders():
    command("send", "file", "--iq-out", "a.wav", "--rate", 100_000, "--sps", 4, "--esn0", 5)
    wavfile.write("b.wav", 240_000, resample_poly(wavfile.read("a.wav")[1] / 32768, 12, 5))
    received("b.wav", "--rate", 100_000, "--sps", 4)


def test_sound_in_a_wav_file():
    command("send", "file", "--iq-out", "a.wav", "--carrier", 4000, "--esn0", 5, "--rounds", 2)
    rate, sound = wavfile.read("a.wav")
    spectrum, hertz = abs(np.fft.rfft(sound)) ** 2, np.fft.rfftfreq(len(sound), 1 / rate)
    assert spectrum[abs(hertz - 4000) > 2600].sum() < 1e-3 * spectrum.sum()
    wavfile.write("b.wav", 44_100, resample_poly(sound / 32768, 147, 160))
    received("b.wav")


def test_pipes_at_every_end():
    pipes = {"stdin": subprocess.PIPE, "text": False}
    with started(
        "send", "-", "--iq-out", "-", "--iq-format", "cs8", "--repeats", 9, **pipes
    ) as sender:
        sender.stdin.write(CONTENT)
        sender.stdin.close()
        flags = ["receive", "--iq-in", "-", "--iq-format", "cs8", "-o", "-"]
        with started(*flags, stdin=sender.stdout, text=False) as receiver:
            sender.stdout.close()
            assert finish(receiver)[0] == CONTENT
        assert sender.wait(60) == 0


def test_a_combiner_that_is_short_of_memory_forgets_the_oldest_blocks():
    scheme = design_scheme(64, crc=16, lengths=[1024], esn0_db=0.0)
    meta = {"scheme": scheme.to_wire(), "size": 6 * 300, "sha256": ""}
    harness = Harness(RepeatCombiner(memory_mib=1))  # 256 blocks
    for first in (0, 100, 200, 100):
        last = harness.process(Batch(np.ones((100, 1024)), np.arange(100) + first), **meta)
    assert (last.data == 2).all()
    assert harness.process(Batch(np.ones((1, 1024)), [0]), **meta).data.max() == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("send file --iq-out file --iq-format cu8", "both the file and its samples"),
        ("send file --iq-out a.bin", "give --iq-format"),
        ("send file --iq-out no/a.cu8", "no folder"),
        ("send file --iq-out a.wav --iq-format cs8", "a WAV file holds"),
        ("send absent --iq-out a.cu8", "cannot read"),
        ("send file --iq-out a.cu8 --iq-in tcp://127.0.0.1:1", "goes one way"),
        ("send file --iq-out a.cu8 --to tcp://127.0.0.1:1", "--to does not go with"),
        ("send file --iq-out a.cu8 --fading", "ideal link"),
        ("send file --iq-out a.wav --carrier 100", "must lie within"),
        ("send file --iq-out a.cu8 --key file", "no keys"),
        ("send file --sps 4", "--sps needs"),
        ("send file --iq-in a.cu8", "with --iq-out"),
        ("receive -o copy --iq-in absent.cu8", "cannot read"),
        ("receive -o copy --iq-out a.cu8", "with --iq-in"),
    ],
)
def test_bad_usage_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        command(*arguments.split())
