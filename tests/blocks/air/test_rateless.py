"""The rateless protocol over OFDM: by the commands one way, and in simulated time two ways."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from polarharq.blocks import Harness, RunError
from polarharq.blocks.air.branches import Gate
from polarharq.blocks.air.ofdm.waveform import find_waveform
from polarharq.blocks.air.rateless.header import BurstHeader
from polarharq.blocks.air.rateless.sender import RatelessBroadcaster
from polarharq.flowgraphs.air_transmitter import AirTransmitter
from support import air, air_fuzzing, plain_rateless, two_way
from support.in_process import command, command_json
from support.programs import started

CONTENT = np.random.default_rng(0).bytes(20_000)
RADIO = ("--waveform", "radio", "--rate", 1e6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").write_bytes(CONTENT)


def sent(*flags, content=CONTENT):
    Path("file").write_bytes(content)
    command("send", "file", "--iq-out", "sent.cf32", *RADIO, *flags)
    return np.fromfile("sent.cf32", np.complex64)


def noisy(samples, snr_db):
    """With noise at an SNR within the band, which is 0.61 of the sample rate."""
    sigma = samples.std() * 10 ** (snr_db / -20) / (2 * 0.61) ** 0.5
    return samples + sigma * air.noise(np.random.default_rng(1), len(samples))


def received(samples, *flags, content=CONTENT):
    samples.astype(np.complex64).tofile("heard.cf32")
    summary = command_json("receive", "--iq-in", "heard.cf32", "-o", "copy", *flags)
    assert Path("copy").read_bytes() == content
    return summary


def test_the_bursts_are_those_that_the_format_s_page_describes():
    Path("file").write_bytes(CONTENT[:300])
    harness = Harness(RatelessBroadcaster(path="file", waveform=find_waveform("hf"), k=1024))
    harness.finish()
    bursts = harness.batches()
    assert len(bursts) > 1
    for burst in bursts:
        said = BurstHeader.unpack(burst.meta["header"])
        fields = 64 * said.k_steps, said.modulation, said.offset, burst.width
        header, symbols = plain_rateless.burst(CONTENT[:300], *fields)
        assert header == burst.meta["header"]
        assert np.allclose(symbols, burst.data[0], atol=1e-5)


def test_one_recording_is_received_as_fast_as_each_channel_allows():
    samples = sent()
    for snr_db in (0, 8, 16):
        shannon = 0.61e6 * np.log2(1 + 10 ** (snr_db / 10))
        cut = samples[: 4096 + int(1e6 * 8 * len(CONTENT) / (0.45 * shannon))]
        summary = received(noisy(cut, snr_db), "--rate", 1e6)
        assert (summary["waveform"], summary["bursts_lost"]) == ("radio", 0)
        assert 0.44 * shannon < summary["bit_rate"] < shannon


def test_a_receiver_may_join_at_any_time():
    samples = sent()
    for share in (0.03, 0.3, 0.55):
        summary = received(noisy(samples[int(share * len(samples)) :][:270_000], 10), *RADIO)
        assert summary["bursts_found"] <= 4


def test_the_sender_s_own_file_loses_no_burst_and_no_rate_is_guessed():
    summary = received(sent())
    assert (summary["bursts_lost"], summary["cfo_hz"], summary.get("bit_rate")) == (0, None, None)


@pytest.mark.parametrize("waveform", ["room", "hf", "radio"])
@pytest.mark.parametrize(("size", "most"), [(2000, 0.15), (20_000, 0.05)])
def test_headers_take_little_of_the_air_time(waveform, size, most):
    Path("file").write_bytes(CONTENT[:size])
    shape = find_waveform(waveform)
    harness = Harness(RatelessBroadcaster(path="file", waveform=shape))
    harness.finish()
    widths = np.array([burst.width for burst in harness.batches()])
    heard_by_a_good_channel = widths[: np.searchsorted(widths.cumsum(), 8 * size / 3) + 1]
    for part in (widths, heard_by_a_good_channel):
        assert shape.header_symbols / (part.mean() + shape.header_symbols) < most


@pytest.mark.parametrize("size", [0, 1, 988, 1020])
def test_small_files_and_a_digest_that_spans_blocks(size):
    received(sent("-K", 256, content=CONTENT[:size]), *RADIO, content=CONTENT[:size])


def test_the_groups_of_a_large_file_may_come_in_any_order():
    samples = sent("-K", 256, content=CONTENT[:16_000])  # 573 blocks, in 3 groups
    received(samples[20_000:], *RADIO, content=CONTENT[:16_000])


def test_a_receiver_turns_to_another_file_of_the_same_size():
    one, other = CONTENT[:8000], CONTENT[8000:16_000]
    first = sent("-K", 256, content=one)  # two groups, of which only the first comes
    after_one_burst = 4096 + find_waveform("radio").duration(10_000)
    samples = np.concatenate([first[:after_one_burst], sent("-K", 256, content=other)])
    received(samples, *RADIO, content=other)


@pytest.mark.parametrize("code", ["nr-ldpc", "lte-turbo", "nr-polar"])
def test_the_receiver_learns_the_code_from_the_air(code):
    samples = sent("--code", code, "--modulation", "16qam", content=CONTENT[:3000])
    assert received(noisy(samples, 8), content=CONTENT[:3000])["code"] == code


def test_sound_is_found_without_a_flag_and_a_user_s_table_with_one():
    Path("file").write_bytes(CONTENT[:500])
    Path("high.toml").write_text('base = "hf"\ncentre_hz = 9000\n')
    for name, flags in (("room", ()), ("hf", ()), ("high.toml", ("--waveform", "high.toml"))):
        command("send", "file", "--iq-out", "a.wav", "--waveform", name)
        assert command_json("receive", "--iq-in", "a.wav", "-o", "b", *flags)["waveform"] == name
        assert Path("b").read_bytes() == CONTENT[:500]


@pytest.mark.parametrize(
    ("flags", "waveform"),
    [({}, "room"), ({"code": "nr-ldpc"}, "room"), ({"esn0": 5}, None), ({"carrier": 4000}, None)],
)
def test_a_loudspeaker_gets_room_unless_a_flag_is_single_carrier_s(flags, waveform):
    assert AirTransmitter(file="file", iq_out="audio:", **flags).waveform == waveform


def test_ofdm_is_not_searched_for_while_single_carrier_bursts_come():
    gate, samples = Harness(Gate()), air.iq(np.zeros(400)).with_meta(sample_rate=100.0)
    gate.send(samples)
    gate.send(air.frames(1), "other")
    for _ in range(4):  # of 4 s each
        gate.send(samples)
    assert len(gate.batches()) == 2


def test_a_flag_of_the_other_waveform_is_named(caplog):
    sent("--esn0", 3, "--sps", 4, content=b"")
    assert all(f"--{flag} is ignored" in caplog.text for flag in ("esn0", "sps"))


def test_a_failed_reception_says_what_it_measured_also_as_json():
    (noisy(sent(), 10)[:50_000] * np.exp(0.02j * np.pi * np.arange(50_000))).astype("F").tofile(
        "a.cf32"
    )
    with started("receive", "--iq-in", "a.cf32", "--rate", 1e6, "-o", "copy", "--json") as process:
        output, errors = process.communicate(timeout=200)
    result = json.loads(output)
    assert (process.returncode, result["complete"], result["waveform"]) == (1, False, "radio")
    assert result["cfo_hz"] == pytest.approx(10_000, abs=50)
    assert result["estimated_esn0_db"] == pytest.approx(9.5, abs=1.5)
    assert 0.3 < result["progress"] < 0.7
    assert result["input"]["samples"] == 50_000
    assert "listen for longer. Bursts of radio: 1 found" in errors
    assert not Path("copy").exists()


def test_two_ways_the_link_follows_the_channel_with_no_setting():
    for esn0_db in (3, 18):
        result = two_way.transfer(waveform="radio", size=60_000, esn0=esn0_db)
        bits_a_symbol = 8 * 60_000 / result["symbols"]
        assert 0.55 < bits_a_symbol / np.log2(1 + 10 ** (esn0_db / 10)) < 1
        assert (result["complete"], result["polls"]) == (True, 0)


def test_each_turn_begins_with_the_pause():
    short, long = (two_way.transfer(waveform="radio", size=3000, pause=p) for p in (0.01, 0.11))
    added = long["air_seconds"] - short["air_seconds"]
    assert added == pytest.approx(0.2 * long["turns"], abs=0.01)


def test_a_transfer_survives_a_fade_and_gives_up_on_a_longer_one():
    def fade(graph):
        for way in ("channel", "back_channel"):
            graph.set(f"{way}.fade", (0.05, 0.6))

    result = two_way.transfer(fade, waveform="radio", size=30_000)
    assert result["complete"]
    assert result["polls"] > 0
    with pytest.raises(RunError, match=r"no reply has come from the receiver for 0\.1 s"):
        two_way.transfer(lambda g: (fade(g), g.set("source.patience", 0.1)), waveform="radio")


@pytest.mark.parametrize("names", [["source"], ["rateless", "sink", "ofdm"]])
def test_a_transfer_survives_the_restart_of_either_end(names):
    restarts = []

    def restart_in_third_turn(graph):
        source, step = graph.blocks["source"], graph.blocks["source"].step

        def stepping():
            if source.report().get("turns") == 3 and not (restarts or source._is_ticking):
                for name in names:
                    restarts.append(graph.blocks[name].stop() or graph.blocks[name].start())
            return step()

        source.step = stepping

    result = two_way.transfer(restart_in_third_turn, waveform="radio", size=30_000, k=512)
    assert (result["complete"], len(restarts)) == (True, len(names))


def test_air_link_takes_a_user_s_impulse_response():
    wavfile.write("echo.wav", 16_000, np.bincount([0, 8], [1.0, 0.9]).astype(np.float32))
    graphs = []
    result = two_way.transfer(graphs.append, ir="echo.wav", size=1000, esn0=25)
    assert (result["waveform"], result["complete"]) == ("room", True)
    heard = graphs[0].blocks["ofdm"].report()
    response = np.interp([3000, 4000, 5000], heard["subcarrier_hz"], heard["response_db"])
    assert max(response[0], response[2]) < response[1] - 12  # the echo's notches
    with pytest.raises(ValueError, match="cannot read the impulse response"):
        command("run", "air_link", "--ir", "file")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_headers_break_nothing(tmp_path):
    rng, example = random.Random(1), air_fuzzing.rateless_example() * 2
    assert air_fuzzing.hear_rateless(example, tmp_path) == 2
    for _ in range(40):
        flips = sum(1 << rng.randrange(8 * len(example)) for _ in range(4))
        mutated = (int.from_bytes(example) ^ flips).to_bytes(len(example))
        air_fuzzing.hear_rateless(mutated, tmp_path)
