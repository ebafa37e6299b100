"""Measures what the int8 list decoder loses against float32, on the same frames.

Usage: python tests/long/list_loss.py [FRAMES]. It fails if a loss is above 0.03 dB.
"""

import sys

import numpy as np

from polarharq.blocks.coding import Crc, SCLDecoder, design_scheme

STEP_DB, MOST_LOSS_DB = 0.2, 0.03
DYNAMIC = {"code_options": {"dynamic_frozen": True}}
ROUNDS = {"harq": "ir", "lengths": [1250, 1900, 2500, 3200]}
# K, how the code is designed, the channel's Es/N0, bits with one Rayleigh gain, and the list size.
CASES = [
    (1024, {"lengths": [1448, 1485], **DYNAMIC}, 0.0, None, 32),
    (1024, {"lengths": [2200], "esn0_db": -3.0, **DYNAMIC}, -3.0, None, 256),
    (1024, {"lengths": [1060], "esn0_db": 5.0}, 4.5, None, 32),
    (384, {"lengths": [2048], "esn0_db": -8.0}, -8.0, None, 128),
    (1024, {"lengths": [2048]}, -0.5, 1, 32),
    (1024, {"lengths": [1200], "esn0_db": 3.0}, 6.8, 1, 32),
    (1024, ROUNDS, -3.0, 800, 32),
]


def loss_db(k, design, esn0_db, fade, list_size, frames):
    code, rng = design_scheme(k, list_size=8, **design).full_code, np.random.default_rng(1)
    bits = Crc(32).append(rng.integers(0, 2, (frames, k - 32), np.uint8))
    signs, noise = 1 - 2.0 * code.encode(bits), rng.standard_normal((frames, code.n))
    powers = rng.exponential(size=(frames, code.n // fade)).repeat(fade, axis=1) if fade else 1

    def lost(precision, db):
        mean = 4 * 10 ** (db / 10) * powers
        decoder = SCLDecoder(code, list_size, adaptive=False, precision=precision)
        return (
            (decoder.decode(signs * (mean + noise * (2 * mean) ** 0.5)) != bits).any(axis=1).sum()
        )

    floats, worse = lost("float32", esn0_db), lost("float32", esn0_db - STEP_DB)
    loss = STEP_DB * (lost("int8", esn0_db) - floats) / (worse - floats)
    print(f"{code} at {esn0_db} dB, fade {fade}, L = {list_size}: {floats} lost, {loss:.3f} dB")
    return loss


if __name__ == "__main__":
    frames = int(sys.argv[1]) if sys.argv[1:] else 10_000
    sys.exit(int(max([loss_db(*case, frames) for case in CASES]) > MOST_LOSS_DB))
