"""`polarharq send`."""

from ...flowgraphs.transmitter import Transmitter
from .running import flowgraph_command

command = flowgraph_command(Transmitter, "send")
