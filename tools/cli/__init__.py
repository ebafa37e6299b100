"""The command line: one module a command, imported only when it is called."""

from .entry import main

__all__ = ["main"]
