"""Polar codes: construction, decoders, and three kinds of HARQ."""
