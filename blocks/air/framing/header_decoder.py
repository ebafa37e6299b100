"""Unpacking the symbols of a burst into frames, verdicts and notes."""

import logging
from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ...coding.recipe import from_recipe
from ...coding.scheme import Scheme
from ...contract import ANY, NOTES, SAMPLES, Batch, Block, Note, keys, param
from ...modem.modulation import Modulation, modulation_in
from ...sdr.iq import TRIED
from ...support.errors import RunError
from ...support.outside_values import printable
from ..single_carrier import header_code
from ..single_carrier.burst import CFO, CLOCK_PPM, SWAPPED
from . import records
from .records import Frames, Prefix, Record, RecordContext, Verdicts

log = logging.getLogger("polarharq")

_KEPT_CONTEXTS = 64
_MOST_HELD_SYMBOLS = 1 << 20
_MOST_WARNINGS = 3
# What a channel tells a demodulator. On the air it is measured, whatever the sender claims.
_CHANNEL_KEYS = (keys.ESN0_DB, keys.CHANNEL, keys.IN_SERIES, keys.SCHEME)


class HeaderDecoder(Block, stateless=False):
    """Decodes each burst's header, and emits what it lists with the meta that the sender gave it.

    Frames get the burst's measured `esn0_db`. Their scheme is rebuilt from its recipe and checked
    against its digest. Frames that come before their context wait for it.
    """

    inputs = {"in": SAMPLES}
    outputs: ClassVar[Mapping[str, Any]] = {"out": ANY}

    scheme: Scheme | None = param(None, "a scheme that the air cannot describe")
    back: bool = param(False, "listen to the way back")
    replies: bool = param(False, "this end replies, so a sender that does not listen is a mistake")

    def start(self) -> None:
        self._sizes = sorted(header_code.SIZES)
        self._contexts: dict[int, dict[str, Any]] = {}
        self._held: deque[tuple[Frames, np.ndarray, dict[str, Any]]] = deque()
        self._expected: int | None = None
        self._found = self._lost = self._failed = self._malformed = self._other_way = 0
        self._swapped = False
        self._input: dict[str, Any] = {}
        self._unread: Mapping[str, Any] = {}  # what was measured of the last failed header
        self._sums = {name: np.zeros(2) for name in (keys.ESN0_DB, CFO, CLOCK_PPM)}
        header_code.decode(np.ones(self._sizes[0], np.complex64), self._sizes[0])  # loads kernels

    def receive(self, port: str, batch: Batch) -> None:
        for symbols in batch.data:
            try:
                self._take_burst(symbols, batch.meta)
            except ValueError as error:
                self._malformed += 1
                if self._malformed <= _MOST_WARNINGS:
                    log.warning("dropped a burst: %s", printable(error)[:300])

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind != TRIED:
            self.emit(note)
            return
        self._input = {TRIED: dict(note.meta)}
        if self.back and not self._found:  # the sender would go on waiting
            raise RunError(f"found no reply in {note.meta.get('text')}")

    def report(self) -> dict[str, Any]:
        means = {
            name: total / n if n else self._unread.get(name)
            for name, (total, n) in self._sums.items()
        }
        return {
            "bursts_found": self._found,
            "bursts_lost": self._lost + self._failed,
            "bursts_malformed": self._malformed,
            "bursts_other_way": self._other_way,
            "frames_without_context": sum(len(frames) for _, frames, _ in self._held),
            SWAPPED: self._swapped,
            **means,
            **self._input,
        }

    def _take_burst(self, symbols: np.ndarray, measured: Mapping[str, Any]) -> None:
        header = self._header(symbols)
        if header is None:
            self._failed, self._unread = self._failed + 1, measured
            return
        prefix = Prefix.of(header)
        if prefix.back != self.back:
            self._other_way += 1
            return
        listed = records.read(header)
        self._count(prefix.number, len(symbols), measured)
        rest = symbols[prefix.words * self._sizes[0] :]
        told = {keys.ESN0_DB: measured[keys.ESN0_DB]} if keys.ESN0_DB in measured else {}
        for record in listed:
            if isinstance(record, Frames):
                # A burst that broke off has fewer frames than it lists.
                count = min(len(record.blocks), len(rest) // record.width)
                frames = rest[: count * record.width].reshape(count, record.width)
                self._take_frames(record, frames, told)
                rest = rest[len(record.blocks) * record.width :]
            else:
                self._take_record(record)

    def _header(self, symbols: np.ndarray) -> bytes | None:
        """Decode the header. Nothing announces its words' size, so each size is tried."""
        for size in self._sizes:
            first = header_code.decode(symbols[:size], size) if len(symbols) >= size else None
            if first is None:
                continue
            self._sizes = [size, *(other for other in self._sizes if other != size)]
            prefix = Prefix.of(first)
            if prefix.version != records.VERSION:
                raise ValueError(f"its format is version {prefix.version}, not {records.VERSION}")
            if prefix.words <= 1:
                return first
            if prefix.words * size > len(symbols):
                return None
            rest = header_code.decode(symbols[size : prefix.words * size], size)
            return rest and first + rest
        return None

    def _count(self, number: int, symbols: int, measured: Mapping[str, Any]) -> None:
        """Count a burst, and those lost before it: by the gap in numbers, or by failed headers."""
        skipped = (number - self._expected) % 255 if self._expected and number else 255
        self._lost += skipped if skipped < 128 else self._failed
        self._failed, self._expected = 0, records.next_number(number)
        self._found += 1
        self._swapped |= bool(measured.get(SWAPPED))
        for name, sums in self._sums.items():
            if isinstance(value := measured.get(name), float):
                weight = float(symbols) ** (3 if name == CLOCK_PPM else 1)  # by their precision
                sums += weight * value, weight

    def _take_record(self, record: Record) -> None:
        if isinstance(record, Verdicts):
            identity = record.blocks, record.attempt, record.round
            self.emit(Batch(record.acks[:, None], *identity, meta=record.meta))
        elif isinstance(record, Note):
            for port in self.outputs:
                self.emit(record, port)
        elif isinstance(record, RecordContext):
            if self.replies and keys.SHA256 in record.meta:
                raise RunError("this sender sends one way: leave --iq-out out, or give it --iq-in")
            meta = {key: value for key, value in record.meta.items() if key not in _CHANNEL_KEYS}
            if record.digest is not None:
                meta[keys.SCHEME] = self._scheme(record).to_wire()
            self._contexts.pop(record.number, None)
            self._contexts[record.number] = meta
            if len(self._contexts) > _KEPT_CONTEXTS:
                del self._contexts[next(iter(self._contexts))]
            held, self._held = self._held, deque()
            for waiting in held:
                self._take_frames(*waiting)

    def _take_frames(self, record: Frames, frames: np.ndarray, told: dict[str, Any]) -> None:
        """Emit frames with their context's meta, or hold them until that context comes."""
        if not len(frames):
            return
        if record.context not in self._contexts:
            self._held.append((record, frames.copy(), told))
            while len(self._held) > 1024 or sum(h[1].size for h in self._held) > _MOST_HELD_SYMBOLS:
                self._held.popleft()
            return
        changing = {keys.FLOOR: record.floor, keys.PADDING: record.padding}
        meta = self._contexts[record.context] | {k: v for k, v in changing.items() if v is not None}
        identity = record.blocks[: len(frames)], record.attempt, record.round
        self.emit(Batch(frames, *identity, meta=meta | told))

    def _scheme(self, context: RecordContext) -> Scheme:
        """Return the scheme with the context's digest: the one given, or else its recipe's."""
        digest, recipe = context.digest, context.recipe
        if self.scheme is not None and digest == records.short_digest(self.scheme):
            return self.scheme
        rebuilt: Scheme | str = "cannot be described on the air"
        if recipe is not None:
            rebuilt = _rebuilt(recipe, modulation_in(context.meta))
        if isinstance(rebuilt, Scheme) and digest == records.short_digest(rebuilt):
            return rebuilt
        cause = "came out differently when rebuilt here" if isinstance(rebuilt, Scheme) else rebuilt
        given = "" if self.scheme is None else ", and is not the one given"
        raise RunError(
            f"the sender's scheme {cause}{given}: give both ends the same file with --scheme"
        )


class ReplyDecoder(HeaderDecoder, stateless=False):
    """The header decoder on the way back of a file transfer. Notes also leave on `status`."""

    outputs = {"out": ANY, "status": NOTES}

    back = True


@lru_cache(maxsize=16)
def _rebuilt(recipe: bytes, modulation: Modulation | None) -> Scheme | str:
    """Return the recipe's scheme, or the reason why there is none."""
    try:
        return from_recipe(recipe, lambda name: modulation)
    except ValueError as error:
        return f"cannot be rebuilt ({printable(error)[:200]})"
