"""The air link: a transmitter and a receiver that share nothing but samples."""

import lazy_loader

# The names are listed in __init__.pyi and load on first use, since numba is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
