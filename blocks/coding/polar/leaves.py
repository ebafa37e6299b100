"""What the encoder and the decoders need to know of a polar code."""

import numpy as np


class Leaves:
    """The sizes and index sets of a polar code. `PolarCode` fills them in and describes them.

    A frame is the last `m` of `n0` code bits, then the repeats.
    """

    n: int
    k: int
    m: int
    n0: int
    bit_leaves: np.ndarray
    info_set: np.ndarray
    repeats: np.ndarray
    copies: np.ndarray
