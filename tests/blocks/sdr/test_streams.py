import itertools
import struct
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from polarharq.blocks import Batch, ExternalChannel, GnuRadioSink, GnuRadioSource, RunError
from polarharq.blocks.sdr.streams.messages import StreamParser
from support.programs import free_address
from support.raw_peer import raw_socket
from support.sdr import Driven, turn_until

RAMP = np.arange(120_000, dtype=np.float32)


def header(first_item, tags=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, first_item, tags)


@pytest.fixture
def pusher(ends):
    with raw_socket(zmq.PUSH, sndtimeo=60_000) as socket:
        socket.bind(ends["in_address"])
        yield socket


@pytest.mark.parametrize(
    ("item_type", "pattern", "tags", "sink_binds"),
    list(itertools.product(["float32", "complex64"], ["push", "pub"], *[[False, True]] * 2)),
)
def test_all_samples_arrive_even_if_the_reader_starts_late(item_type, pattern, tags, sink_binds):
    shared = {"address": free_address(), "item_type": item_type, "pattern": pattern, "tags": tags}
    sent = (RAMP * (1 if item_type == "float32" else 1 - 2j)).astype(item_type)
    batches = Batch(sent[:7].reshape(1, 7)), Batch(sent[7:].reshape(1, -1))
    with Driven(GnuRadioSink(bind=sink_binds, **shared), *batches) as sink:
        sink.turn()
        assert sink.block.busy()
        source = GnuRadioSource(bind=not sink_binds, width=1000, frames=120, **shared)
        with Driven(source) as reading:
            turn_until(lambda: not (source.busy() or sink.block.busy()), sink, reading)
    assert np.array_equal(reading.samples(), sent)
    assert np.concatenate([batch.block for batch in reading.out]).tolist() == list(range(120))


def test_chunks_of_any_size_become_frames_and_silence_ends_the_stream(ends, pusher, caplog):
    source = GnuRadioSource(address=ends["in_address"], item_type="float32", width=10, esn0_db=2)
    with Driven(source) as reading:
        for chunk in np.split(RAMP[:1003], [0, 1, 2, 9, 500, 500, 511]):
            pusher.send(chunk.tobytes())
        turn_until(lambda: source.report()["samples"] == 1003, reading)
        source.configure(idle=0.01)
        reading.finish()
    assert np.array_equal(reading.samples(), RAMP[:1000])
    assert all(batch.width == 10 and batch.meta == {"esn0_db": 2.0} for batch in reading.out)
    assert source.report()["left_over"] == 3
    assert "last 3 samples" in caplog.text


@pytest.mark.parametrize(
    ("item_type", "tags", "messages", "words"),
    [
        ("float32", False, [header(0) + bytes(8)], "has tag headers: set tags=true"),
        ("float32", True, [bytes(64)], "no valid tag header"),
        ("float32", True, [header(0, tags=2**60) + bytes(64)], "no valid tag header"),
        ("complex64", False, [bytes(12)], "looks like float32"),
        ("float32", False, [bytes(6)], "neither float32 nor complex64"),
        ("complex64", True, [header(0) + bytes(32), header(8) + bytes(32)], "is float32, not"),
        ("float32", True, [header(0) + bytes(32), header(4) + bytes(32)], "is complex64, not"),
    ],
)
def test_a_mismatch_is_named(ends, pusher, item_type, tags, messages, words):
    source = GnuRadioSource(address=ends["in_address"], item_type=item_type, tags=tags, idle=60)
    with Driven(source) as reading:
        for message in messages:
            pusher.send(message)
        with pytest.raises(RunError, match=words):
            reading.finish()


def test_a_lost_message_is_counted_and_not_taken_for_another_item_type():
    parser = StreamParser("complex64", tags=True)
    for first_item in (0, 4, 12):
        assert len(parser.items(header(first_item) + bytes(32))) == 4
    assert parser.lost == 4


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 3), st.lists(st.integers(0, 14), max_size=80).map(bytes))
def test_a_damaged_header_gives_items_or_a_clear_error(tags, rest):
    try:
        items = StreamParser("float32", tags=True).items(header(0, tags) + rest)
    except RunError:
        return
    assert rest.endswith(items.tobytes())
    assert items.nbytes <= len(rest) - 11 * tags


@pytest.mark.parametrize("pattern", ["push", "pub"])
def test_an_absent_peer_is_named(ends, pattern):
    shared = {"pattern": pattern, "patience": 0.1}
    source = GnuRadioSource(address=ends["in_address"], **shared)
    with Driven(source) as reading, pytest.raises(RunError, match="no samples came from ipc://"):
        reading.finish()
    sink = GnuRadioSink(address=ends["out_address"], **shared)
    with Driven(sink) as writing, pytest.raises(RunError, match="nothing took samples at ipc://"):
        writing.finish(Batch(RAMP[None]))


def test_a_sink_with_no_reader_holds_its_input_back(ends):
    with Driven(GnuRadioSink(address=ends["out_address"]), *[Batch(RAMP[None])] * 3) as writing:
        for _ in range(5):
            writing.turn()
        assert len(writing.waiting) == 2


def test_complex_samples_are_not_cut_down_to_floats(ends):
    with Driven(GnuRadioSink(address=ends["out_address"], item_type="float32")) as writing:
        writing.waiting.append(Batch(np.ones((1, 4), np.complex64)))
        with pytest.raises(RunError, match="item_type=complex64"):
            writing.turn()


def test_only_loopback_is_bound_unless_told_otherwise():
    """check() opens no socket."""
    for cls, name, bind in (
        (GnuRadioSink, "address", {}),
        (GnuRadioSource, "address", {"bind": True}),
        (ExternalChannel, "out_address", {}),
        (ExternalChannel, "in_address", {"in_bind": True}),
    ):
        cls(**bind).check()
        for address in ("tcp://*:5556", "tcp://0.0.0.0:5556"):
            with pytest.raises(ValueError, match="insecure=true"):
                cls(**{name: address}, **bind).check()
            cls(**{name: address}, **bind, insecure=True).check()
        with pytest.raises(ValueError, match="is not an address"):
            cls(**{name: "localhost:5556"}).check()


def test_binding_does_not_delete_a_file(ends):
    Path(ends["out_address"].removeprefix("ipc://")).touch()
    with pytest.raises(RunError, match="a file is already there"):
        Driven(GnuRadioSink(address=ends["out_address"]))


def test_two_ends_that_both_bind_are_told_so():
    address = free_address()
    with Driven(GnuRadioSink(address=address)), pytest.raises(RunError, match="one end may bind"):
        Driven(GnuRadioSource(address=address, bind=True))
