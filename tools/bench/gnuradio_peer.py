"""GNU Radio's polar decoders, run by whichever interpreter has them."""

import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...blocks.support.errors import RunError
from .programs import run, script
from .workloads import Workload, require_decoded

# Distributions install GNU Radio for the system's Python, which a virtual environment hides.
_INTERPRETERS = (sys.executable, "python3", "/usr/bin/python3")
_SECONDS_TO_IMPORT = 60.0
_MOST_WRONG = 0.25  # its list decoder makes no use of the CRC


@dataclass(frozen=True)
class GnuRadio:
    python: str
    version: str
    scratch: Path

    @classmethod
    def find(cls, scratch: Path) -> "GnuRadio | None":
        for python in dict.fromkeys(filter(None, map(shutil.which, _INTERPRETERS))):
            with suppress(RunError, OSError):
                version = run("GNU Radio", script("gnuradio", python), _SECONDS_TO_IMPORT)
                return cls(python, version.strip(), scratch)
        return None

    def decoder_mbps(self, work: Workload, frames: int, list_size: int = 1) -> float:
        """Information Mb/s of its flowgraph, whose decisions must be right."""
        messages = work.messages(frames)
        frozen = np.setdiff1d(np.arange(work.n), work.code.info_set)
        np.savez(self.scratch / "frames.npz", llrs=work.llrs(messages), frozen=frozen)
        output = run("GNU Radio", [*script("gnuradio", self.python), self.scratch, list_size])
        require_decoded("GNU Radio", np.load(self.scratch / "decoded.npy"), messages, _MOST_WRONG)
        return messages.size / float(output.split()[-1]) / 1e6
