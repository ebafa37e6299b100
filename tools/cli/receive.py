"""`polarharq receive`."""

from ...flowgraphs.air_receiver import AirReceiver
from ...flowgraphs.receiver import Receiver
from .ideal_or_air import ideal_or_air

_HELP = """Receive one file from `polarharq send`, which names the scheme.

It waits at the address --listen. With --iq-in it takes samples from a radio, a capture or a
microphone instead.
"""
_EXAMPLES = (
    "-o copy.jpg --listen tcp://127.0.0.1:5555",
    "-o copy.jpg --iq-in capture.cu8",
    "-o copy.jpg --iq-in tcp://127.0.0.1:6001 --iq-out tcp://127.0.0.1:6002",
)

command = ideal_or_air("receive", Receiver, AirReceiver, _HELP, _EXAMPLES)
