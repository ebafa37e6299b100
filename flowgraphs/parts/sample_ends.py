"""What `--iq-in` and `--iq-out` name: a stream, a file or a sound device. It knows no waveform.

A file may not say how it is to be read. Two channels may be I and Q, or sound in either of them,
and its rate may be the sender's or only the recorder's. Each way is then tried with the waveforms'
own detectors, and the one in which they first find a burst is kept.
"""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ...blocks.contract import Block, Configurable, param
from ...blocks.harness import Harness
from ...blocks.sdr.files.capture import Capture
from ...blocks.sdr.files.formats import FormatName
from ...blocks.sdr.files.sink import IqFileSink
from ...blocks.sdr.files.source import IqFileSource
from ...blocks.sdr.front_end import without_bad_samples
from ...blocks.sdr.iq import MOST_OFFSET, SOUND_RATE, Signal, as_row, rate_param
from ...blocks.sdr.sound import SoundSink, SoundSource
from ...blocks.sdr.source import IqSource
from ...blocks.sdr.streams.sinks import IqLinkSink, IqStreamSink
from ...blocks.sdr.streams.sources import IqStreamSource
from ..runtime import Graph

# For each waveform that suits a signal, blocks in a row that emit a batch once they find a burst.
Detectors = Callable[[Signal], Sequence[Sequence[Block]]]

_DEVICE = "audio:"
_MOST_SOUND_RATE = 384e3


class SampleEnds(Configurable, group="The air link"):
    """Where the samples of a file transfer go, and where they come from."""

    build_patience = 120.0  # seconds for which the ways to read a pipe are tried

    iq_out: str | None = param(None, "where samples go: ZeroMQ address, file, or audio:[DEVICE]")
    iq_in: str | None = param(None, "samples to take: ZeroMQ address, file, or audio:[DEVICE]")
    iq_format: FormatName | None = param(None, "a file's samples [default: as its name says]")
    rate: float | None = rate_param("the sender's samples a second [default: for sound, 48000]")
    iq_rate: float | None = rate_param("--iq-in's own rate [default: as it states, or --rate]")
    tune: float | None = param(None, "Hz by which the signal lies too high at --iq-in")

    @property
    def writes_sound_device(self) -> bool:
        """Whether `iq_out` is a loudspeaker."""
        return (self.iq_out or "").startswith(_DEVICE)

    def check_ends(self, file: str) -> None:
        """Refuse addresses and flags that do not go together, or with the `file` to transfer."""
        given = [address for address in (self.iq_in, self.iq_out) if address is not None]
        if len(given) == 2 and any(map(_is_file, given)):
            raise ValueError("a file of samples goes one way: give only --iq-in or --iq-out")
        if self.iq_format and not _is_file(given[0]):
            raise ValueError("--iq-format is for files: a stream is always complex64")
        if self.iq_in is None and (self.iq_rate or self.tune):
            raise ValueError("--iq-rate and --tune are for the samples of --iq-in")
        if os.path.isfile(file) and os.path.exists(given[0]) and os.path.samefile(file, given[0]):
            raise ValueError(f"{file!r} cannot be both the file and its samples")

    def add_sink(self, graph: Graph, group: str, signal: Signal) -> None:
        """Add the block `iq_out`, which takes this signal."""
        address, (rate, sound) = self.iq_out or "", signal
        sink: Block
        if self.writes_sound_device:
            if not sound:
                raise ValueError(f"{address} plays sound, but this waveform makes I and Q")
            sink = SoundSink(device=address.removeprefix(_DEVICE), rate=rate)
        elif _is_file(address):
            sink = IqFileSink(path=address, format=self.iq_format, rate=rate, sound=sound)
        else:
            sink = (IqLinkSink if self.iq_in else IqStreamSink)(address=address, rate=rate)
        graph.add("iq_out", sink, group)

    def add_source(
        self, graph: Graph, group: str, detectors: Detectors, sound: bool | None = None
    ) -> Signal:
        """Add the block `iq_in`, and return what it gives. `sound` is None unless a flag says."""
        address = self.iq_in or ""
        source: IqSource
        if address.startswith(_DEVICE):
            source = SoundSource(device=address.removeprefix(_DEVICE))
            source.configure(**self._settings(True, self.iq_rate))
        elif _is_file(address):
            capture = Capture(address, self.iq_format)
            ways = self._ways_to_read(capture, sound)
            source = ways[0] if len(ways) == 1 else self._try(ways, capture, detectors)
            source.resume(capture)
        else:
            source = IqStreamSource(address=address, **self._settings(bool(sound), self.iq_rate))
        source.front_end()  # refuses what it cannot tune or resample
        graph.add("iq_in", source, group)
        return Signal(source.rate, source.sound)

    @staticmethod
    def watch(graph: Graph, heard: str, status: str) -> None:
        """Tell `iq_in` and `iq_out` how the transfer stands, so that they know when to stop."""
        graph.connect(heard, "iq_in.heard", feedback=True)
        for end in ("iq_in", "iq_out"):
            if "status" in getattr(graph.blocks.get(end), "inputs", ()):
                graph.connect(status, f"{end}.status", feedback=True)

    def _settings(self, sound: bool, own_rate: float | None) -> dict[str, Any]:
        """Return the parameters of a source whose samples come at `own_rate`."""
        rate = self.rate or (SOUND_RATE if sound else own_rate)
        return {"sound": sound, "rate": rate, "own_rate": own_rate, "tune": self.tune or 0}

    def _ways_to_read(self, capture: Capture, sound: bool | None) -> list[IqFileSource]:
        """Return a source for each way in which the signal may lie in the capture."""
        own, columns, ways = self.iq_rate or capture.rate, range(capture.channels), []
        sound = capture.channels == 1 or (capture.sound if sound is None else sound)
        if sound or (sound is None and (own or 0) <= _MOST_SOUND_RATE):
            rates = dict.fromkeys([self.rate or SOUND_RATE, self.rate or own or SOUND_RATE])
            ways += [{"sound": True, "rate": r, "channel": c} for r in rates for c in columns]
        if not sound:
            # Resampling narrows the band, and with it the offsets that a waveform searches.
            steps = round(min(own / self.rate, 64) / 2 - 0.01) if own and self.rate else 0
            grid = 2 * MOST_OFFSET * (self.rate or 0) * np.arange(-steps, steps + 1)
            tunes = [self.tune] if self.tune else sorted(grid, key=abs)
            ways += [{"tune": t, "channel": c} for t in tunes for c in columns[:-1:2]]
        usual = self._settings(False, own) | {"path": self.iq_in, "format": self.iq_format}
        return [IqFileSource(**usual | way) for way in ways]

    def _try(
        self, ways: list[IqFileSource], capture: Capture, detectors: Detectors
    ) -> IqFileSource:
        """Return the way that first shows a burst, the clearest of several, or else the loudest."""
        trials = []
        for way in ways:
            with suppress(ValueError):  # no waveform can take such samples
                trials.append(_Trial(way, detectors(Signal(way.rate, way.sound))))
        for block in chain(capture.look_ahead(self.build_patience), [None]) if trials else ():
            if found := [(esn0_db, t.way) for t in trials for esn0_db in t.bursts_in(block)]:
                return max(found, key=lambda pair: round(pair[0]))[1]
        return max(trials, key=lambda trial: trial.energy).way if trials else ways[0]


class _Trial:
    """Runs the detectors on a capture, as one source would read it."""

    def __init__(self, way: IqFileSource, rows: Sequence[Sequence[Block]]) -> None:
        self.way, self.energy, self._front_end = way, 0.0, way.front_end()
        self._rows = [[Harness(block) for block in row] for row in rows]

    def bursts_in(self, block: np.ndarray | None) -> list[float]:
        """Take the next samples, or None at the end. Returns each found burst's Es/N0 in dB."""
        given = []
        if block is not None:
            samples, _ = without_bad_samples(self.way.samples_in(block))
            self.energy += np.vdot(samples, samples).real / (1 if self.way.sound else 2)
            given = [as_row(self._front_end(samples), sample_rate=self.way.rate)]
        found = []
        for row in self._rows:
            batches = given
            for harness in row:
                for batch in (batch for batch in batches if batch.data.size):
                    harness.send(batch)
                if block is None:
                    harness.finish()
                batches = harness.batches()
            found += [batch.meta.get("esn0_db", 0.0) for batch in batches]
        return found


def _is_file(address: str) -> bool:
    return not address.startswith(_DEVICE) and "://" not in address
