"""`polarharq check`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...blocks.support.outside_values import printable
from ...flowgraphs.runtime import Flowgraph, Graph, RunOptions
from ...flowgraphs.runtime.execution.launcher import check_exposure
from ...flowgraphs.runtime.graph.checks import check, check_blocks
from ...flowgraphs.runtime.graph.placement import local_blocks, plan_processes
from ..views.json_output import print_json
from .running import FlowgraphGroup, run_options


def _check(flowgraph: Flowgraph, graph: Graph, arguments: Mapping[str, Any]) -> None:
    options = RunOptions(**run_options(arguments))
    check(graph)
    check_blocks(graph, local_blocks(graph, options.only))
    folder = Path("/unused")
    plans = plan_processes(graph, options.placement, options.only, folder)
    check_exposure(plans, options)
    links = [
        {"process": plan.name, "peer": link.peer, "address": link.address, "binds": link.binds}
        for plan in plans
        for link in plan.links.values()
        if not link.address.startswith(f"ipc://{folder}/")
    ]
    if arguments["as_json"]:
        print_json({"processes": {plan.name: plan.blocks for plan in plans}, "links": links})
        return
    print(f"valid: {len(graph.blocks)} blocks, {len(graph.edges)} edges")
    for plan in plans:
        print(printable(f"process {plan.name}: {', '.join(plan.blocks)}"))
        for link in (link for link in links if link["process"] == plan.name):
            verb = "listens for" if link["binds"] else "calls"
            print(printable(f"  {verb} the {link['peer']} at {link['address']}"))


command = FlowgraphGroup(
    "check", "Validate a flowgraph with the flags that `run` would get, and start nothing.", _check
)
