"""The list decoder. Start with kernels.py, which says how it works."""
