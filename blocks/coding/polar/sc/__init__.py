"""The successive-cancellation decoder. Start with kernels.py, which says how it works."""
