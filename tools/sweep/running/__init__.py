"""Sharing the points among processes and hosts."""
