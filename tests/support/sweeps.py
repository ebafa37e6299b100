"""A small link for tests of sweeps."""

SMALL = {"k": 128, "lengths": [200, 230, 256], "seed": 3}
SMALL_FLAGS = ("-K", 128, "--lengths", "200,230,256", "--seed", 3)
_COUNTS = ("blocks", "delivered", "dropped", "undetected", "symbols", "bit_errors")

# Passes samples on, but kills its own process at block 3000 while there is a file named `fuse`.
FUSE = """
import os, signal
from polarharq.blocks import Block

class Fuse(Block, stateless=True):
    fuse: str = ""

    def process(self, batch):
        if batch.block.max() >= 3000:
            try:
                os.rename(self.fuse, f"{self.fuse}.{os.getpid()}")
            except FileNotFoundError:
                return batch
            os.kill(os.getpid(), signal.SIGKILL)
        return batch
"""


def counts(rows):
    return [[row[name] for name in (*_COUNTS, "ended_in_round")] for row in rows]
