"""The commands whose results release 0.2.0 added to the pinned ones, and its stored files."""

import json
from pathlib import Path

import msgpack
import zmq

from released import cases
from released.cases import CODE, SIMULATE
from support.in_process import command, command_json
from support.programs import free_address, started

HERE = Path(__file__).parent / "0.2.0"
STORED = HERE / "stored"
MESSAGE = bytes(range(40))
TIMED = ("timed_throughput", "utilisation", "delay_mean", "delay_p99", "processes")

ONE = "simulate --workers 1 --blocks 300 --seed 5"
LDPC = "--code nr-ldpc -K 128 --crc 16 --lengths 200,256,400"
TURBO = "--code lte-turbo -K 128 --crc 16 --lengths 200,256,384"
SEARCH = "-K 64 --crc 16 -T 3 -Q 256 --esn0 0"
TIMING = "--round-trip 1000 --processes 4"

SCHEMES = {
    "ldpc": f"{LDPC} --esn0 -1",
    "turbo": f"{TURBO} --esn0 -1",
    "nr-polar": "--code nr-polar -K 128 --lengths 220,440 --esn0 -1",
    "16qam": f"{CODE} --modulation 16qam --esn0 7",
    "crc": f"{CODE} --crc 12 --crc-polynomial 0x80f --esn0 -1",
}
# A word that starts with @ names a stored file.
SEEDED = {
    **{name: f"{ONE} {flags}" for name, flags in SCHEMES.items()},
    **{
        f"stored {name}": f"{ONE} --scheme @{name}.toml --esn0 -1"
        for name in SCHEMES
        if name != "16qam"
    },
    "stored 16qam": f"{ONE} --scheme @16qam.toml --modulation 16qam --esn0 7",
    **{
        f"{name} {variant}": f"{ONE} {code} {flags}"
        for name, code in (("ldpc", LDPC), ("turbo", TURBO))
        for variant, flags in {
            "exact": "--esn0 -1 --precision exact",
            "iterations": "--esn0 -1 --iterations 3",
            "16qam": "--esn0 7 --modulation 16qam",
            "fading": "--esn0 6 --fading --modulation qpsk",
        }.items()
    },
    "ldpc base graph 1": f"{ONE} {LDPC} --esn0 -1 --code-options base_graph=1",
    "ldpc chase": f"{ONE} --code nr-ldpc -K 128 --harq chase --lengths 200,400 --esn0 -1",
    "ldpc rv": f"{ONE} --code nr-ldpc -K 128 --rv 0,2,3 --lengths 200,400,600 --esn0 -2",
    "64qam": f"{SIMULATE} --modulation 64qam --esn0 12",
    "256qam": f"{SIMULATE} --modulation 256qam --esn0 16",
    "fading 16qam": f"{SIMULATE} --modulation 16qam --esn0 12 --fading",
    "fading design": f"{ONE} {SEARCH} --fading",
    "list of 2": f"{SIMULATE} --esn0 -2 --list-size 2",
    "list of 32": f"{SIMULATE} --esn0 -2.5 --list-size 32",
    "list of 128 on ir": f"{SIMULATE} --esn0 -2.5 --list-size 128 --harq ir",
    "nack as ack": f"{SIMULATE} --esn0 -1 --set feedback.nack_as_ack=0.2",
    "ack as nack": f"{SIMULATE} --esn0 -1 --set feedback.ack_as_nack=0.2",
}
TIMINGS = {
    "processes": f"{SIMULATE} --esn0 -1 {TIMING}",
    "enough processes": f"{SIMULATE} --esn0 -1 --round-trip 1000",
    "misread": f"run harq_link {cases.SMALL} --esn0 -1 {TIMING} --set feedback.ack_as_nack=0.2",
}
DESIGNS = {
    "ldpc": f"design {SEARCH} --code nr-ldpc",
    "turbo": f"design {SEARCH} --code lte-turbo",
    "list": f"design {SEARCH} --list-size 8",
    "16qam": "design -K 128 -T 3 -Q 512 --esn0 7 --modulation 16qam",
    "round trip": f"design {cases.SEARCH} --round-trip 1000 --processes 1",
}
DOCUMENTS = {
    **cases.DOCUMENTS,
    "design with timing": DESIGNS["round trip"],
    "run with timing": f"run harq_link {cases.SMALL} {TIMING}",
    "air_link": f"run air_link {CODE} --esn0 2 --blocks 20",
}

SWEEP = f"simulate --workers 1 {CODE} --seed 5 --esn0 -2:-1:1"
# Each runs in a folder that holds limiter.py.
CHECKPOINTS = {
    "grid": f"{SWEEP} --sweep feedback.nack_as_ack=0,0.1",
    "ldpc": f"simulate --workers 1 {LDPC} --seed 5 --esn0 -1 {TIMING}",
    "own block": f"{SWEEP} --insert limiter=limiter.py:limiter@demodulator",
}

SEND = "--esn0 5 --rounds 1"
# The flags of `send`, and those of `receive`. A recording holds its scheme's recipe.
RECORDINGS = {
    "polar.cu8": (f"{CODE} --sps 3", "--sps 3"),
    "polar.sc16q11": (CODE, ""),
    "polar.sigmf": (f"{CODE} --iq-format cs8", ""),
    "sound.wav": (f"{CODE} --carrier 4000 --rate 24000", "--carrier 4000"),
    "ir.cs8": (f"{CODE} --harq ir --list-size 8", ""),
    "16qam.cs8": (f"{CODE} --modulation 16qam", ""),
    "ldpc.cs8": (LDPC, ""),
    "turbo.cs8": (TURBO, ""),
}


def words(line):
    return [STORED / word[1:] if word.startswith("@") else word for word in line.split()]


def document(line):
    """The command's JSON document, or its first row."""
    result = command_json(*words(line))
    return result[0] if isinstance(result, list) else result


def seeded_counts(line):
    return cases.counts(document(line))


def timed_figures(line):
    result = document(line)
    return {name: result[name] for name in TIMED}


def checkpoint_path(name):
    return STORED / f"{name.replace(' ', '-')}.checkpoint"


def write_own_block(folder):
    (folder / "limiter.py").write_bytes((STORED / "limiter.txt").read_bytes())


def send(path, flags, folder):
    """Write MESSAGE as samples. Returns the document of `send`."""
    (folder / "message").write_bytes(MESSAGE)
    return command_json("send", folder / "message", "--iq-out", path, *f"{SEND} {flags}".split())


def receive(path, flags, folder):
    """The document of `receive`, and the file that it wrote."""
    result = command_json("receive", "--iq-in", path, "-o", folder / "copy", *flags.split())
    return result, (folder / "copy").read_bytes()


def air_transfer(folder):
    """The documents of `send` and `receive` for a file of samples."""
    sent = send(folder / "burst.cf32", CODE, folder)
    return {"air send": sent, "air receive": receive(folder / "burst.cf32", "", folder)[0]}


def graph():
    """A running link's answer to the control request `graph`."""
    address = free_address()
    link = f"run harq_link {CODE} --batch 2 --window 2 --blocks 0 --control {address}"
    with started(*link.split()), zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 100_000
        socket.connect(address)
        socket.send(msgpack.packb({"v": 1, "kind": "graph"}))
        return msgpack.unpackb(socket.recv_multipart()[0])["graph"]


def store_scheme(name):
    command("design", *SCHEMES[name].split(), "-o", STORED / f"{name}.toml")


def pinned(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))
