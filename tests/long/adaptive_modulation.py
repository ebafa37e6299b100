"""Adapting the modulation, against the best fixed one: python tests/long/adaptive_modulation.py

The fixed links are designed for the very Es/N0 that they meet, which in steps of 1.5 dB often lies
between two of the adaptive link's designs. The first run spends some minutes on designs.
"""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from polarharq.blocks import find_modulation
from polarharq.flowgraphs.adaptive_link import AdaptiveLink
from polarharq.flowgraphs.harq_link import HarqLink
from support.links import run

MODULATIONS = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]
POINTS = [*np.arange(-3, 22, 1.5).tolist(), 22.0]
BLOCKS = 100_000  # the first 128 go out before any estimate, and cost as much as 2,000 at 22 dB
LEAST_SHARE = 0.9


def best_fixed(esn0):
    best = (0.0, "")
    for modulation in map(find_modulation, MODULATIONS):
        capacity = modulation.bicm_capacity(esn0)
        if capacity > best[0] and 1024 * modulation.bits_per_symbol < 4096 * capacity:
            with suppress(ValueError):  # no scheme fits into Q
                summary = run(HarqLink(modulation=modulation, esn0=esn0, blocks=4000))
                best = max(best, (summary["throughput"], modulation.name))
    return best


def main():
    link = AdaptiveLink(modulations=MODULATIONS, blocks=BLOCKS)
    print("Es/N0  best fixed       adaptive  share")
    fixed, shares = [], []
    for esn0 in POINTS:
        throughput, name = best_fixed(esn0)
        adaptive = run(link, channel__esn0_db=esn0)["throughput"]
        fixed.append(throughput)
        shares.append(adaptive / throughput)
        print(f"{esn0:5.1f}  {name:7}{throughput:6.3f} {adaptive:11.3f} {shares[-1]:6.1%}")

    sweep = {"trace": [-3, 22], "trace_blocks": 50_000, "blocks": 100_000}
    adaptive = run(AdaptiveLink(modulations=MODULATIONS, **sweep))["throughput"]
    ideal = 1 / np.mean(1 / np.interp(np.linspace(-3, 22, 501), POINTS, fixed))
    shares.append(adaptive / ideal)
    print(f"sweep  {'':7}{ideal:6.3f} {adaptive:11.3f} {shares[-1]:6.1%}")
    return min(shares) < LEAST_SHARE


if __name__ == "__main__":
    sys.exit(main())
