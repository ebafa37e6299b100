"""`polarharq receive`."""

from ...flowgraphs.receiver import Receiver
from .running import flowgraph_command

command = flowgraph_command(Receiver, "receive")
