"""Every built-in block gives the same frames, however they are batched and laid out in memory."""

import hashlib
import time
from dataclasses import dataclass
from functools import cache
from itertools import cycle

import numpy as np
import pytest
import zmq

from polarharq import blocks
from polarharq.blocks import Batch, Harness, Note
from polarharq.blocks.coding import design_scheme
from polarharq.blocks.contract import keys
from polarharq.flowgraphs.loading.catalogue import built_in_blocks
from support.programs import free_address
from support.raw_peer import raw_socket
from support.sdr import Distortion, stand_in

MOST = 3000
SENDER = {"run": 1, "window": 4096, "rounds": 2, "persist": False, "floor": 0, "payload_seed": 3}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    moved = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


def strided(array):
    return np.repeat(array[::-1], 2, axis=-1)[::-1][..., ::2]


@dataclass(frozen=True)
class Feed:
    frames: int
    sizes: tuple
    layout: object = np.copy

    def __call__(self, whole):
        start = 0
        for size in cycle(self.sizes):
            if start >= self.frames:
                return
            part = whole.take(np.s_[start : min(start + size, self.frames)])
            columns = {name: self.layout(column) for name, column in part.columns.items()}
            yield Batch.of(self.layout(part.data), self.layout(part.identity), columns, part.meta)
            start += size

    def into(self, harness, whole, port="in"):
        for batch in self(whole):
            harness.send(batch, port)


FEEDS = {
    "one frame": Feed(5, (1,)),
    "odd sizes": Feed(200, (33, 3, 1, 7, 65, 31)),
    "large": Feed(MOST, (MOST,)),
    "empty": Feed(20, (9, 0, 0, 11)),
    "empty first": Feed(20, (0, 20)),
    "read-only": Feed(70, (35,), read_only),
    "unaligned": Feed(70, (35,), unaligned),
    "strided": Feed(70, (35,), strided),
}


@cache
def scheme():
    return design_scheme(64, crc=16, lengths=[101, 130], esn0_db=0.0)


@cache
def edge(name, round=0):
    """What the link has on an edge, for all frames."""
    if name == "payload":
        source = Harness(blocks.RandomSource(bits=48, blocks=MOST, batch=MOST, seed=3))
        source.finish()
        return Batch(source.batches()[0].data, round=round, meta=SENDER)
    before, block = {
        "info": ("payload", blocks.CrcAppend(bits=16)),
        "mother": ("info", blocks.PolarEncoder(scheme=scheme())),
        "sent": ("mother", blocks.PuncturerRepeater()),
        "clean": ("sent", blocks.BpskModulator()),
        "noisy": ("clean", blocks.AwgnChannel()),
        "llrs": ("noisy", blocks.Demodulator()),
        "decoded": ("llrs", blocks.SCDecoderBlock()),
        "checked": ("decoded", blocks.CrcCheck()),
        "qpsk": ("sent", blocks.QpskModulator()),
        "noisy qpsk": ("qpsk", blocks.AwgnChannel()),
    }[name]
    return Harness(block).process(edge(before, round))


def verdicts(run=1):
    ack = edge("checked").columns["ok"]
    assert 0 < ack[:20].sum() < 20
    return Batch(ack.astype(np.uint8)[:, None], meta={"run": run, "delivered": 0})


def frames_of(batches):
    return sorted(
        (
            *batch.identity[:, row].tolist(),
            batch.data[row].tobytes(),
            *((name, column[row].tobytes()) for name, column in sorted(batch.columns.items())),
        )
        for batch in batches
        for row in range(len(batch))
    )


def through(name, round=0, **settings):
    def case(cls, feed, folder):
        values = {key: value() if callable(value) else value for key, value in settings.items()}
        with Harness(cls(**values)) as harness:
            feed.into(harness, verdicts() if name == "verdicts" else edge(name, round))
            harness.finish()
            result = [frames_of(harness.batches(port)) for port in cls.outputs]
            assert all(len(frames) == feed.frames for frames in result)
            return result or harness.block.report()

    return case


def combiner(cls, feed, folder):
    harness = Harness(cls())
    feed.into(harness, edge("llrs"))
    feed.into(harness, verdicts(), "verdicts")
    nacked = edge("llrs", 1).take(verdicts().data[:, 0] == 0)
    feed.into(harness, nacked.take(nacked.block < feed.frames))
    harness.finish()
    return frames_of(harness.batches())


def sender(cls, feed, folder):
    harness = Harness(cls(rounds=2))
    feed.into(harness, edge("info"))
    first = harness.batches()
    feed.into(harness, verdicts(first[0].meta["run"]), "feedback")
    harness.advance(1.0)
    return frames_of(first + harness.batches())


class ByReport(blocks.Policy):
    def choose(self, history):
        return blocks.Transmission(self.scheme.width(history.round) - history.report % 3)


def policy_sender(cls, feed, folder):
    harness = Harness(cls(rounds=2, scheme=ByReport.design(scheme(), None, {}), policy=ByReport))
    feed.into(harness, edge("info"))
    first = harness.batches()
    answers = verdicts(first[0].meta["run"])
    reports = {keys.REPORT: (answers.block % 16).astype(np.uint16)}
    feed.into(harness, Batch(answers.data, columns=reports, meta=answers.meta), "feedback")
    harness.advance(1.0)
    return frames_of(first + harness.batches())


def random_source(cls, feed, folder):
    harness = Harness(cls(bits=45, blocks=feed.frames, batch=max(feed.sizes)))
    harness.finish()
    return frames_of(harness.batches())


def file_bytes(feed):
    return np.packbits(edge("payload").data[: feed.frames]).tobytes()


def file_source(cls, feed, folder):
    (folder / "in").write_bytes(file_bytes(feed))
    with Harness(cls(path=str(folder / "in"), bits=48, batch=max(feed.sizes))) as harness:
        harness.advance()
        nothing = {"size": 0, "sha256": hashlib.sha256().hexdigest()}
        harness.send(Note("holding", {**harness.take()[0].meta, **nothing}), "status")
        harness.advance()
        batches = harness.batches()
    assert np.packbits(np.concatenate([b.data for b in batches])).tobytes() == file_bytes(feed)
    return frames_of(batches)


def file_sink(cls, feed, folder):
    content, stream = file_bytes(feed), {"stream": 7, "offset": 0}
    whole = {"size": len(content), "sha256": hashlib.sha256(content).hexdigest()}
    with Harness(cls(path=str(folder / "out"))) as harness:
        harness.send(Note("offer", stream))
        feed.into(harness, edge("payload").replace(meta=stream))
        harness.send(Note("trailer", stream | whole))
        harness.finish()
    assert (folder / "out").read_bytes() == content
    return content


def recorder(cls, feed, folder):
    pytest.importorskip("sigmf")
    passed = through("noisy", path=str(folder / "take"))(cls, feed, folder)
    return passed, (folder / "take.sigmf-data").read_bytes()


def replay(cls, feed, folder):
    recorder(blocks.SigmfRecorder, feed, folder)
    harness, played = Harness(cls(path=str(folder / "take"))), []
    harness.advance()
    while batches := harness.batches():
        played += batches
        for batch in batches:
            acks = batch.replace(np.ones((len(batch), 1), np.uint8))
            Feed(len(batch), feed.sizes, feed.layout).into(harness, acks, "feedback")
    harness.finish()
    return frames_of(played)


def pump(harness, done):
    """Let a block with real sockets step until it is done."""
    deadline = time.monotonic() + 60
    while not done():
        assert time.monotonic() < deadline
        time.sleep(0.001)
        harness.advance(0.001)


def gnuradio_source(cls, feed, folder):
    whole, address = edge("noisy"), free_address()
    block = cls(address=address, item_type="float32", width=whole.width, frames=feed.frames)
    with raw_socket(zmq.PUSH) as push, Harness(block) as harness:
        push.bind(address)
        for batch in feed(whole):
            push.send(batch.data.tobytes())
        pump(harness, lambda: not block.busy())
        return frames_of(harness.batches())


def gnuradio_sink(cls, feed, folder):
    address, received = free_address(), bytearray()
    expected = edge("noisy").data[: feed.frames].tobytes()

    def all_came():
        while pull.poll(0):
            received.extend(pull.recv())
        return len(received) >= len(expected)

    block = cls(address=address, item_type="float32")
    with raw_socket(zmq.PULL) as pull, Harness(block) as harness:
        pull.connect(address)
        feed.into(harness, edge("noisy"))
        pump(harness, all_came)
    assert received == expected
    return received


def external_channel(cls, feed, folder):
    there, back = free_address(), free_address()
    block = cls(out_address=there, in_address=back, item_type="float32")
    program = Distortion(37.0, dtype=np.float32)
    with stand_in(program, there, back), Harness(block) as harness:
        feed.into(harness, edge("clean"))
        pump(harness, lambda: not block.busy())
        return frames_of(Batch(b.data > 0, b.block) for b in harness.batches())


CASES = {
    "AdaptiveEncoder": through("info", schemes=lambda: [scheme()]),
    "ArqReceiver": through("checked"),
    "ArqSender": sender,
    "AwgnChannel": through("clean"),
    "BpskDemodulator": through("noisy"),
    "BpskModulator": through("sent"),
    "Combiner": combiner,
    "CrcAppend": through("payload"),
    "CrcCheck": through("decoded"),
    "Demodulator": through("noisy qpsk"),
    "Encoder": through("info", scheme=scheme),
    "ExternalChannel": external_channel,
    "FadingChannel": through("qpsk"),
    "FeedbackChannel": through("verdicts", delay=0.1, ack_as_nack=1),
    "FileSink": file_sink,
    "FileSource": file_source,
    "GnuRadioSink": gnuradio_sink,
    "GnuRadioSource": gnuradio_source,
    "Impairment": through("noisy", delay=0.1, reorder=0.5),
    "ListDecoderBlock": through("llrs"),
    "Meter": through("checked"),
    "Modulator": through("sent", modulation="64qam"),
    "PolarEncoder": through("info", scheme=scheme),
    "PolicySender": policy_sender,
    "PuncturerRepeater": through("mother", round=1),
    "QpskDemodulator": through("noisy qpsk"),
    "QpskModulator": through("sent"),
    "RandomSource": random_source,
    "SCDecoderBlock": through("llrs"),
    "SchemeDecoderBlock": through("llrs", precision="float32"),
    "SigmfRecorder": recorder,
    "SigmfReplay": replay,
    "TraceChannel": through("clean", trace="-3,4", blocks=10),
}


def test_every_built_in_block_has_a_case():
    # How frames are batched decides what a burst holds, and a stream of IQ samples has no frames.
    # Those blocks have tests of their own.
    others = {
        name
        for name, cls in built_in_blocks().items()
        if ".air." not in cls.__module__ and blocks.IQ not in (cls.inputs | cls.outputs).values()
    }
    assert CASES.keys() == others


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("name", CASES)
def test_batching_and_layout_change_nothing(name, feed, tmp_path):
    results = []
    for number, each in enumerate((FEEDS[feed], Feed(FEEDS[feed].frames, (64,)))):
        (folder := tmp_path / str(number)).mkdir()
        results.append(CASES[name](getattr(blocks, name), each, folder))
    assert results[0]
    assert results[0] == results[1]
