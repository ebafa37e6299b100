"""Transfers on a simulated clock under random faults, kills and cuts. All must end whole.

    PYTHONPATH=tests python tests/long/simulated_transfers.py [--transfers 10000] [--seed 0]

`--seed S --transfers 1` replays the transfer that is reported as seed S.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from support.simulated_transfer import Simulation


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("transfers", 10_000), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--policy", help="draw only the transfers with this policy: adaptive")
    options = parser.parse_args()
    outcomes, events = Counter(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.seed, options.seed + options.transfers):
            simulation = Simulation(seed, Path(folder), options.policy)
            if (outcome := simulation.run()) != "whole":
                print(f"seed {seed}: {outcome}", flush=True)
            outcomes[outcome.partition(":")[0]] += 1
            events += simulation.events
    print("outcomes:", dict(outcomes))
    print("events:", dict(events))
    print(f"{time.process_time():.0f} s of processor time")
    return outcomes["whole"] != options.transfers


if __name__ == "__main__":
    sys.exit(main())
