"""Benchmarks of the streaming link, as commands. benchmarks.toml describes each."""

import filecmp
import os
import random
import socket
import subprocess
import time
from pathlib import Path
from typing import Any

from . import raw_zmq
from .commands import CHAIN_FRAMES, harq_link, require_default_link
from .context import BenchContext, Samples, require
from .programs import PATIENCE, POLARHARQ, peak_megabytes, polarharq, started
from .workloads import SC_CODE

_FILE_BYTES = 50_000_000
_SAMPLE_BYTES = 4
_IDLE_BYTES = 8192  # fits a pipe, so that writing it cannot block


def transfer(context: BenchContext) -> Samples:
    size, frames = context.size(_FILE_BYTES), context.size(CHAIN_FRAMES)
    file = random_file(context, size)
    for _ in context.repeats(4):
        result = send_file(file)
        theirs = context.aff3ct and context.aff3ct.chain_mbps(SC_CODE, frames)
        yield "transfer", 8 * size / result["seconds"] / 1e6, theirs
        yield "transfer_whole", 8 * size / result["wall_seconds"] / 1e6, theirs
        traffic = _SAMPLE_BYTES * result["symbols"] / result["seconds"] / 1e6
        yield "transfer_traffic", traffic, raw_zmq.bulk_rate(context.seconds(0.5))


def transfer_memory(context: BenchContext) -> Samples:
    send_file(random_file(context, 1))  # compiling would set the peak
    meters, peaks = [context.scratch / end for end in ("send_memory", "receive_memory")], []
    for size in (4 * _FILE_BYTES, _FILE_BYTES):
        send_file(random_file(context, context.size(size)), *meters)
        peaks.append([peak_megabytes(meter) for meter in meters])
    yield from zip((meter.name for meter in meters), peaks[0], peaks[1], strict=True)


def placements(context: BenchContext) -> Samples:
    blocks = context.size(300_000)
    for _ in context.repeats(2):
        runs = [harq_link(blocks, "--placement", each) for each in ("per-block", "split")]
        require_default_link("harq_link", *runs)
        yield "per_block", runs[0]["payload_mbps"], runs[1]["payload_mbps"]
        whole = [run["payload_mbps"] * run["seconds"] / run["wall_seconds"] for run in runs]
        yield "per_block_whole", whole[0], whole[1]


def latency(context: BenchContext) -> Samples:
    for _ in context.repeats(5):
        result = harq_link(context.size(600), "--placement", "split", "--window", 1)
        require_default_link("harq_link", result)
        yield "latency_pyzmq", result["latency_ms"]["p50"], raw_zmq.round_trip_ms(context.seconds())


def idle(context: BenchContext) -> Samples:
    if not os.path.exists("/proc/self/stat"):
        return
    address, data = _free_address(), random.Random(5).randbytes(_IDLE_BYTES)
    receive = [*POLARHARQ, "receive", "--listen", address, "-o", "-"]
    send = [*POLARHARQ, "send", "-", "--to", address, "--esn0", 0]
    with (
        started("polarharq receive", receive) as receiver,
        started("polarharq send", send, stdin=subprocess.PIPE) as sender,
    ):
        ends, pipe, deadline = (sender, receiver), sender.stdin, time.monotonic() + PATIENCE
        assert pipe is not None
        pipe.write(data)
        while not receiver.output:
            ended = [end.finish().name for end in ends if end.poll() is not None]
            require(not ended and time.monotonic() < deadline, "no data arrived")
            time.sleep(0.05)
        time.sleep(context.seconds(0.5))  # for the link to settle
        began, before = time.perf_counter(), sum(end.cpu_seconds() for end in ends)
        time.sleep(context.seconds(3.0))
        spent = sum(end.cpu_seconds() for end in ends) - before
        yield "idle", 100 * spent / (time.perf_counter() - began), None
        pipe.write(data)
        pipe.close()
        sender.finish()
        require(receiver.finish().output == 2 * data, "the data that arrived differs")


def random_file(context: BenchContext, size: int) -> Path:
    path = context.scratch / "sent"
    path.write_bytes(random.Random(size).randbytes(size))
    return path


def send_file(file: Path, send_meter: Path | None = None, receive_meter: Path | None = None) -> Any:
    """Transfer a file. Return the sender's result, with the wall time of both commands."""
    address, copy = _free_address(), file.with_name("received")
    receive = [*POLARHARQ, "receive", "--listen", address, "-o", copy]
    with started("polarharq receive", receive, meter=receive_meter) as receiver:
        result = polarharq("send", file, "--to", address, "--esn0", 0, meter=send_meter)
        receiver.finish()
    filecmp.clear_cache()
    require(filecmp.cmp(file, copy, shallow=False), "the file that arrived differs")
    copy.unlink()
    return result | {"wall_seconds": receiver.seconds}


def _free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
