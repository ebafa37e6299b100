"""The sending end of a rateless transfer, with and without a way back.

One way, nothing is known of the channel but this: a receiver that still listens after n symbols
has a channel that delivers less than the file's bits over n. So the recording starts with the
densest modulation, and steps down as that bound falls. Its tail alternates QPSK with 16-QAM,
which costs a poor channel little, and serves a good one that joins late. Two ways, the receiver
asks for a modulation and a number of symbols, so the sender has no state that a restart could lose.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import cycle
from typing import Any, ClassVar

import numpy as np

from ...contract import ANY, NOTES, SAMPLES, Batch, Note, keys, param
from ...endpoints.transfer import COMPLETE
from ...modem.modulation import find_modulation
from ...sdr.iq import END, as_row
from ...support.errors import RunError
from ..one_way.broadcaster import FileReader
from ..waveform import HEADER, PAUSE, RatelessWaveform
from .header import (
    DONE,
    FAREWELL,
    LAST,
    LIMITS,
    MODULATIONS,
    MORE,
    REQUEST,
    BurstHeader,
    ModulationName,
)
from .segmentation import K_STEP, MOST_K, USUAL_K, Segmentation, scrambling

# For each modulation, the delivered bits a symbol below which the next sparser one carries more.
_LEAST_RATES = (0.0, 1.4, 3.0, 4.8)
_GROUPS_AT_ONCE = 8  # their soft bits fit the receiver's memory
_HEADERS_IN_BURST = 8  # the shortest burst that is worth its header
_MOST_BACKOFF = 4
_CHECK_SECONDS = 0.05


class RatelessBroadcaster(FileReader):
    """Emits a file's bursts: a little of every block, then more of every block.

    Each is a row of symbols, with its header's bytes in the meta.
    """

    outputs: ClassVar[Mapping[str, Any]] = {"out": SAMPLES}

    waveform: RatelessWaveform = param(help="decides the lengths of the bursts")
    code: str = param("polar", "the name of a family of codes that is loaded")
    k: int = param(USUAL_K, "most bits in a block, CRC included", minimum=K_STEP, maximum=MOST_K)
    modulation: ModulationName | None = param(None, "the only modulation to use")
    repeats: int = param(1, "times to make the recording", minimum=1)

    def start(self) -> None:
        super().start()
        self._digest = bytes.fromhex(self._sha256)
        self._segmentation = Segmentation.choose(self._size, self._digest, self.code, self.k)
        self._header = BurstHeader(**self._segmentation._asdict())
        self._offsets: Counter[int] = Counter()
        self._sent = Counter(bursts=0, symbols=0, samples=0)
        self._codewords = lru_cache(maxsize=_GROUPS_AT_ONCE)(self._encode)

    def report(self) -> dict[str, Any]:
        return super().report() | self._sent | {keys.SCHEME: self._segmentation.scheme.to_wire()}

    def _all_batches(self) -> Iterator[Batch]:
        cut = self._segmentation
        for first in [*range(0, cut.groups, _GROUPS_AT_ONCE)] * self.repeats:
            bits = len(cut.blocks_of(cut.groups - 1)) * cut.scheme.k
            for modulation, symbols in _schedule(bits, self.waveform):
                for group in range(first, min(first + _GROUPS_AT_ONCE, cut.groups)):
                    yield self._burst(symbols, group=group, modulation=modulation)
        self._bytes = self._size

    def _burst(self, symbols: int, pause: float = 0.0, **fields: int) -> Batch:
        """Return a burst with the next code bits of a group's blocks, one block after another."""
        header = self._header._replace(**fields)
        if self.modulation:
            header = header._replace(modulation=MODULATIONS.index(self.modulation))
        header = header._replace(offset=self._offsets[header.group])
        modulation = find_modulation(MODULATIONS[header.modulation])
        codewords = self._codewords(header.group)
        width = symbols // len(codewords) * modulation.bits_per_symbol
        bits = codewords.take(self._segmentation.positions(header.offset, width), axis=1).ravel()
        labels = scrambling(header.pack(), symbols * modulation.bits_per_symbol)
        labels[: len(bits)] ^= bits
        self._offsets[header.group] = (header.offset + width) % codewords.shape[1]
        self._sent.update(bursts=1, symbols=symbols, samples=self.waveform.duration(symbols))
        return as_row(modulation.modulate(labels[None])[0], **{HEADER: header.pack(), PAUSE: pause})

    def _encode(self, group: int) -> np.ndarray:
        """Return the codewords (blocks, n) of a group."""
        cut, scheme = self._segmentation, self._segmentation.scheme
        blocks = cut.blocks_of(group)
        size = len(blocks) * cut.block_bytes
        self._file.seek(blocks[0] * cut.block_bytes)
        data = self._file.read(size).ljust(size, b"\0")
        if group == cut.groups - 1:
            data = data[: -len(self._digest)] + self._digest
        payload = np.unpackbits(np.frombuffer(data, np.uint8).reshape(len(blocks), -1), axis=1)
        bits = scheme.check.append(payload)
        return scheme.select(scheme.mother(bits), bits, 0)


def _schedule(bits: int, waveform: RatelessWaveform) -> Iterator[tuple[int, int]]:
    """Yield the modulation and the symbols of each one-way burst, for a group of so many bits."""
    sent, late = 0, cycle((0, 1))
    while sent < bits / waveform.least_bits:
        possible = enumerate(_LEAST_RATES[: waveform.most_bits // 2])
        step = max(index for index, rate in possible if rate * sent < bits)
        wanted = int(bits / max(_LEAST_RATES[step], waveform.least_bits)) - sent
        symbols = waveform.fitted(max(wanted, _HEADERS_IN_BURST * waveform.header_symbols))
        yield step or min(next(late), waveform.most_bits // 2 - 1), symbols
        sent += symbols


class RatelessSender(RatelessBroadcaster):
    """Sends a file in turns, each as the receiver's reply on `feedback` asks.

    If no reply comes, it polls with a burst that has no payload.
    """

    inputs = {"feedback": ANY}
    outputs = {"out": SAMPLES, "status": NOTES}

    pause: float = param(0.0, "seconds of silence before each turn", minimum=0, maximum=60)
    patience: float = param(120.0, "seconds to wait for a reply", minimum=0.1)

    def start(self) -> None:
        super().start()
        self._turn = self._polls = 0
        self.fulfilled = False
        self._turn_ends = self._waiting_since = 0.0

    def busy(self) -> bool:
        return not self.fulfilled

    def receive(self, port: str, batch: Batch) -> None:
        try:
            reply = BurstHeader.unpack(batch.meta.get(HEADER, b""))
        except ValueError:
            return
        if self.fulfilled or Segmentation.of(reply) != (cut := self._segmentation):
            return
        if reply.kind == DONE:
            self.fulfilled, self._bytes = True, self._size
            self.emit(self._burst(0, self.pause, kind=FAREWELL))
            self.emit(Note(END))
            if "status" in self.outputs:
                self.emit(Note(COMPLETE), "status")
        elif (reply.kind, reply.turn) == (REQUEST, self._turn) and reply.group < cut.groups:
            self._turn, self._polls = (self._turn + 1) % LIMITS["turn"], 0
            self._offsets[reply.group] = reply.offset
            self._bytes = (
                int(self._segmentation.blocks_of(reply.group)[0]) * self._segmentation.block_bytes
            )
            symbols = reply.wanted * self.waveform.capacity // 16
            self._take_turn(symbols, group=reply.group, modulation=reply.modulation)

    def step(self) -> float | None:
        if self.fulfilled:
            return None
        waveform, now = self.waveform, self.clock()
        # The slack is for a sound card's buffers, and for the receiver's decoding.
        slack = (2.0 if waveform.is_sound else 0.25) * min(1 + self._polls, _MOST_BACKOFF)
        due = self._turn_ends + self.pause + waveform.duration(0) / waveform.rate + slack
        if not self._sent["turns"]:
            symbols = self._segmentation.blocks * self._segmentation.scheme.k // 2
            self._take_turn(min(symbols, waveform.capacity), modulation=1)
        elif now >= due:
            if now - self._waiting_since > self.patience:
                raise RunError(f"no reply has come from the receiver for {self.patience:g} s")
            self._polls += 1
            self._take_turn(0)
        return _CHECK_SECONDS

    def report(self) -> dict[str, Any]:
        return super().report() | {"complete": self.fulfilled}

    def _take_turn(self, symbols: int, **fields: int) -> None:
        """Emit bursts of about equal length with at least so many symbols, or a poll for 0."""
        waveform = self.waveform
        count = max(-(-symbols // waveform.capacity), 1)
        each = waveform.fitted(-(-symbols // count))
        for index in range(count):
            kind, pause = LAST if index == count - 1 else MORE, self.pause * (not index)
            self.emit(self._burst(each, pause, kind=kind, turn=self._turn, **fields))
        self._turn_ends = (
            self.clock() + self.pause + count * waveform.duration(each) / waveform.rate
        )
        if not self._polls:
            self._waiting_since = self._turn_ends
        self._sent.update(turns=1, polls=not symbols)
