"""Dynamic frozen bits, with which a list does the work of one about twice as long.

A list fills up with paths that differ in the weakest information bits. A leaf that is frozen to 0
often cannot tell them apart. One that is frozen to a copy of such a bit can, if its own bit channel
is fairly reliable. So the most reliable frozen leaves each copy a weak bit that came shortly
before. SC gains nothing, and loses nothing.

The idea is that of Trifonov and Miloslavskaya, "Polar subcodes", 2016, with one term in each sum.
"""

import numpy as np

from ..gaussian_approximation import leaf_log_means
from ..leaves import Leaves

_LATEST = 3  # a frozen leaf copies the weakest of this many bits, the latest that have no copy yet


def choose_copies(code: Leaves, esn0_db: float) -> list[tuple[int, int]]:
    """Return pairs (frozen leaf, information leaf) for a code that has no copies yet."""
    # The bit channels that have not polarised grow about as this power of the length.
    count, means = round(code.k**0.75), leaf_log_means(code.m, esn0_db)
    order = np.argsort(means, kind="stable")
    is_information = np.isin(order, code.info_set)
    weak, reliable = set(order[is_information][:count]), set(order[~is_information][-count:])
    waiting: list[int] = []
    copies = []
    for leaf in sorted(weak | reliable):
        if leaf in weak:
            waiting.append(leaf)
        elif waiting:
            source = min(waiting[-_LATEST:], key=means.__getitem__)
            waiting.remove(source)
            copies.append((int(leaf), int(source)))
    return copies
