import time

import numpy as np
import pytest

from polarharq.blocks import Batch, ExternalChannel, Note, RunError
from polarharq.flowgraphs.gnuradio_link import GnuRadioLink
from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from support.sdr import Distortion, Driven, stand_in, turn_until

SMALL = {"k": 256, "lengths": [426, 443, 471, 578]}


def frames(count, width, first=0, dtype=np.float32):
    signs = 1 - 2 * np.random.default_rng(first).integers(2, size=(2, count, width))
    data = signs[0] if dtype == np.float32 else (signs[0] + 1j * signs[1]) * 0.5**0.5
    return Batch(data.astype(dtype), np.arange(count) + first, 1, 2, meta={"kept": first})


def joined(batches):
    return np.concatenate([batch.data.ravel() for batch in batches])


def run_link(ends, program, **settings):
    link = GnuRadioLink(**SMALL, **ends, **settings)
    graph = link.build()
    with stand_in(program, **ends):
        return link.summarise(graph, run_inline(graph))


@pytest.mark.parametrize(
    ("dtype", "fault"),
    [
        (np.float32, {"gain": -0.01, "dtype": np.float32, "granule": 2}),
        (np.float32, {"gain": 3j, "delay": -3, "granule": 16}),
        (np.complex64, {"gain": 0.6 - 0.8j, "delay": 10_000}),
        (np.complex64, {"delay": -6000, "granule": 3000}),
    ],
)
def test_frames_and_notes_come_back_in_order_with_gain_and_delay_removed(ends, dtype, fault):
    program = Distortion(**fault)
    sent = [frames(90, 333, 0, dtype), Note("a"), frames(1, 1, 90, dtype), Note("b"), Note("c")]
    sent += [frames(2, 9000, 91, dtype), frames(0, 5), Note("d")]
    channel = ExternalChannel(**ends, segment=8000, item_type=np.dtype(program.dtype).name)
    with stand_in(program, **ends), Driven(channel) as driven:
        out = driven.finish(*sent)

    def order(messages):
        return [x for m in messages for x in ([m.kind] if isinstance(m, Note) else m.block)]

    assert order(out) == order(sent)
    batches = [message for message in out if isinstance(message, Batch)]
    assert np.allclose(joined(batches), joined(m for m in sent if isinstance(m, Batch)), atol=1e-4)
    for batch in batches:
        assert batch.data.dtype == dtype
        assert (batch.attempt[0], batch.round[0]) == (1, 2)
        assert batch.meta["kept"] in (0, 90, 91)
    assert channel.report()["realignments"] == 0


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("esn0_db", [-10.0, 0.0, 20.0])
def test_the_noise_level_is_measured(ends, dtype, esn0_db):
    sent = frames(100, 1000)
    channel = ExternalChannel(**ends, item_type=np.dtype(dtype).name)
    with stand_in(Distortion(esn0_db, -5, dtype=dtype), **ends), Driven(channel) as driven:
        out = driven.finish(sent)
    # The gain's estimate is good to 0.3 dB at -10 dB; these limits are five deviations.
    limit = 1.6 if esn0_db < 0 else 0.7
    assert out[-1].meta["esn0_db"] == pytest.approx(esn0_db, abs=limit)
    variance = np.var(joined(out) - sent.data.ravel())
    assert -10 * np.log10(2 * variance) == pytest.approx(esn0_db, abs=limit)


def test_a_change_of_noise_and_phase_is_followed(ends):
    program = Distortion(20.0)
    with stand_in(program, **ends), Driven(ExternalChannel(**ends)) as driven:
        driven.finish(frames(5, 100))
        program.esn0_db, program.gain = 10.0, 1j
        last = driven.finish(sent := frames(5, 100, 5))[-1]
    assert last.meta["esn0_db"] == pytest.approx(10, abs=2.5)
    assert np.mean(last.data * sent.data) == pytest.approx(1, abs=0.15)


def test_a_phase_that_keeps_turning_is_pointed_out(ends):
    program, channel = Distortion(10.0), ExternalChannel(**ends)
    with stand_in(program, **ends), Driven(channel) as driven:
        for turn in (1, 1, 1j, 1j):
            assert "frequency offset" not in channel.report()["remark"]
            program.gain *= turn
            driven.finish(frames(5, 100))
    assert "jumped 2 times: a frequency offset?" in channel.report()["remark"]


def test_the_noise_of_an_earlier_channel_is_added(ends):
    sent = frames(3, 100)
    with stand_in(Distortion(10.0), **ends), Driven(ExternalChannel(**ends)) as driven:
        first, second = driven.finish(
            sent.replace(meta={"esn0_db": 10.0}), sent.replace(columns={"esn0_db": np.arange(3.0)})
        )
    assert first.meta["esn0_db"] == pytest.approx(7, abs=0.3)
    assert second.columns["esn0_db"] == pytest.approx([-0.41, 0.49, 1.36], abs=0.1)


@pytest.mark.parametrize("lost", [1, -1, 700])
def test_no_misaligned_frame_is_passed_on(ends, lost):
    channel = ExternalChannel(**ends, segment=2000)
    sent = frames(600, 100)
    with stand_in(Distortion(slips=[(30_000, lost)]), **ends), Driven(channel) as driven:
        *out, note = driven.finish(sent, Note("poll"))
    blocks, report = np.concatenate([batch.block for batch in out]), channel.report()
    assert np.allclose(joined(out), sent.data[blocks].ravel(), atol=1e-4)
    assert report["realignments"] == 1
    assert 0 < report["lost_frames"] == 600 - len(blocks)
    assert (blocks[-1], note.kind) == (599, "poll")


def test_the_arq_resends_just_what_a_slip_lost(ends):
    result = run_link(ends, Distortion(3.0, slips=[(300_000, 5), (900_000, -2)]), blocks=3000)
    report = result["reports"]["channel"]
    assert (result["delivered"], report["realignments"]) == (3000, 2)
    assert result["resent"] == report["lost_frames"] > 0


def test_a_slow_program_causes_no_resending(ends):
    noise = Distortion(0.0)

    def slow(message):
        time.sleep(0.03)
        return noise(message)

    assert run_link(ends, slow, blocks=100)["resent"] == 0


def test_throughput_is_that_of_our_own_channel_and_the_cost_is_counted_apart(ends):
    noise, taken = Distortion(0.0, gain=2j, delay=17), []

    def counting(message):
        taken.append(len(message) // 8)
        return noise(message)

    result = run_link(ends, counting, blocks=4000)
    own = HarqLink(**SMALL, blocks=4000).run()
    assert result["throughput"] == pytest.approx(own["throughput"], rel=0.03)
    report = result["reports"]["channel"]
    extra = report["preamble_symbols"] + report["flush_symbols"]
    assert report["symbols"] == result["symbols"]
    assert 0 <= result["symbols"] + extra - sum(taken) <= report["flush_symbols"]
    assert report["overhead"] == extra / result["symbols"] > 0


def test_the_program_may_start_late_and_be_restarted(ends):
    channel = ExternalChannel(**ends)
    with Driven(channel, frames(5, 100)) as driven:
        driven.turn()
        with stand_in(Distortion(delay=9), **ends):
            assert len(driven.finish()) == 1
        with stand_in(Distortion(delay=-4), **ends):
            driven.finish(frames(5, 100, 5))
            last = driven.finish(sent := frames(5, 100, 10))[-1]
    assert np.allclose(last.data, sent.data, atol=1e-4)
    assert channel.report()["realignments"] == 1


def test_little_is_taken_in_while_nothing_comes_back(ends):
    program = Distortion()
    channel = ExternalChannel(**ends, segment=1000)
    with stand_in(program, **ends), Driven(channel) as driven:
        driven.finish(frames(1, 10))
        program.granule = 2**40
        driven.waiting += [frames(10, 100)] * 100
        flushed = channel.report()["flush_symbols"]
        turn_until(lambda: channel.report()["flush_symbols"] > flushed, driven)
    assert len(driven.waiting) > 70


def noise_alone(message):
    return np.random.default_rng(len(message)).random(len(message) // 4, np.float32).tobytes()


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (lambda message: b"", "none came back from ipc://"),
        (noise_alone, "but no preamble"),
        (lambda message: bytes(len(message)), "but no preamble"),
        (lambda message: b"\xff" * len(message), "but no preamble"),
        (lambda message: message[: -8 if len(message) > 40_000 else None], "alignment was lost"),
    ],
)
def test_a_useless_program_is_diagnosed(ends, program, words):
    answered = []

    def noted(message):
        answered.append(True)
        return program(message)

    channel = ExternalChannel(**ends)
    with stand_in(noted, **ends), Driven(channel, *[frames(60, 1000)] * 10_000) as driven:
        # Counted, not timed, since a loaded machine may hold the other thread up for long.
        turn_until(lambda: len(answered) > 3, driven)
        if "lost" in words:
            turn_until(lambda: channel.report()["realignments"] > 1, driven)
        channel.configure(patience=0.3)
        with pytest.raises(RunError, match=words):
            driven.finish()


def test_an_absent_program_is_named_before_the_arq_gives_up(ends):
    graph = GnuRadioLink(**SMALL, **ends, blocks=10).build()
    for name in ("channel", "sender"):
        graph.set(f"{name}.patience", 1.0)
    with pytest.raises(RunError, match=r"nothing took samples at ipc://.*GNU Radio"):
        run_inline(graph)
