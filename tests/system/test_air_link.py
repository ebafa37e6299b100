"""The air link as a whole: measured in one process, and between two."""

import json
import os
import subprocess
import tempfile
from importlib.resources import files

import numpy as np
import pytest

from polarharq.blocks import RunError
from support.in_process import command, command_json
from support.null_sinks import room
from support.programs import finish, polarharq_json, started
from support.sdr import SYSTEM_PYTHON, require_gnuradio, running

ADDRESSES = ("from-sender", "to-receiver", "from-receiver", "to-sender")


@pytest.fixture
def sockets():
    with tempfile.TemporaryDirectory() as folder:
        yield [f"ipc://{folder}/{name}" for name in ADDRESSES]


@pytest.mark.parametrize(
    ("flags", "least"),
    [
        (("--esn0", 0, "--blocks", 2000), 0.88),
        (("--esn0", -3, "--blocks", 1000), 0.80),
        (("--esn0", 10, "--modulation", "16qam", "--blocks", 3000), 0.85),
    ],
)
def test_goodput_with_every_overhead_is_near_the_ideal_links(flags, least):
    on_air, ideal = (command_json("run", name, *flags) for name in ("air_link", "harq_link"))
    assert least < on_air["goodput"] / ideal["goodput"] < 1 - on_air["overhead"] + 0.015
    assert on_air["goodput"] == pytest.approx(on_air["delivered"] * 992 / on_air["symbols"])
    assert sum(on_air["overheads"].values()) == pytest.approx(on_air["overhead"])
    assert (on_air["undetected"], on_air["capacity"]) == (0, pytest.approx(ideal["capacity"]))
    assert on_air["estimated_esn0_db"] == pytest.approx(flags[1], abs=0.3)


def test_everything_at_once_with_overflows():
    flags = ["--esn0", 2, "--design-esn0", 0, "--echo-db", -6, "--overflows", 0.3, "--burst", 8192]
    result = command_json("run", "air_link", "--blocks", 200, *flags)
    assert result["resent"] > 0
    assert result["delivered"] >= 198
    assert (result["capacity"], result["goodput_gap_db"]) == (None, None)
    assert "echo" in result["unknown"]["capacity"]


def test_a_users_block_on_the_samples_blanks_what_it_may_have_changed(tmp_path):
    (tmp_path / "mine.py").write_text("def halve(samples):\n    return samples / 2\n")
    flags = ["--blocks", 50, "--esn0", 9, "--insert", f"halve={tmp_path}/mine.py:halve@shaper"]
    result = command_json("run", "air_link", "--design-esn0", 0, *flags)
    assert (result["delivered"], result["esn0_db"], result["capacity"]) == (50, None, None)
    assert result["estimated_esn0_db"] == pytest.approx(3, abs=0.4)


def transfer(folder, size, sending, receiving, **options):
    original, copy = folder / "original", folder / "copy"
    original.write_bytes(np.random.default_rng(1).bytes(size))
    with started("receive", "-o", copy, *receiving, "--json", **options) as receiver:
        sent = polarharq_json("send", original, *sending, **options)
        received = json.loads(finish(receiver)[0])
    assert copy.read_bytes() == original.read_bytes()
    return sent, received


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    require_gnuradio()
    folder = tmp_path_factory.mktemp("grc")
    at_home = {"cwd": folder, "env": os.environ | {"HOME": str(folder)}}
    graph = files("polarharq.flowgraphs") / "air_channel.grc"
    compiler = [SYSTEM_PYTHON, "-I", "/usr/bin/grcc", "-o", folder, graph]
    subprocess.run(compiler, check=True, capture_output=True, timeout=200, **at_home)
    return folder


def test_a_file_crosses_gnu_radios_channel_model_in_both_directions(compiled, sockets, tmp_path):
    script = compiled / "polarharq_air_channel.py"
    flags = [f"--{name}={address}" for name, address in zip(ADDRESSES, sockets, strict=True)]
    environment = os.environ | {"HOME": str(tmp_path)}
    with running([SYSTEM_PYTHON, "-I", script, "--esn0=1", "--echo=0.5", *flags], env=environment):
        sent, received = transfer(
            tmp_path,
            100_000,
            ["--iq-out", sockets[0], "--iq-in", sockets[3]],
            ["--iq-in", sockets[1], "--iq-out", sockets[2]],
        )
    assert received["estimated_esn0_db"] == pytest.approx(0, abs=0.5)  # the echo costs 1 dB
    assert (received["cfo"], sent["back"]["cfo"]) == pytest.approx((0.02, -0.02), abs=2e-4)
    assert received["clock_ppm"] == pytest.approx(-100, abs=3)  # its epsilon is a sample's length
    assert (received["bursts_lost"], sent["complete"]) == (0, True)


def test_a_stream_with_a_rate_keeps_to_it(sockets, tmp_path):
    there, back = sockets[:2]
    sent, _ = transfer(
        tmp_path,
        10_000,
        ["--iq-out", there, "--iq-in", back, "--rate", 200_000],
        ["--iq-in", there, "--iq-out", back, "--rate", 200_000],
    )
    assert sent["seconds"] > 0.5 * sent["symbols"] * (1 - sent["overhead"]) / 100_000 > 0.5


def test_a_lone_end_says_what_it_lacks(sockets, tmp_path):
    (tmp_path / "file").write_text("x")
    flags = ["--iq-out", sockets[0], "--iq-in", sockets[1], "--patience", 1]
    with pytest.raises(RunError, match="nothing took samples"):
        command("send", tmp_path / "file", *flags)
    with pytest.raises(RunError, match=r"no burst in 0 samples in 1 s .* PUSH Sink"):
        command("receive", "-o", tmp_path / "copy", *flags)


def test_a_file_crosses_as_sound_while_each_end_also_hears_itself(tmp_path):
    with room() as environment:
        _, received = transfer(
            tmp_path,
            1000,
            ["--iq-out", "audio:", "--iq-in", "audio:", "--esn0", 10, "--modulation", "qpsk"],
            ["--iq-in", "audio:microphone", "--iq-out", "audio:speaker", "--feedback-esn0", 10],
            env=environment,
        )
    assert received["estimated_esn0_db"] > 10


def test_a_receiver_finds_out_that_its_peer_takes_turns_by_ofdm(sockets, tmp_path):
    there, back = sockets[:2]
    sent, received = transfer(
        tmp_path,
        300_000,
        ["--iq-out", there, "--iq-in", back, "--waveform", "radio"],
        ["--iq-in", there, "--iq-out", back],
    )
    assert (sent["complete"], received["waveform"]) == (True, "radio")


def test_a_wav_that_a_player_plays_is_heard_by_a_receiver_that_is_told_nothing(tmp_path):
    original, copy, sound = (tmp_path / name for name in ("original", "copy", "sound.wav"))
    original.write_text("This crossed a virtual room.")
    command("send", original, "--waveform", "room", "--iq-out", sound, "--repeats", 60)
    with room() as environment, running(["paplay", sound], env=environment):
        received = polarharq_json("receive", "--iq-in", "audio:", "-o", copy, env=environment)
    assert (copy.read_text(), received["waveform"]) == (original.read_text(), "room")
