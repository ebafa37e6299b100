"""Peak memory of both ends of a transfer, against the bounds that docs/transfers.md states.

    PYTHONPATH=tests python tests/long/memory.py [--large 1000]

The cases fill the window in each way that we know, and the last has a large file.
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from support.transfers import Transfer

MEGABYTE = 10**6
SENDER, RECEIVER_BESIDE_SOFT_BITS = 450, 550
BELOW_DESIGN = "--esn0 -1 --design-esn0 0"
LOSE_FIRST = "--insert f=Impairment@channel --set f.lose_first=true"
# Megabytes, and the flags of `send` and of `receive`.
CASES = (
    (40, "--esn0 0", ""),
    (40, BELOW_DESIGN, ""),
    (40, f"--esn0 -2 {LOSE_FIRST}", ""),
    (10, BELOW_DESIGN, "--set feedback.delay=2"),
    (
        10,
        "--esn0 -3 --design-esn0 -2 --harq ir --modulation complex-bpsk",
        "--set feedback.loss=0.5",
    ),
)


def peaks(megabytes, send_flags, receive_flags):
    """The peak resident memory of sender and receiver in MB, and the sender's summary."""
    with tempfile.TemporaryDirectory() as folder, Transfer(Path(folder), 0) as transfer:
        with transfer.source.open("wb") as file:
            for _ in range(megabytes):
                file.write(os.urandom(MEGABYTE))
        ends = (
            transfer.send(*send_flags.split(), "--json", stderr=subprocess.DEVNULL),
            transfer.receive(*receive_flags.split(), stderr=subprocess.DEVNULL),
        )
        _, statuses, usages = zip(*(os.wait4(end.pid, 0) for end in ends), strict=True)
        if any(statuses) or not filecmp.cmp(transfer.source, transfer.output, shallow=False):
            sys.exit(f"the transfer of {megabytes} MB with {send_flags} failed")
        return *(usage.ru_maxrss * 1024 / MEGABYTE for usage in usages), json.load(ends[0].stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", type=int, default=1000, help="megabytes of the last case")
    failed = False
    for megabytes, *flags in (*CASES, (parser.parse_args().large, "--esn0 0", "")):
        peaks(0, *flags)  # so that the measured run neither compiles nor designs
        sender, receiver, summary = peaks(megabytes, *flags)
        soft_bits = 4 * summary["window"] * summary["lengths"][-1] / MEGABYTE
        bound = RECEIVER_BESIDE_SOFT_BITS + soft_bits
        print(
            f"{megabytes} MB, {' '.join(flags).strip()}: sender {sender:.0f} of {SENDER} MB, "
            f"receiver {receiver:.0f} of {bound:.0f} MB",
            flush=True,
        )
        failed |= sender > SENDER or receiver > bound
    return failed


if __name__ == "__main__":
    sys.exit(main())
