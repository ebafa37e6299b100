"""Headers that a hostile transmitter could send, given to the blocks of both ends."""

import zlib
from contextlib import ExitStack, suppress
from functools import cache

import msgpack
import numpy as np

from polarharq import blocks
from polarharq.blocks import BadBatch, Batch, RunError
from polarharq.blocks.air.ofdm.waveform import find_waveform
from polarharq.blocks.air.rateless.header import BurstHeader
from polarharq.blocks.air.rateless.receiver import RatelessResponder
from polarharq.blocks.air.rateless.sender import RatelessSender
from polarharq.blocks.air.single_carrier import header_code
from polarharq.blocks.coding import design_scheme
from polarharq.blocks.coding.recipe import recipe_of
from support import plain_rateless
from support.wire_rig import mutated_value

RUN, STREAM = 5, 8
SENDER = {"run": RUN, "window": 16, "rounds": 2, "persist": True, "stream": STREAM, "offset": 0}


@cache
def examples():
    """Lists of records, which between them hold every kind of control frame."""
    scheme = design_scheme(64, crc=16, lengths=[96, 128], esn0_db=0.0)
    described, sha256 = [scheme.digest()[:8], recipe_of(scheme)], "0" * 64
    frames = [[1, 1, 0, None, 0, 0, 96, [0, 2, 1, 1]], [1, 1, 0, 0, 0, 1, 32, [1, 1]]]
    status = {"run": RUN, "delivered": 0, "tick": 0}
    return [
        [[3, "offer", {"stream": STREAM}], [0, 1, SENDER, *described], *frames],
        [[0, 1, SENDER | {"modulation": "qpsk"}, *described], [1, 1, 0, 0, 0, 0, 48, [0, 1]]],
        [*frames, [0, 1, {"size": 24, "sha256": sha256}, *described]],
        [[3, "poll", SENDER | {"floor": 0, "tick": 3}], [3, "end", {}]],
        [[3, "offer", {"stream": STREAM}], [3, "trailer", SENDER | {"size": 0, "sha256": sha256}]],
        [[2, status, 0, 0, b"\x80", [0, 2]], [3, "answer", status | {"decoded": b"\1\0"}]],
        [
            [3, kind, {"stream": STREAM, "size": 0, "sha256": sha256}]
            for kind in ("holding", "again")
        ],
    ]


def packed(records):
    return b"".join(map(msgpack.packb, records))


def mutated(data, rng):
    try:
        unpacker = msgpack.Unpacker()
        unpacker.feed(data)
        return packed(mutated_value(list(unpacker), rng))
    except (ValueError, TypeError, msgpack.UnpackException):
        return data


def hear(data, folder):
    """Send the records that these bytes are. Returns how many messages passed a decoder.

    A block may drop a message, or end the run with a named cause. Anything else is raised.
    """
    body = zlib.compress(data, wbits=-15)
    header = bytes([2, 0, min(-(-(3 + len(body)) // 28), 255)]) + body
    load = np.concatenate([header_code.encode(header, 256), np.ones(400, np.complex64)])
    (folder / "in").write_bytes(b"x" * 20)
    decoding = [blocks.SchemeDecoderBlock(), blocks.CrcCheck()]
    sender, source = blocks.ArqSender(window=16), blocks.FileSource(path=str(folder / "in"))
    chains = [
        [
            blocks.Combiner(),
            *decoding,
            blocks.ArqReceiver(),
            blocks.FileSink(path=str(folder / "a")),
        ],
        [blocks.RepeatCombiner(), *decoding, blocks.FileAssembler(path=str(folder / "b"))],
    ]
    decoder, demodulator, reached = blocks.HeaderDecoder(), blocks.Demodulator(), 0
    with ExitStack() as stack:
        for block in dict.fromkeys([decoder, demodulator, sender, source, *chains[0], *chains[1]]):
            block.start()
            stack.callback(block.stop)
        sender.receive("in", Batch(np.zeros((2, 64), np.uint8)))
        sender._run, source._stream = RUN, STREAM
        sender.step()
        heard = through([decoder], [Batch(load[None], meta={"esn0_db": 3.0})])
        llrs = through([demodulator], heard)
        for chain in chains:
            checked = through(chain[:3], llrs)
            reached += len(checked)
            through(chain[3:], checked)
        through([sender], heard, port="feedback")
        through([source], [note for note in heard if not isinstance(note, Batch)], port="status")
    return reached


def through(chain, messages, port="in"):
    for block in chain:
        for message in messages:
            with suppress(BadBatch, RunError):
                if isinstance(message, Batch):
                    block.receive(port, block.inputs[port].conform(message))
                else:
                    block.receive_note(port, message)
                block.step()
        messages = [message for name, message in block.take_emitted() if name == "out"]
    return messages


def rateless_example():
    """The header of a sender's last burst of a turn."""
    return plain_rateless.header(2, 1, 0, 0, 7, 100, 2, zlib.crc32(b"polar") % 1024, 0, 0, 0)


def hear_rateless(data, folder):
    """Give bursts with these headers, 14 bytes each, to both ends. Returns the replies' number."""
    (folder / "in").write_bytes(b"x" * 20)
    responder, sink = RatelessResponder(pause=0), blocks.FileSink(path=str(folder / "a"))
    decoding = [blocks.SchemeDecoderBlock(list_size=1), blocks.CrcCheck()]
    sender = RatelessSender(path=str(folder / "in"), waveform=find_waveform("radio"))
    ones, replies = np.ones((1, 300), np.float32), 0
    with ExitStack() as stack:
        for block in (responder, sink, sender, *decoding):
            block.start()
            stack.callback(block.stop)
        for first in range(0, min(len(data), 56) - 13, 14):
            meta = {"header": data[first : first + 14], "waveform": "radio", "seconds": 1.0}
            columns = {"gain": ones, "variance": ones / 10}
            burst = Batch(ones + 1j, columns=columns, meta=meta | {"burst_capacity": 9000})
            with suppress(RunError):
                responder.receive("in", burst)
            while emitted := responder.step() or responder.take_emitted():
                by_port = {port: [m for p, m in emitted if p == port] for port in responder.outputs}
                for checked in through(decoding, by_port["out"]):
                    responder.receive("verdicts", checked)
                through([sink], by_port["payload"])
                replies += len(by_port["reply"])
            # The sender heeds only a reply about its own file.
            own = sender._segmentation._asdict()
            with suppress(ValueError):
                burst = burst.with_meta(
                    header=BurstHeader.unpack(meta["header"])._replace(**own).pack()
                )
            sender.receive("feedback", burst)
    return replies
