"""The streaming link, as commands."""

import filecmp
import os
import random
import socket
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...blocks.support.errors import RunError
from . import raw_zmq
from .context import Context
from .programs import PATIENCE, POLARHARQ, Program, polarharq, started
from .results import Figure, Row, require
from .simulation import CHAIN_FRAMES, require_default_link
from .workloads import SC_CODE

FILE_BYTES = 50_000_000
_SAMPLE_BYTES = 4
_CHUNK_BYTES = 1 << 20
_IDLE_BYTES = 8192  # fits a pipe, so that writing it cannot block
_SECONDS_TO_SETTLE = 0.5


def transfer(context: Context) -> list[Row]:
    """send to receive: a 50 MB file over loopback TCP at 0 dB, with the default scheme. Rates count
    the file's bits. "Streaming" is the time from the first block sent to the last ACK. "Whole
    commands" adds the start-up of both and closing the file. The float32 samples on the socket are
    compared with plain pyzmq, which sends messages of 2 MB.
    """
    streaming, whole = Figure("send to receive, streaming"), Figure("both whole commands")
    traffic, pyzmq = Figure("samples on the socket", "MB/s"), Figure("raw pyzmq", "MB/s")
    theirs = Figure("AFF3CT chain")
    size = context.size(FILE_BYTES)
    file = random_file(context, size)
    for _ in context.repeats(4):
        result, seconds = send_file(file)
        streaming.add(8 * size / result["seconds"] / 1e6)
        whole.add(8 * size / seconds / 1e6)
        traffic.add(_SAMPLE_BYTES * result["symbols"] / result["seconds"] / 1e6)
        pyzmq.add(raw_zmq.bulk_rate(context.seconds(0.5)))
        if context.aff3ct:
            theirs.add(context.aff3ct.chain_mbps(SC_CODE, context.size(CHAIN_FRAMES)))
    return [
        Row("transfer", streaming, theirs, 2.2),
        Row("transfer_whole", whole, theirs),
        Row("transfer_traffic", traffic, pyzmq),
    ]


def placements(context: Context) -> list[Row]:
    """run harq_link at 0 dB, with one process for each block and with two processes. Both must give
    the same counts. Rates count the delivered payload, from the first block sent to the last ACK.
    "Whole command" adds the start of the processes.
    """
    streaming = {"split": Figure("two processes"), "per-block": Figure("one process per block")}
    whole = {"split": Figure("two processes"), "per-block": Figure("the same, whole command")}
    results = []
    for _ in context.repeats(2):
        for placement in streaming:
            result, seconds = harq_link(context.size(300_000), "--placement", placement)
            results.append(result)
            streaming[placement].add(result["payload_mbps"])
            whole[placement].add(result["payload_mbps"] * result["seconds"] / seconds)
    require_default_link("harq_link", *results)
    return [
        Row("per_block", streaming["per-block"], streaming["split"], 0.6),
        Row("per_block_whole", whole["per-block"], whole["split"]),
    ]


def latency(context: Context) -> list[Row]:
    """run harq_link at 0 dB with --window 1 --placement split: the median time from a block's first
    transmission to its ACK. pyzmq's is the median round trip of a small message over TCP."""
    ours, pyzmq = Figure("window 1, block to ACK", "ms"), Figure("raw pyzmq", "ms")
    for _ in context.repeats(5):
        result, _seconds = harq_link(context.size(600), "--placement", "split", "--window", 1)
        require_default_link("harq_link", result)
        ours.add(result["latency_ms"]["p50"])
        pyzmq.add(raw_zmq.round_trip_ms(context.seconds()))
    return [Row("latency", ours, target=1.5), Row("latency_pyzmq", ours, pyzmq)]


def idle(context: Context) -> list[Row]:
    """The CPU time of send and receive together, as a share of one core, during 3 s in which they
    are connected but have nothing to send. The resolution is 0.33 %. Linux only.
    """
    used = Figure("idle link", "% CPU")
    if not os.path.exists("/proc/self/stat"):
        return [Row("idle", used)]
    address, data = _free_address(), random.Random(5).randbytes(_IDLE_BYTES)
    receive = [*POLARHARQ, "receive", "--listen", address, "-o", "-"]
    send = [*POLARHARQ, "send", "-", "--to", address, "--esn0", 0]
    with (
        started("polarharq receive", receive) as receiver,
        started("polarharq send", send, stdin=subprocess.PIPE) as sender,
    ):
        ends, pipe = (sender, receiver), sender.process.stdin
        assert pipe is not None
        pipe.write(data)
        _await_first_bytes(sender, receiver)
        time.sleep(context.seconds(_SECONDS_TO_SETTLE))
        began, before = time.perf_counter(), sum(end.cpu_seconds() for end in ends)
        time.sleep(context.seconds(3.0))
        spent = sum(end.cpu_seconds() for end in ends) - before
        used.add(100 * spent / (time.perf_counter() - began))
        pipe.write(data)
        pipe.close()
        sender.finish()
        require(receiver.finish().output == 2 * data, "the data that arrived differs")
    return [Row("idle", used)]


def harq_link(blocks: int, *flags: object, **options: Any) -> tuple[Any, float]:
    """The result of the default link at 0 dB, and the command's wall time."""
    result, seconds = polarharq(
        "run", "harq_link", "--esn0", 0, "--blocks", blocks, *flags, **options
    )
    require(result["blocks"] == blocks, f"harq_link ran {result['blocks']} blocks, not {blocks}")
    return result, seconds


def random_file(context: Context, size: int) -> Path:
    path, generator = context.scratch / "sent", random.Random(size)
    with path.open("wb") as file:
        for start in range(0, size, _CHUNK_BYTES):
            file.write(generator.randbytes(min(_CHUNK_BYTES, size - start)))
    return path


def send_file(
    file: Path, send_prefix: Sequence[object] = (), receive_prefix: Sequence[object] = ()
) -> tuple[Any, float]:
    """The sender's result, and the wall time of both commands."""
    address, copy = _free_address(), file.with_name("received")
    receive = [*receive_prefix, *POLARHARQ, "receive", "--listen", address, "-o", copy]
    with started("polarharq receive", receive) as receiver:
        result, _ = polarharq("send", file, "--to", address, "--esn0", 0, prefix=send_prefix)
        receiver.finish()
    filecmp.clear_cache()
    require(filecmp.cmp(file, copy, shallow=False), "the file that arrived differs")
    copy.unlink()
    return result, receiver.seconds


def _await_first_bytes(sender: Program, receiver: Program) -> None:
    deadline = time.monotonic() + PATIENCE
    while not receiver.output:
        for end in (sender, receiver):
            if end.process.poll() is not None:
                end.finish()  # raises with its own words, if it failed
                raise RunError(f"{end.name} ended before any data arrived")
        require(time.monotonic() < deadline, "no data arrived")
        time.sleep(0.05)


def _free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
