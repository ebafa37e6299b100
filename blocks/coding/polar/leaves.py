"""What the encoder and the decoders need to know of a polar code."""

import numpy as np


class Leaves:
    """A frame is the last `m` of `n0` code bits, then the repeats. `PolarCode` fills this in."""

    n: int
    k: int
    m: int
    n0: int
    bit_leaves: np.ndarray
    info_set: np.ndarray
    repeats: np.ndarray
    copies: np.ndarray
