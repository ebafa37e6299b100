"""`polarharq send`."""

from ...flowgraphs.air_transmitter import AirTransmitter
from ...flowgraphs.transmitter import Transmitter
from .ideal_or_air import ideal_or_air

_HELP = """Send a FILE (- for standard input) to `polarharq receive`.

It goes through a simulated noisy channel to the address --to. With --iq-out it leaves as samples
for a radio, a file or a loudspeaker instead; --esn0 then only chooses the scheme.
"""
_EXAMPLES = (
    "photo.jpg --to tcp://127.0.0.1:5555 --esn0 0",
    "photo.jpg --iq-out burst.cf32 --esn0 0",
    "photo.jpg --iq-out tcp://127.0.0.1:6000 --iq-in tcp://127.0.0.1:6003 --esn0 0",
)

command = ideal_or_air("send", Transmitter, AirTransmitter, _HELP, _EXAMPLES)
