"""`polarharq run`."""

from .running import FlowgraphGroup

command = FlowgraphGroup(
    "run", "Run a flowgraph, by its name or from a file. `run NAME --help` lists its flags."
)
