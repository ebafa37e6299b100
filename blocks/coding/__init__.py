"""Codes, decoders and HARQ schemes, on plain arrays.

Arrays have one frame in each row. Bits are uint8, one to a byte. An LLR is ln P(0)/P(1), and is 0
for a bit that was not sent.
"""

import lazy_loader

# The names are listed in __init__.pyi and load on first use, since numba is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
