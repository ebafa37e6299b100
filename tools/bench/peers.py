"""The peers' decoders: an installed AFF3CT with its fastest settings, and GNU Radio."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...blocks.coding import save_order
from ...blocks.coding.ldpc.graph import PUNCTURED_COLUMNS, lifted
from ...blocks.support.errors import RunError
from .programs import run, script
from .workloads import Workload, require_decoded, require_few_errors

MOST_WRONG = 0.25  # GNU Radio's list makes no use of the CRC, and LDPC and turbo run at a low SNR
# Where a decoder has several settings, each is run and the fastest counts. Those that work across
# frames are at their best with one frame in each lane of a register, which {lanes_8} stands for.
_INT8 = "-p 8 --qnt-implem FAST"
SC_INT8 = [f"--dec-type SC {_INT8} --dec-simd INTER -F {{lanes_8}}"]
SC_FLOAT = ["--dec-type SC -p 32 --dec-simd INTER -F {lanes_32}"]
SC_ONE_FRAME = [f"--dec-type SC {precision} --dec-simd INTRA" for precision in (_INT8, "-p 32")]
LIST = "--dec-type SCL -p 32 --dec-simd INTRA --crc-poly 32-GZIP --crc-implem FAST"
_MAX_LOG = f"-C TURBO -K 1024 --dec-sub-simd INTER --dec-sub-max MAX --dec-sf-type LTE_VEC {_INT8}"
TURBO = [f"{_MAX_LOG} -F {{lanes_8}} --dec-sub-implem {speed}" for speed in ("FAST", "VERY_FAST")]
# The coset of a random word stands in for encoding, which AFF3CT does slowly for this matrix.
_LDPC = "-C LDPC --enc-type COSET -c --dec-no-synd --dec-simd INTER --qnt-implem FAST"
# This is its hand-written layered decoder, which refuses 8 bits. A C++17 build has a generic one
# under this name, and calls the other "_LEGACY". The two rules lose the fewest frames.
_LDPC_DECODERS = [
    f"-p 16 -F {{lanes_16}} --dec-implem {rule} --dec-type BP_HORIZONTAL_LAYERED"
    for rule in ("NMS --dec-norm 0.875", "OMS --dec-off 2")
]
_COMMON = (
    "-t 1 --ter-freq 0 --no-colors -e 100000000 --sim-noise-type ESN0 "
    "--src-implem FAST --mdm-implem FAST --chn-implem FAST"
)
_POLAR = "-C POLAR --dec-implem FAST --enc-fb-gen-method FILE"
_SECONDS_FOR_VERSION = 60.0


@dataclass(frozen=True)
class Report:
    """One simulation's figures. A task's rate is in millions of its output items a second."""

    frames: int
    frame_errors: int
    chain_mbps: float
    tasks: dict[str, float]

    def rate(self, task: str) -> float:
        if task not in self.tasks:
            raise RunError(f"AFF3CT's statistics have no row for {task}")
        return self.tasks[task]


def parse_report(output: str) -> Report:
    """Read AFF3CT's output. Columns are found by their headings, since options add some."""
    headings: list[str] = []
    result: dict[str, str] = {}
    tasks = {}
    try:
        for line in output.splitlines():
            cells = [cell.strip() for cell in re.split(r"\|+", line.lstrip("#"))]
            if "FRA" in cells or "TASK" in cells:
                headings = cells
            elif len(cells) != len(headings):
                continue
            elif "FRA" in headings and not line.startswith("#"):
                result = dict(zip(headings, cells, strict=True))
            elif "TASK" in headings and cells[headings.index("TIMER")] == "*":
                # The first AVERAGE is the throughput, and the second the latency.
                tasks[cells[headings.index("TASK")]] = float(cells[headings.index("AVERAGE")])
        return Report(int(result["FRA"]), int(result["FE"]), float(result["SIM_THR"]), tasks)
    except (KeyError, ValueError):
        raise RunError("AFF3CT's output has no table of results that we can read") from None


class Aff3ct:
    """An AFF3CT binary. A path that is not one is a ValueError."""

    def __init__(self, path: str, scratch: Path) -> None:
        found = shutil.which(path) or shutil.which(os.path.abspath(os.path.expanduser(path)))
        if found is None:
            cause = "is not an executable file" if os.path.exists(path) else "does not exist"
            raise ValueError(f"--aff3ct: {path!r} {cause}; give the path of the AFF3CT binary")
        try:
            banner = run("it", [found, "--version"], _SECONDS_FOR_VERSION)
        except (RunError, OSError) as error:
            raise ValueError(f"--aff3ct: {path!r} does not run: {error}") from None
        if not banner.lower().startswith("aff3ct"):
            raise ValueError(f"--aff3ct: {path!r} is not AFF3CT, by what --version prints")
        self.version = banner.splitlines()[0]
        register_bytes = 64 if "AVX512" in self.version else 32 if "AVX" in self.version else 16
        self._lanes = {f"lanes_{bits}": 8 * register_bytes // bits for bits in (8, 16, 32)}
        self._path, self._scratch = found, scratch

    def task_rate(
        self, work: Workload, settings: Sequence[str], frames: int, task: str = "decode_siho"
    ) -> float:
        """Return the best rate of one task of a polar chain, among these settings."""
        return max(self._polar(work, f"{each} --sim-stats", frames).rate(task) for each in settings)

    def chain_mbps(self, work: Workload, frames: int, source: str = "RAND") -> float:
        """Return the rate of the whole chain, with no timers in it. AZCW sends only zeros."""
        return self._polar(work, f"{SC_INT8[0]} --src-type {source}", frames).chain_mbps

    def _polar(self, work: Workload, settings: str, frames: int) -> Report:
        order = self._scratch / "order.pc"
        save_order(work.scheme.reliability_order(), order, esn0_db=work.esn0_db)
        code = f"{_POLAR} -N {work.n} -K {work.k} --enc-fb-awgn-path {shlex.quote(str(order))}"
        return self.simulate(f"{code} {settings}", work.esn0_db, frames)

    def ldpc_settings(self, k: int, sent: int) -> list[str]:
        """Write the rows of base graph 2 that `sent` bits reach, and return flags that use them."""
        graph, matrix = lifted(k, 2), self._scratch / "ldpc.qc"
        columns = sent // graph.z + PUNCTURED_COLUMNS
        rows = [dict(row) for row in graph.rows[: columns - graph.message_columns]]
        lines = [
            [columns, len(rows), graph.z],
            *([row.get(column, -1) for column in range(columns)] for row in rows),
            [int(column >= PUNCTURED_COLUMNS) for column in range(columns)],
        ]
        matrix.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
        code = f"{_LDPC} -N {sent} --dec-h-path {shlex.quote(str(matrix))}"
        settings = [f"{code} {decoder}" for decoder in _LDPC_DECODERS]
        with suppress(RunError):
            self.simulate(f"{settings[0]}_LEGACY", 3.0, 1)
            settings += [f"{each}_LEGACY" for each in settings]
        return settings

    def simulate(self, settings: str, esn0_db: float, frames: int) -> Report:
        """Run a simulation of any code on one core."""
        flags = f"{_COMMON} -m {esn0_db} -M {esn0_db} -n {frames} {settings.format(**self._lanes)}"
        report = parse_report(run("AFF3CT", [self._path, *shlex.split(flags)], one_core=True))
        require_few_errors("AFF3CT", report.frame_errors, report.frames, MOST_WRONG)
        return report


@dataclass(frozen=True)
class GnuRadio:
    """GNU Radio's polar decoders, run by whichever interpreter has them."""

    python: str
    version: str
    scratch: Path

    @classmethod
    def find(cls, scratch: Path) -> "GnuRadio | None":
        # Distributions install it for the system's Python, which a virtual environment hides.
        for python in (sys.executable, "python3", "/usr/bin/python3"):
            with suppress(RunError, OSError):
                version = run("GNU Radio", script("gnuradio", python), _SECONDS_FOR_VERSION)
                return cls(python, version.strip(), scratch)
        return None

    def decoder_mbps(self, work: Workload, frames: int, list_size: int = 1) -> float:
        """Return the information rate of its flowgraph, whose decisions must be right."""
        messages = work.messages(frames)
        frozen = np.setdiff1d(np.arange(work.n), work.code.info_set)
        np.savez(self.scratch / "frames.npz", llrs=work.llrs(messages), frozen=frozen)
        output = run("GNU Radio", [*script("gnuradio", self.python), self.scratch, list_size])
        require_decoded("GNU Radio", messages, np.load(self.scratch / "decoded.npy"), MOST_WRONG)
        return messages.size / float(output.split()[-1]) / 1e6
