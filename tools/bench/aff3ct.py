"""Running an installed AFF3CT on our codes, with its fastest settings, and reading its output."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from ...blocks.coding import save_order
from ...blocks.support.errors import RunError
from .programs import run
from .workloads import Workload, require_few_errors

_INT8 = "-p 8 --qnt-implem FAST"
SC_INT8 = f"--dec-type SC {_INT8} --dec-simd INTER -F {{int8_lanes}}"
SC_FLOAT = "--dec-type SC -p 32 --dec-simd INTER -F {float_lanes}"
SC_ONE_FRAME = (f"--dec-type SC {_INT8} --dec-simd INTRA", "--dec-type SC -p 32 --dec-simd INTRA")
LIST = "--dec-type SCL -p 32 --dec-simd INTRA --crc-poly 32-GZIP --crc-implem FAST"
# Its layered decoders across frames do not work in 8 bits. The two rules lose the fewest frames.
_LAYERED = "--dec-type BP_HORIZONTAL_LAYERED --dec-no-synd --dec-simd INTER -p 16 --qnt-implem FAST"
LDPC = tuple(
    f"{_LAYERED} -F {{int16_lanes}} --dec-implem {rule}"
    for rule in ("NMS --dec-norm 0.875", "OMS --dec-off 2")
)
_MAX_LOG = "--dec-sub-simd INTER --dec-sub-max MAX --dec-sf-type LTE_VEC"
TURBO = tuple(
    f"{_MAX_LOG} --dec-sub-implem {speed} {_INT8} -F {{int8_lanes}}"
    for speed in ("FAST", "VERY_FAST")
)
_COMMON = (
    "-t 1 --ter-freq 0 --no-colors -e 100000000 --sim-noise-type ESN0 "
    "--src-implem FAST --mdm-implem FAST --chn-implem FAST"
)
_POLAR = "-C POLAR --dec-implem FAST --enc-fb-gen-method FILE"
_SECONDS_FOR_VERSION = 10.0


@dataclass(frozen=True)
class Report:
    """One simulation. A task's rate is its mean, in millions of its output items a second."""

    frames: int
    frame_errors: int
    chain_mbps: float
    tasks: dict[str, float]

    def rate(self, task: str) -> float:
        if task not in self.tasks:
            raise RunError(f"AFF3CT's statistics have no row for {task}")
        return self.tasks[task]


def parse_report(output: str) -> Report:
    """Columns are found by their headings, since options and versions add some."""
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
        # Its decoders across frames are at their best with one frame in each lane of a register.
        self._lanes = {
            "int8_lanes": register_bytes,
            "int16_lanes": register_bytes // 2,
            "float_lanes": register_bytes // 4,
        }
        self._path, self._order = found, scratch / "order.pc"

    def tasks(self, work: Workload, settings: str, frames: int) -> Report:
        """A simulation that times each task."""
        return self._simulate(work, f"{settings} --sim-stats", frames)

    def chain_mbps(self, work: Workload, frames: int, *, all_zero: bool = False) -> float:
        """The whole chain on one core, with no timers in it."""
        settings = f"{SC_INT8} --src-type {'AZCW' if all_zero else 'RAND'}"
        return self._simulate(work, settings, frames, one_core=True).chain_mbps

    def _simulate(
        self, work: Workload, settings: str, frames: int, one_core: bool = False
    ) -> Report:
        save_order(work.scheme.reliability_order(), self._order, esn0_db=work.esn0_db)
        settings = f"{_POLAR} -N {work.n} -K {work.k} {settings} --enc-fb-awgn-path"
        report = self.simulate(settings, self._order, work.esn0_db, frames, one_core)
        require_few_errors("AFF3CT", report.frame_errors, report.frames)
        return report

    def simulate(
        self, settings: str, file: Path | None, esn0_db: float, frames: int, one_core: bool = False
    ) -> Report:
        """A simulation of any code. `file` is the value of the last flag in `settings`."""
        flags = f"{_COMMON} -m {esn0_db} -M {esn0_db} -n {frames} {settings.format(**self._lanes)}"
        command = [self._path, *flags.split(), *([file] if file else [])]
        return parse_report(run("AFF3CT", command, one_core=one_core))
