"""What the framer puts into headers, and what the header decoder makes of any header."""

import random
from dataclasses import replace

import numpy as np
import pytest

from polarharq.blocks import Batch, Framer, Harness, HeaderDecoder, Note, ReplyFramer, RunError
from polarharq.blocks.air.framing import records
from polarharq.blocks.air.single_carrier import burst as waveform
from polarharq.blocks.air.single_carrier import header_code
from polarharq.blocks.coding import RcpCode, design_scheme
from support import air, air_fuzzing, plain_air


def read(bursts, decoder=None):
    decoder = decoder or air.Chain(HeaderDecoder())
    return decoder(*(Batch(waveform.load_of(burst.data[0])[None]) for burst in bursts))


def rows(batches):
    return sorted(
        (*batch.identity[:, row].tolist(), batch.data[row].round(4).tolist())
        for batch in batches
        for row in range(len(batch))
    )


def scheme():
    return design_scheme(64, crc=16, lengths=[96, 128], esn0_db=0.0)


@pytest.mark.parametrize("verdicts", [False, True])
def test_any_identities_cross_in_bursts_of_the_size_asked_for(verdicts):
    rng, count = np.random.default_rng(0), 5000
    identity = 2**40 + rng.permutation(3 * count)[:count], *rng.integers(3, size=(2, count))
    data = (
        rng.integers(2, size=(count, 1), dtype=np.uint8) if verdicts else air.frames(count, 7).data
    )
    sent = Batch(data, *identity, meta={"run": 2**61, "floor": 7, "mine": "é", "list": [1]})
    framer = air.Chain(Framer(burst=8192, esn0_db=10))
    bursts = framer(sent)
    received = read(bursts)
    assert rows(received) == rows([sent])
    assert all(batch.meta == {"run": 2**61, "floor": 7, "mine": "é"} for batch in received)
    assert max(burst.width for burst in bursts) <= 8192 < 1.25 * min(b.width for b in bursts[:-1])
    counted = sum(count for name, count in framer.report().items() if name.endswith("_symbols"))
    assert counted == sum(burst.width for burst in bursts)


def test_frames_wait_for_their_context_and_lost_bursts_are_counted():
    sent = air.frames(12, 1000, meta={"scheme": scheme().to_wire()})
    bursts = air.Chain(Framer(burst=2048, describe_every=4, esn0_db=10))(sent)
    decoder = air.Chain(HeaderDecoder())
    assert not read(bursts[2:4], decoder)
    received = read([bursts[4], bursts[7]], decoder)
    assert [batch.block[0] for batch in received] == [2, 3, 4, 7]
    assert received[0].meta["scheme"] == scheme().to_wire()
    read(bursts[:2], decoder)  # the recording begins again
    assert (decoder.report()["bursts_found"], decoder.report()["bursts_lost"]) == (6, 2)


def test_a_poll_brings_the_context_again():
    framer = air.Chain(Framer(burst=2048, describe_every=99, esn0_db=10))
    bursts = framer(air.frames(4, 1000))[3:] + framer(Note("poll", {"tick": 1}))
    frames, poll = read(bursts)
    assert (frames.block.tolist(), poll.kind) == ([3], "poll")


def test_a_scheme_with_no_recipe_must_be_given():
    odd = replace(scheme(), full_code=RcpCode.from_info_set(range(64, 128), 96, n=128, esn0_db=0.0))
    bursts = air.Chain(Framer())(air.frames(1, 96, meta={"scheme": odd.to_wire()}))
    assert read(bursts, air.Chain(HeaderDecoder(scheme=odd)))[0].meta["scheme"] == odd.to_wire()
    with pytest.raises(RunError, match="cannot be described on the air: give both ends"):
        read(bursts)
    with pytest.raises(RunError, match="is not the one given"):
        read(bursts, air.Chain(HeaderDecoder(scheme=scheme())))


def forged(header, decoder):
    return decoder(Batch(header_code.encode(header, 256)[None]))


def test_a_recipe_is_checked_against_the_digest():
    context = air_fuzzing.examples()[1][0]
    header = plain_air.header_bytes([[*context[:3], bytes(8), context[4]]])
    with pytest.raises(RunError, match="came out differently"):
        forged(header, air.Chain(HeaderDecoder()))


def test_a_sender_cannot_state_the_channel():
    sent = air.frames(1, meta={"esn0_db": 50.0, "channel": "awgn"})
    assert read(air.Chain(Framer())(sent))[0].meta == {}


def test_an_end_does_not_listen_to_its_own_direction():
    bursts = air.Chain(Framer(back=True))(Note("waiting"))
    assert not read(bursts)
    assert read(bursts, air.Chain(HeaderDecoder(back=True))) == [Note("waiting")]


def test_the_way_back_is_coded_for_a_way_there_that_is_poorer_than_expected():
    harness = Harness(ReplyFramer())
    for stream, esn0_db in enumerate((20.0, -3.0)):
        harness.send(air.frames(1, meta={"esn0_db": esn0_db}), "heard")
        harness.send(Note("waiting", {"stream": stream}), "status")
    assert len(harness.batches()) == 2
    assert harness.block.report()["header_symbols"] == 1024 + 2048


def test_a_slow_link_keeps_its_pace_and_does_not_fill_with_repeated_notes():
    harness = Harness(Framer(symbol_rate=2000, burst=4096, esn0_db=10))
    harness.send(air.frames(9))
    for tick in range(50):
        harness.send(Note("poll", {"tick": tick}))
        harness.send(Note("trailer", {"size": 1}))
        harness.advance(0.02)
    bursts = harness.batches()
    assert len(bursts) == 1
    harness.finish()
    bursts += harness.batches()
    order = [getattr(message, "kind", "frames") for message in read(bursts)]
    assert (order.count("trailer"), order[1], order[-2:]) == (1, "trailer", ["frames", "poll"])
    assert order.count("poll") == 1
    assert harness.now == pytest.approx(sum(b.width + 80 for b in bursts[:-1]) / 2000 - 0.1)


def test_of_the_answers_that_wait_only_the_oldest_and_the_newest_go():
    answers = [Note("answer", {"tick": tick}) for tick in range(5)]
    assert read(air.Chain(Framer())(*answers)) == [answers[0], answers[-1]]


def test_a_frame_that_no_burst_can_hold_is_named():
    with pytest.raises(RunError, match="a burst holds"):
        air.Chain(Framer())(air.frames(1, 64_000))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (plain_air.header_bytes([], version=2), "version 2"),
        (b"\2\0\1\xff\xff", "not deflated"),
        (plain_air.header_bytes([[99]] * 60_000), "too much"),
        (plain_air.header_bytes([[3, "x", {}]] * 2000), "too much"),
        (plain_air.header_bytes([[1, 0, 0, 0, 0, 0, 1, [0, 2**40]]]), "out of range"),
        (plain_air.header_bytes([[1, 0, 0, 0, 0, 0, 1, [0, 4096]]] * 17), "too much"),
        (plain_air.header_bytes([[2, {}, 0, 0, b"", [0, 9]]]), "do not match"),
        (plain_air.header_bytes([[3, "x", {"\x1b[2J": [[]]}]]), "not a number"),
    ],
    ids=range(8),
)
def test_a_bad_header_is_dropped_and_named(header, cause, caplog):
    decoder = air.Chain(HeaderDecoder())
    assert not forged(header, decoder)
    assert cause in caplog.text
    assert "\x1b" not in caplog.text
    assert (decoder.report()["bursts_malformed"], decoder.report()["bursts_found"]) == (1, 0)


def test_numbers_go_round_without_0():
    assert [records.next_number(n) for n in (0, 254, 255)] == [1, 255, 1]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_mutated_headers_and_control_frames_break_nothing(tmp_path):
    rng, seeds = random.Random(1), [air_fuzzing.packed(each) for each in air_fuzzing.examples()]
    assert all(air_fuzzing.hear(seed, tmp_path) for seed in seeds[:3])
    for _ in range(150):
        air_fuzzing.hear(air_fuzzing.mutated(rng.choice(seeds), rng), tmp_path)
