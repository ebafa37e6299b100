"""Transfers between real processes under random faults, kills and cuts.

    PYTHONPATH=tests python tests/long/soak.py [--transfers 60] [--seed 0] [--jobs 2]

Each must end by itself with the identical file and status 0 at both ends, and until then the file
that it replaces must stay as it was. Sizes are spread evenly in their logarithm, up to 200 MB.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from support import warm_start
from support.programs import free_address
from support.transfers import Cable, Transfer, faults, on_data, on_status

HUNG_AFTER = 240  # seconds in which the received file does not grow
SMALLEST, LARGEST = 12_000, 200_000_000
SAMPLE_BYTES = 40  # at least so many cross the cable for each byte of the file
GOLDEN = (5**0.5 - 1) / 2
OLD = b"what was there before"


class QuickTransfer(Transfer):
    """Starting Python anew would be nine tenths of the work."""

    def start(self, *words):
        process = warm_start.start(words, self.source.with_name("log"))
        self.callback(process.join)
        self.callback(process.kill)
        return process


def size_of(seed):
    """Any 15 seeds in a row or so cover the whole range, which random draws would not."""
    return int(LARGEST * (SMALLEST / LARGEST) ** (seed * GOLDEN % 1))


def some_faults(rng):
    shares = {name: rng.choice([0, 0, 0.1, 0.3]) for name in ("loss", "duplicate", "reorder")}
    return shares | {"delay": rng.choice([0, 0.002]), "seed": rng.randrange(1000)}


def commands(transfer, cable, rng):
    """How to start each process, again and again."""
    misread = {name: rng.choice([0, 0, 0.2]) for name in ("ack_as_nack", "nack_as_ack")}
    receiver = [*faults("feedback", **some_faults(rng), **misread), *on_status(**some_faults(rng))]
    harq, design = rng.choice(["rcp", "chase", "ir"]), rng.choice([-2, 0, 0, 3])
    esn0 = ["--esn0", design + rng.choice([-1, 0, 0, 2])]
    sender = [*esn0, "--design-esn0", design, "--harq", harq, "--seed", rng.randrange(1000)]
    if len(transfer.content) < 100_000:  # with the default window, it would be over at once
        sender += ["--window", rng.choice([8, 16, 64])]
    on_the_way = on_data(**some_faults(rng), lose_first=rng.random() < 0.1)
    start = {"receiver": lambda: transfer.receive(*receiver)}
    if rng.random() < 0.7:
        return start | {"sender": lambda: transfer.send(*sender, *on_the_way, to=cable.address)}
    middle = free_address()
    relay = ["run", "relay", "--listen", middle, "--to", cable.address, *esn0, *on_the_way]
    return start | {
        "relay": lambda: transfer.start(*relay),
        "sender": lambda: transfer.send(*sender, "--no-channel", to=middle),
    }


def is_old(path):
    with path.open("rb") as file:
        return file.read(len(OLD) + 1) == OLD


def run_one(seed, folder):
    """Returns the outcome, and counts of what was done to the transfer."""
    rng, done = random.Random(seed), Counter()
    with (
        QuickTransfer(folder, size_of(seed), seed) as transfer,
        Cable(transfer.address) as cable,
    ):
        transfer.output.write_bytes(OLD)
        start = commands(transfer, cable, rng)
        running = {name: command() for name, command in start.items()}

        def strike(victim):
            done[victim] += 1
            if victim == "cable":
                cable.cut()
            elif victim == "pause":
                paused = rng.choice(list(running.values()))
                os.kill(paused.pid, signal.SIGSTOP)
                time.sleep(rng.uniform(0, 2))
                os.kill(paused.pid, signal.SIGCONT)
            else:
                running[victim].kill()
                running[victim].join()
                running[victim] = start[victim]()

        size = len(transfer.content)
        marks = sorted(rng.uniform(0, 0.7) * size for _ in range(rng.choice([1, 1, 2])))
        held, grew_at, checked = 0, time.monotonic(), False
        while any(running[name].exitcode is None for name in ("sender", "receiver")):
            if transfer.held() != held:
                held, grew_at = transfer.held(), time.monotonic()
            if time.monotonic() > grew_at + HUNG_AFTER:
                return "hung", done
            if not is_old(transfer.output):
                if not checked and transfer.output.read_bytes() != transfer.content:
                    return "wrong", done
                checked = True
            elif marks and cable.bytes > SAMPLE_BYTES * marks[0]:
                marks.pop(0)
                strike(rng.choice([*running, *running, "cable", "pause"]))
            time.sleep(0.02)
        if any(running[name].exitcode for name in ("sender", "receiver")):
            return f"failed: {(folder / 'log').read_text()}", done
        whole = transfer.output.read_bytes() == transfer.content and not transfer.partial.exists()
        return "whole" if whole else "wrong", done


def attempt(seed):
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        outcome, done = run_one(seed, Path(folder))
    seconds = time.monotonic() - began
    print(
        f"seed {seed}, {size_of(seed):,} bytes: {outcome} in {seconds:.1f} s, {dict(done)}",
        flush=True,
    )
    return outcome.partition(":")[0], done


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("transfers", 60), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    with ThreadPoolExecutor(options.jobs) as pool:
        results = list(pool.map(attempt, range(options.seed, options.seed + options.transfers)))
    outcomes = Counter(outcome for outcome, _ in results)
    print("outcomes:", dict(outcomes))
    print("kills, cuts and pauses:", dict(sum((done for _, done in results), Counter())))
    return outcomes["whole"] != options.transfers


if __name__ == "__main__":
    sys.exit(main())
