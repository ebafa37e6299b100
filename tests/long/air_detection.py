"""How many bursts the air link loses, and how many it accepts where there are none.

PYTHONPATH=tests python tests/long/air_detection.py
"""

import sys

import numpy as np

from polarharq.blocks.support.memory import keep_freed_memory
from support import air

PART = 1 << 20
BURSTS = 2000


def accepted(name, parts):
    receiver = air.receiver()
    for part in parts:
        receiver(air.iq(part))
    detector, found = receiver.blocks[0].report(), receiver.report()["bursts_found"]
    print(
        f"{name}: {detector['samples']:,} samples, {detector['detected']} preambles, {found} bursts"
    )
    return found


def lost(esn0_db, **settings):
    """The shortest bursts, which have the fewest pilots to go by."""
    transmitter, receiver = air.transmitter(esn0_db=esn0_db), air.receiver()
    channel = air.channel(esn0_db=esn0_db, **settings)
    for number in range(BURSTS):
        receiver(*channel(*transmitter(air.frames(1, 100, number))))
    count = BURSTS - receiver.report()["bursts_found"]
    print(f"Es/N0 {esn0_db} dB {settings or ''}: {count} of {BURSTS:,} bursts lost")
    return count / BURSTS


def main():
    keep_freed_memory()
    worst = max(lost(-3), lost(-3, echo_db=-6), lost(-3, echo_db=-6, echo_delay=1.5, cfo=-0.02))
    lost(-5)
    lost(-7)
    random = np.random.default_rng(1)
    wrong = accepted("noise", (air.noise(random, PART) for _ in range(10**9 // PART + 1)))
    for name, samples in air.other_signals(random, 8 * PART).items():
        wrong += accepted(name, np.split(samples, 8))
    return bool(wrong or worst >= 0.01)


if __name__ == "__main__":
    sys.exit(main())
