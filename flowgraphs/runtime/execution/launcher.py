"""Running a graph over ZeroMQ."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ....blocks.contract import SAMPLES
from ....blocks.support.addresses import check_address
from ....blocks.support.interrupts import insistent_interrupts
from ....blocks.support.system import require_posix
from ..control.server import ControlServer, Status, merge_statuses
from ..graph.checks import check, check_blocks, port_type
from ..graph.placement import ProcessPlan, local_blocks, plan_processes
from ..graph.structure import Graph
from ..transport.run_folder import CONTROL, run_folder
from ..transport.shared_memory import map_arenas
from ..transport.sockets import Sockets, require_safe_bind
from .options import RunOptions
from .processes import ChildProcesses
from .scheduler import log
from .waiting import repeated_in_thread
from .worker import Worker


def run(
    graph: Graph,
    options: RunOptions | None = None,
    *,
    summarise: Callable[[Status], dict[str, Any]] | None = None,
    show: Callable[[Status], None] | None = None,
) -> Status:
    """Run the graph to the end of its stream, and return the final status.

    `summarise` gives monitors the headline figures, and `show` is called with the status four
    times a second; both run in another thread. Raises ValueError before anything has started,
    and RunError after.
    """
    options = options or RunOptions()
    check(graph)
    check_blocks(graph, local := local_blocks(graph, options.only))
    alone = options.placement == "single"
    with insistent_interrupts(), run_folder() as folder, ExitStack() as stack:
        plans = plan_processes(graph, options.placement, options.only, folder or Path())
        check_exposure(plans, options)
        remote = [e for p in plans for link in p.links.values() if link.remote for e in link.edges]
        leaving = {port_type(graph, e.source, "output") for e in remote if e.source.block in local}
        if options.int8_samples and SAMPLES.name not in leaving:
            log.warning("--int8-samples is ignored: no samples leave for another host")
        # What another host or a radio sends may be anything. What our blocks get wrong is a bug.
        tolerant = bool(remote) or any(getattr(b, "untrusted", 0) for b in graph.blocks.values())
        address = f"inproc://status-{id(plans)}" if alone else f"ipc://{folder}/status"
        arenas = map_arenas(plans, folder or Path())
        jobs = {
            plan.name: partial(Worker(graph, plan, options, tolerant, arenas).run, address)
            for plan in plans
        }
        if not alone:
            assert folder is not None
            children = stack.enter_context(ChildProcesses(folder))
            for name, job in jobs.items():  # first, since threads and sockets do not fork
                children.start(name, job)
        listen = stack.enter_context(Sockets(options.keys)).listen
        own = folder and f"ipc://{folder / CONTROL}"
        controls = [listen(at) for at in (own, options.control) if at]
        server = ControlServer(graph, listen(address), controls, local, summarise, show)
        with repeated_in_thread(server.serve, 0.0):
            return merge_statuses([jobs["main"]()] if alone else children.results(), graph)


def check_exposure(plans: list[ProcessPlan], options: RunOptions) -> None:
    """Refuse what this system cannot run, and any address that strangers could reach."""
    if options.placement != "single":
        require_posix(f"the placement {options.placement!r}", "keep to 'single'")
    if options.control is not None:
        require_safe_bind(check_address(options.control), options.keys, options.insecure)
    for link in (link for plan in plans for link in plan.links.values()):
        if link.binds:
            require_safe_bind(link.address, options.keys, options.insecure)
        elif link.remote and options.keys is not None:
            options.keys.server_key(link.peer)
