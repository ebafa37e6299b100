"""Commands as real processes, forked from one that has loaded the package and its kernels."""

import gc
import multiprocessing
import os
import sys

from polarharq.flowgraphs.harq_link import HarqLink
from polarharq.flowgraphs.runtime import run_inline
from polarharq.tools.cli import entry as cli
from polarharq.tools.cli import (
    receive,  # noqa: F401
    run,  # noqa: F401
    send,  # noqa: F401
)

run_inline(HarqLink(blocks=200).build())
gc.freeze()

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__])


def _command(words, log):
    with open(log, "a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    cli.main(words)


def start(words, log):
    """A multiprocessing.Process that runs the command, with all its output added to the log."""
    process = _context.Process(target=_command, args=([str(word) for word in words], log))
    process.start()
    return process
