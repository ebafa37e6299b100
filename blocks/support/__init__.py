"""Limits, errors, text files, users' files, and all that depends on the operating system."""
