"""Running the benchmarks of benchmarks.toml, into one JSON document."""

import importlib
import os
import platform
import sys
import tempfile
import time
import tomllib
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zmq

from ...blocks.support.errors import RunError, unknown
from ...blocks.support.provenance import provenance
from ...blocks.support.system import core_count
from .context import BenchContext, Samples

BENCHMARKS = tomllib.loads(Path(__file__).with_name("benchmarks.toml").read_text())
SLOW = [name for name, benchmark in BENCHMARKS.items() if benchmark.get("slow")]
_FORMAT_VERSION = 2
_PACKAGES = ("polarharq", "numpy", "numba", "llvmlite", "pyzmq")
_METHOD = (
    "Each benchmark is repeated, in turns with the program that it is compared with, and the best "
    "repeat counts on both sides. A repeat is a whole run, or the mean of many calls. The ratio is "
    "our figure divided by the one beside it. Every output that was timed was also checked."
)


def chosen(only: Collection[str], full: bool) -> list[str]:
    """Return the benchmarks that `--only` and `--full` ask for, in their usual order."""
    for name in set(only) - BENCHMARKS.keys():
        raise ValueError(unknown("benchmark", name, BENCHMARKS))
    return [name for name in BENCHMARKS if name in only or (full if name in SLOW else not only)]


def run_suite(names: list[str], aff3ct_path: str | None, quick: bool) -> dict[str, Any]:
    """Run these benchmarks. One that fails does not cost the figures of the others."""
    from .peers import Aff3ct, GnuRadio  # numba is slow to import, and --help needs none

    began, outcomes = time.perf_counter(), []
    with tempfile.TemporaryDirectory(prefix="polarharq-bench-") as folder:
        scratch = Path(folder)
        aff3ct = None if aff3ct_path is None else Aff3ct(aff3ct_path, scratch)
        gnuradio = GnuRadio.find(scratch) if {"sc", "list"} & {*names} else None
        context = BenchContext(scratch, quick, aff3ct, gnuradio)
        machine = _machine(context)
        for number, name in enumerate(names, 1):
            print(f"benchmark {number} of {len(names)}: {name}", file=sys.stderr, flush=True)
            outcomes.append(run_benchmark(name, context))
    head = {"version": _FORMAT_VERSION, "machine": machine, "quick": quick, "method": _METHOD}
    return head | {"seconds": time.perf_counter() - began, "benchmarks": outcomes}


def run_benchmark(name: str, context: BenchContext) -> dict[str, Any]:
    """Return a benchmark's rows, or the error that stopped it."""
    benchmark, began = BENCHMARKS[name], time.perf_counter()
    module, function = benchmark["function"].split(".")
    measure = getattr(importlib.import_module(f".{module}", __package__), function)
    covers = " ".join(benchmark["covers"].split())
    outcome: dict[str, Any] = {"name": name, "covers": covers, "error": None}
    try:
        outcome["rows"] = rows_of(benchmark["rows"], measure(context))
    except (RunError, OSError) as error:
        outcome |= {"rows": [], "error": str(error)}
    return outcome | {"seconds": time.perf_counter() - began}


def rows_of(labels: dict[str, list[str]], samples: Samples) -> list[dict[str, Any]]:
    """Reduce the samples to the best of each side, since a disturbance only makes a run worse."""
    taken, rows = list(samples), []
    for name, (label, unit, *other) in labels.items():
        best: Any = max if unit.endswith("/s") else min
        sides = ([s[i] for s in taken if s[0] == name and s[i] is not None] for i in (1, 2))
        ours, theirs = ({"value": best(side, default=None), "samples": side} for side in sides)
        against = {"label": other[0], **theirs} if other else None
        ratio = ours["value"] / theirs["value"] if theirs["value"] else None
        rows.append(dict(name=name, label=label, **ours, unit=unit, against=against, ratio=ratio))
    return rows


def _machine(context: BenchContext) -> dict[str, object]:
    """Describe the hardware and the versions that the figures belong to."""
    from llvmlite import binding

    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    versions = {name: version(name) for name in _PACKAGES}
    return {
        "cpu": next(models, platform.processor() or platform.machine()),
        "kernels_for": os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name(),
        "cores": core_count(),
        "memory_gb": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9,
        "load_at_start": os.getloadavg()[0],
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "versions": versions | {"libzmq": zmq.zmq_version(), "Python": platform.python_version()},
        "commit": provenance()["software"]["commit"],
        "aff3ct": context.aff3ct and context.aff3ct.version,
        "gnuradio": context.gnuradio and context.gnuradio.version,
    }
