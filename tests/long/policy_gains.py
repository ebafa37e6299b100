"""What the policy `adaptive` gains over `fixed`, and what it costs in time, on many channels.

    python tests/long/policy_gains.py [--blocks 10000]

It fails if `adaptive` is more than 1 % behind, or drops more than 1 %. The speed is only shown.
"""

import argparse
import sys
import time

from polarharq.tools.sweep import simulate

LDPC = {"code": "nr-ldpc"}
LINKS = [
    LDPC | {"channel": "rayleigh"},
    {"list_size": 32, "channel": "rayleigh"},
    {"channel": "rayleigh"},
    {"code": "lte-turbo", "channel": "rayleigh"},
    LDPC | {"channel": "rayleigh", "esn0": -6},
    LDPC | {"channel": "rayleigh", "esn0": 10},
    LDPC | {"channel": "rayleigh", "modulation": "16qam", "esn0": 10},
    LDPC | {"channel": "rayleigh", "channel_options": "k_db=10"},
    LDPC | {"channel": "rayleigh", "channel_options": "doppler=100", "esn0": 5},
    LDPC | {"channel": "tdl-a"},
    LDPC | {"channel": "tdl-d"},
]


def measured(settings):
    """The row, and the processor time of a second run, which designs and compiles nothing."""
    simulate(**settings | {"blocks": 50})
    began = time.process_time()
    return simulate(**settings)[0], time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=10_000)
    common, failed = {"esn0": 0, "blocks": parser.parse_args().blocks, "workers": 1}, False
    for link in LINKS:
        (fixed, usual), (row, seconds) = (
            measured(common | link | {"policy": policy}) for policy in ("fixed", "adaptive")
        )
        shares = [f"{r['throughput'] / r['capacity']:.1%} ({r['bler']:.2%})" for r in (fixed, row)]
        print(
            link,
            "fixed",
            shares[0],
            "adaptive",
            shares[1],
            f"speed {usual / seconds:.2f}",
            flush=True,
        )
        failed |= row["throughput"] < 0.99 * fixed["throughput"]
        failed |= row["bler"] > max(0.01, fixed["bler"])
    return failed


if __name__ == "__main__":
    sys.exit(main())
