"""The commands whose results are pinned, and the files that hold what the release gave."""

import json
from pathlib import Path

from support.in_process import command_json
from support.programs import finish, free_address, polarharq, started

HERE = Path(__file__).parent
STORED = HERE / "stored"
KINDS = ("rcp", "chase", "ir")
COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols", "ended_in_round")

CODE = "-K 128 -T 3 --lengths 208,240,300"
SMALL = f"{CODE} --blocks 300 --seed 5"
SIMULATE = f"simulate --workers 1 {SMALL}"
SEARCH = "-K 128 -T 3 -Q 512 --esn0 -1"
SWEEP = f"simulate --workers 1 {CODE} --seed 5 --esn0 -2:0:1"
RECORD = "run harq_link -K 64 -T 3 --lengths 96,112,128 --esn0 -1 --blocks 12 --seed 5"

# A word that starts with @ names a stored file.
SEEDED = {
    "default scheme": "run harq_link --blocks 300 --seed 5",
    **{
        kind: f"simulate --workers 1 {SEARCH} --harq {kind} --blocks 300 --seed 5" for kind in KINDS
    },
    **{
        f"stored {kind}": f"run harq_link --scheme @{kind}.toml --esn0 -1 --blocks 300 --seed 5"
        for kind in KINDS
    },
    "one round": "simulate --workers 1 -K 128 --lengths 256 --esn0 -1.5 --blocks 300",
    "polar bits given": f"{SIMULATE} --esn0 -1 -M 200",
    "designed elsewhere": f"{SIMULATE} --esn0 -1 --design-esn0 1",
    "crc 16": f"{SIMULATE} --esn0 -1 --crc 16",
    "crc 24": f"{SIMULATE} --esn0 -1 --crc 24",
    "no crc": "simulate --workers 1 -K 128 --lengths 256 --esn0 -1.5 --blocks 300 --crc 0",
    "by Eb/N0": f"{SIMULATE} --ebn0 2",
    **{
        f"sc {precision}": f"{SIMULATE} --esn0 -1 --precision {precision}"
        for precision in ("int8", "float32", "exact")
    },
    "scl": f"{SIMULATE} --esn0 -2 --decoder scl",
    "scl on ir": f"{SIMULATE} --esn0 -2 --decoder scl --harq ir",
    "complex bpsk": f"{SIMULATE} --esn0 -1 --modulation complex-bpsk",
    "qpsk": f"{SIMULATE} --esn0 2 --modulation qpsk",
    "fading": f"{SIMULATE} --esn0 2 --fading",
    "fading qpsk": f"{SIMULATE} --esn0 5 --fading --modulation qpsk",
    "trace": f"{SIMULATE} --trace -2,1 --trace-blocks 50",
    "stored trace": f"{SIMULATE} --trace @trace.csv --trace-blocks 50",
    "stored order": f"{SIMULATE} --esn0 -1 --order @order.pc",
    "stored plain order": f"{SIMULATE} --esn0 -1 --order @order.txt",
    "stored flowgraph": f"run @extending.toml {SMALL} --esn0 -1",
    "stored recording": "run replay @capture",
    "swapped": f"run harq_link {SMALL} --esn0 -2 --swap decoder=ListDecoderBlock",
    "split": f"run harq_link {SMALL} --esn0 -1 --placement split",
    "three hosts": f"run three_hosts {SMALL} --esn0 -1",
}
DESIGNS = {"default": "design", **{kind: f"design {SEARCH} --harq {kind}" for kind in KINDS}}
DOCUMENTS = {
    "design": f"design {SEARCH}",
    "run": f"run harq_link {SMALL}",
    "run with fading": f"run harq_link {SMALL} --fading",
    "lossy_link": f"run lossy_link {SMALL} --loss 0 --feedback-loss 0",
    "adaptive_link": "run adaptive_link -K 128 -T 3 -Q 512 --blocks 300",
    "replay": "run replay @capture",
    "simulate": SIMULATE,
    "blocks": "blocks AwgnChannel",
}


def words(line):
    return [STORED / word[1:] if word.startswith("@") else word for word in line.split()]


def document(line):
    return command_json(*words(line))


def seeded_counts(line):
    result = document(line)
    return counts(result[0] if isinstance(result, list) else result)


def counts(row):
    return {name: row[name] for name in COUNTS}


def design(line):
    result = document(line)
    return {"m": result["m"], "lengths": result["lengths"]}


def transfer(folder):
    """The documents of `send` and `receive`."""
    source, copy, address = folder / "source", folder / "copy", free_address()
    source.write_bytes(bytes(range(256)) * 8)
    with started("receive", "--listen", address, "-o", copy, "--json") as receiver:
        sent = command_json("send", source, "--to", address, *CODE.split())
        received = json.loads(finish(receiver)[0])
    assert copy.read_bytes() == source.read_bytes()
    return {"send": sent, "receive": received}


def tap(path):
    """Save one batch of a running link."""
    address = free_address()
    link = f"run harq_link {CODE} --batch 2 --window 2 --blocks 1000000000 --control {address}"
    with started(*link.split()):
        polarharq("tap", "channel", address, "-n", 1, "-o", path, "--patience", 100)


def pinned(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))
