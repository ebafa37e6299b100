"""Packing frames, verdicts and notes into bursts."""

import logging
import zlib
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import msgpack
import numpy as np

from ...arq.protocol import POLL
from ...coding.recipe import recipe_of
from ...coding.scheme import Scheme
from ...contract import ANY, NOTES, SAMPLES, Batch, Block, Message, Note, keys, param
from ...modem.modulation import modulation_in
from ...sdr.iq import END, as_row, rate_param
from ...support.errors import RunError
from ...support.limits import MAX_ESN0_DB
from ..single_carrier import header_code
from ..single_carrier.burst import MOST_UNITS, SILENCE, UNIT, assemble, overheads, payload_symbols
from . import records
from .outbox import Outbox
from .records import Frames, Record, RecordContext, Verdicts

log = logging.getLogger("polarharq")

_HEADER_MARGIN_DB = 3.0
_BYTES_A_VERDICT = 0.25  # a first guess
_SECONDS_AHEAD = 0.1


class Framer(Block, stateless=False):
    """Makes bursts: a preamble, a header, frames, and pilots among them. Each leaves as one row.

    Batches of samples are frames, and batches of bits are verdicts. Their identity and meta go
    into the header, as do notes. Columns, and values of a meta that are lists or maps, stay behind.
    """

    inputs: ClassVar[Mapping[str, Any]] = {"in": ANY}
    outputs = {"out": SAMPLES}

    esn0_db: float = param(
        0.0,
        "Es/N0 in dB to expect; the header is coded for 3 dB less",
        minimum=-MAX_ESN0_DB,
        maximum=MAX_ESN0_DB,
    )
    burst: int = param(
        UNIT * MOST_UNITS, "symbols in a full burst", minimum=4 * UNIT, maximum=UNIT * MOST_UNITS
    )
    describe_every: int = param(8, "bursts from one that names the scheme to the next", minimum=1)
    symbol_rate: float | None = rate_param("symbols a second to keep to [default: no limit]")
    back: bool = param(False, "these bursts are the way back")
    farewell: bool = param(False, "tell the other end when the input has ended")

    def start(self) -> None:
        self._word = header_code.size_for(self.esn0_db - _HEADER_MARGIN_DB)
        self._outbox = Outbox(None if self.back else self.symbol_rate)
        self._uses: Counter[int] = Counter()  # bursts that have used each context
        self._latest: RecordContext | None = None
        self._number = self._bursts = 0
        self._air_free_at = 0.0
        self._symbols = Counter(data=0, preamble=0, header=0, pilot=0, fill=0)
        header_code.encode(b"\0", self._word)  # loads the kernels

    def wants(self, port: str) -> bool:
        return self._outbox.has_room

    def busy(self) -> bool:
        return bool(self._outbox.messages)

    def receive(self, port: str, batch: Batch) -> None:
        if not _is_frames(batch) and batch.width != 1:
            raise RunError("it takes a modulator's samples, or verdicts of one bit each")
        self._outbox.add_batch(batch)

    def receive_note(self, port: str, note: Note) -> None:
        self._outbox.add_note(Note(note.kind, _simple(note.meta)), self.clock())

    def end_of_input(self) -> None:
        if self.farewell:
            self._outbox.messages.append(Note(END))

    def step(self) -> float | None:
        if not self.busy():
            return None
        now = self.clock()
        if now < self._air_free_at - _SECONDS_AHEAD:
            return self._air_free_at - _SECONDS_AHEAD - now
        messages, header = self._next_load()
        burst = self._burst(messages, header)
        if self.symbol_rate:
            seconds = (len(burst) + SILENCE) / self.symbol_rate
            self._air_free_at = max(self._air_free_at, now) + seconds
        self._outbox.remove(messages, max(self._air_free_at, now))
        self.emit(as_row(burst))
        return 0.0 if self.busy() else None

    def report(self) -> dict[str, Any]:
        return {"bursts": self._bursts, **{f"{k}_symbols": v for k, v in self._symbols.items()}}

    def _next_load(self) -> tuple[list[Message], bytes]:
        """Choose the messages of the next burst, and return them with their header.

        The header is compressed, so its length is found by trial.
        """
        limit = payload_symbols(self.burst // UNIT)
        room = float(limit - self._word)
        while True:
            messages = self._first_messages(room)
            header = records.write(self._records(messages), self.back, self._number)
            words = -(-len(header) // header_code.WORD_BYTES) if header else records.MOST_WORDS + 1
            size = words * self._word + sum(part.data.size for part in _frames_among(messages))
            least = len(messages) == 1 and (isinstance(messages[0], Note) or len(messages[0]) == 1)
            if header and size <= (payload_symbols(MOST_UNITS) if least else limit):
                return messages, header
            if least:
                raise RunError(
                    f"a frame and its header need {size:,} symbols, but a burst holds "
                    f"{payload_symbols(MOST_UNITS):,}: use a smaller K or window, or more Es/N0"
                )
            guessed = sum(self._estimated_symbols(message) for message in messages)
            room = guessed * min((limit - self._word) / (size - self._word), 0.99)

    def _estimated_symbols(self, message: Message) -> float:
        """Estimate the symbols that a message takes, erring on the low side."""
        if isinstance(message, Note):
            return self._word / 2
        if _is_frames(message):
            return message.data.size
        return len(message) * _BYTES_A_VERDICT / header_code.WORD_BYTES * self._word

    def _first_messages(self, room: float) -> list[Message]:
        """Return the queued messages that fit, the last perhaps in part, and at least one."""
        messages: list[Message] = []
        for message in self._outbox.messages:
            cost = self._estimated_symbols(message)
            if cost > room:
                count = int(room / cost * len(message)) if isinstance(message, Batch) else 0
                if isinstance(message, Batch) and (count or not messages):
                    messages.append(message.take(np.s_[: max(count, 1)]))
                return messages or [message]
            messages.append(message)
            room -= cost
        return messages

    def _records(self, messages: list[Message]) -> list[Record]:
        """Return the header's records: the contexts that are due, then one for each message."""
        described: dict[int, RecordContext] = {}
        listed: list[Record] = []
        latest = self._latest
        for message in messages:
            if isinstance(message, Note):
                # A receiver that missed the context has dropped frames, which leads to a poll.
                if message.kind == POLL and latest:
                    described[latest.number] = latest
                listed.append(message)
                continue
            meta, when = message.meta, (int(message.attempt[0]), int(message.round[0]))
            if not _is_frames(message):
                listed.append(Verdicts(_simple(meta), *when, message.data[:, 0], message.block))
                continue
            latest = _context(meta)
            uses = self._uses[latest.number]
            if uses < 2 or uses % self.describe_every == 0:
                described[latest.number] = latest
            changing = meta.get(keys.FLOOR), meta.get(keys.PADDING)
            listed.append(Frames(latest.number, *changing, *when, message.width, message.block))
        return [*described.values(), *listed]

    def _burst(self, messages: list[Message], header: bytes) -> np.ndarray:
        """Assemble the burst's symbols, and count them by their use."""
        frames = _frames_among(messages)
        for context in {c.number: c for c in (_context(m.meta) for m in frames)}.values():
            self._uses[context.number] += 1
            self._latest = context
        coded = header_code.encode(header, self._word)
        load = np.concatenate([coded, *(part.data.ravel() for part in frames)], dtype=np.complex64)
        burst = assemble(load)
        self._symbols.update(data=len(load) - len(coded), header=len(coded))
        self._symbols.update(overheads(len(load)))
        self._bursts, self._number = self._bursts + 1, records.next_number(self._number)
        return burst


class ReplyFramer(Framer, stateless=False):
    """The framer on the way back of a file transfer: verdicts on `in`, the sink's on `status`.

    `heard` takes the header decoder's frames. If their Es/N0 is below `esn0_db`, the way back is
    taken to be as poor.
    """

    inputs = {"in": ANY, "status": NOTES, "heard": ANY}

    back = True
    _is_addressed = False  # until then, the sink's notes are about another waveform's transfer

    def wants(self, port: str) -> bool:
        return port == "heard" or super().wants(port)

    def receive(self, port: str, batch: Batch) -> None:
        self._is_addressed |= port == "heard"
        if port != "heard":
            super().receive(port, batch)
        elif isinstance(measured := batch.meta.get(keys.ESN0_DB), float):
            self._word = header_code.size_for(min(self.esn0_db, measured) - _HEADER_MARGIN_DB)

    def receive_note(self, port: str, note: Note) -> None:
        self._is_addressed |= port == "heard"
        if port != "heard" and self._is_addressed:
            super().receive_note(port, note)


def _frames_among(messages: list[Message]) -> list[Batch]:
    return [message for message in messages if isinstance(message, Batch) and _is_frames(message)]


def _is_frames(batch: Batch) -> bool:
    return batch.data.dtype.kind in "fc"


def _simple(meta: Mapping[str, Any]) -> dict[str, Any]:
    values = ((k, v.item() if isinstance(v, np.generic) else v) for k, v in meta.items())
    return {key: value for key, value in values if records.is_simple(value)}


def _context(meta: Mapping[str, Any]) -> RecordContext:
    """Return the record for the part of a meta that stays the same from batch to batch."""
    shared = {k: v for k, v in _simple(meta).items() if k not in (keys.FLOOR, keys.PADDING)}
    return _context_of(tuple(shared.items()))


@lru_cache(maxsize=64)
def _context_of(items: tuple[tuple[str, Any], ...]) -> RecordContext:
    meta, digest, recipe = dict(items), None, None
    if keys.SCHEME in meta:
        scheme = Scheme.from_wire(meta.pop(keys.SCHEME))
        digest = records.short_digest(scheme)
        recipe = recipe_of(scheme, lambda name: modulation_in(meta))
        if recipe is None:
            log.warning(
                "the air cannot describe this scheme: the receiver needs its file, as --scheme"
            )
    return RecordContext(zlib.crc32(msgpack.packb([meta, digest])) & 0xFFFF, meta, digest, recipe)
