"""Every way in and out for samples.

- `files/`: captures and pipes, as raw samples, WAV, other sound formats or SigMF.
- `streams/`: ZeroMQ sockets that speak as GNU Radio's do.
- `sound.py`: a loudspeaker and a microphone.
- `replay/`: recordings of the ideal link, which say which frame lies where.
- `external/`: another program as the channel of the ideal link.
"""
