"""The hardware and the versions that figures belong to."""

import os
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import zmq
from llvmlite import binding

from ...blocks.support.provenance import provenance
from ...blocks.support.system import core_count
from .context import Context

_PACKAGES = ("polarharq", "numpy", "numba", "llvmlite", "pyzmq")


def describe_machine(context: Context) -> dict[str, object]:
    versions = {name: version(name) for name in _PACKAGES}
    versions |= {"libzmq": zmq.zmq_version(), "Python": platform.python_version()}
    return {
        "cpu": _cpu_model(),
        "kernels_for": os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(),
        "cores": core_count(),
        "memory_gb": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9,
        "load_at_start": os.getloadavg()[0],
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "versions": versions,
        "commit": provenance()["software"]["commit"],
        "aff3ct": context.aff3ct and context.aff3ct.version,
        "gnuradio": context.gnuradio and context.gnuradio.version,
    }


def _cpu_model() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
