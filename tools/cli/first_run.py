"""The first run on a machine, which has to compile the kernels.

It says what it is compiling. Meanwhile a second process compiles the receiver's kernels into the
cache, where the run finds them once it has compiled the transmitter's.
"""

import atexit
import logging
import subprocess
import sys

from ...blocks.support.cache_folder import cache_dir
from ...blocks.support.system import core_count

_RECEIVER_BLOCKS = ("decoder", "combiner", "sink", "receiver")


def prepare_first_run() -> None:
    """Report and share the compiling, if the cache has no kernels yet."""
    folder = cache_dir()
    if folder is None or (folder / "kernels").exists():
        return
    handler, log = logging.StreamHandler(), logging.getLogger("polarharq_kernels")
    handler.setFormatter(logging.Formatter("first run only: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    if core_count() > 1:
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


if __name__ == "__main__":
    from ...flowgraphs.harq_link import HarqLink

    blocks = HarqLink(lengths=[2048]).build().blocks
    for name in _RECEIVER_BLOCKS:
        blocks[name].start()
