"""Stream blocks, and the contract that a block of your own follows.

Data travels in batches: arrays of the shape (frames, width), with one frame in each row.
"""

import lazy_loader

# The names are listed in __init__.pyi and load on first use, since numba is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
