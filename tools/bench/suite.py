"""The list of benchmarks, and running them."""

import inspect
import sys
import tempfile
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from ...blocks.support.errors import RunError, unknown
from . import air, kernels, link, memory, simulation, standard_codes, waits
from .aff3ct import Aff3ct
from .context import Context
from .gnuradio_peer import GnuRadio
from .machine import describe_machine
from .results import Outcome, Row

# A benchmark's docstring is printed with its figures, to say what they cover.
BENCHMARKS: dict[str, Callable[[Context], list[Row]]] = {
    "sc": kernels.sc,
    "list": kernels.full_list,
    "ldpc": standard_codes.ldpc,
    "turbo": standard_codes.turbo,
    "encoder": kernels.encoder,
    "noise": kernels.noise,
    "scaling": kernels.scaling,
    "simulate": simulation.chain,
    "workers": simulation.workers,
    "transfer": link.transfer,
    "air": air.receiver,
    "placements": link.placements,
    "latency": link.latency,
    "idle": link.idle,
    "transfer-memory": memory.transfer_memory,
    "simulate-memory": memory.simulate_memory,
    "design": waits.design,
    "large-design": waits.large_design,
    "start-up": waits.start_up,
    "cold-start": waits.cold_start,
}
SLOW = ("simulate-memory", "large-design", "cold-start")
_WITH_GNURADIO = {"sc", "list"}


@dataclass(frozen=True)
class Run:
    machine: dict[str, object]
    quick: bool
    seconds: float
    outcomes: list[Outcome]


def chosen(only: Collection[str], full: bool) -> list[str]:
    for name in only:
        if name not in BENCHMARKS:
            raise ValueError(unknown("benchmark", name, BENCHMARKS))
    if only:
        return [name for name in BENCHMARKS if name in only or (full and name in SLOW)]
    return [name for name in BENCHMARKS if full or name not in SLOW]


def run_suite(names: list[str], aff3ct_path: str | None, quick: bool) -> Run:
    """Run these benchmarks. One that fails does not cost the figures of the others."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="polarharq-bench-") as folder:
        scratch = Path(folder)
        aff3ct = None if aff3ct_path is None else Aff3ct(aff3ct_path, scratch)
        gnuradio = GnuRadio.find(scratch) if _WITH_GNURADIO.intersection(names) else None
        context = Context(scratch, quick, aff3ct, gnuradio)
        machine, outcomes = describe_machine(context), []
        for number, name in enumerate(names, 1):
            print(f"benchmark {number} of {len(names)}: {name}", file=sys.stderr, flush=True)
            outcomes.append(_outcome(name, context))
    return Run(machine, quick, time.perf_counter() - began, outcomes)


def _outcome(name: str, context: Context) -> Outcome:
    covers = " ".join((inspect.getdoc(BENCHMARKS[name]) or "").split())
    began = time.perf_counter()
    try:
        rows, failure = BENCHMARKS[name](context), None
    except (RunError, OSError) as error:
        rows, failure = [], str(error)
    return Outcome(name, covers, rows, time.perf_counter() - began, failure)
