"""The receiving end of a rateless transfer: soft combining, when to decode, and the replies.

The blocks of a group hold nearly the same information, and the file needs them all. So after each
burst they are decoded in order, until one fails. That costs one success for each block and one
failure for each burst, and no margin has to be guessed. Two ways, the reply asks for the symbols
that bring the failed block's mutual information up to what the code needs.
"""

import logging
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...contract import ANY, BITS, LLRS, NOTES, SAMPLES, Batch, Block, Note, keys, param
from ...endpoints.transfer import COMPLETE, OFFER, TRAILER
from ...harq.policies.information import mutual_information
from ...harq.soft_store import SoftStore
from ...modem.modulation import find_modulation
from ...sdr.iq import END, as_row
from ..one_way.description import blocks_for
from ..waveform import CAPACITY, HEADER, PAUSE, SECONDS, TICK, WAVEFORM
from .header import DONE, FAREWELL, LAST, LIMITS, MODULATIONS, REQUEST, BurstHeader
from .segmentation import DIGEST_BYTES, Segmentation, scrambling

log = logging.getLogger("polarharq")

_MOST_LLRS = 1 << 27  # 512 MiB
_DECODED_AT_ONCE = 8
# Mutual information, in units of K: below the first no decoding is tried, and at the second
# nearly every block decodes.
_HOPELESS, _ENOUGH = 0.7, 1.2
_LEAST_REQUEST = 0.08  # in units of K, for a block that failed with enough information
_MOST_LLR = 20  # a rare symbol's noise is underestimated


class RatelessCombiner(Block, stateless=False):
    """Demaps each burst into its blocks' soft buffers, and has them decoded when they may pass.

    LLRs leave on `out`, and the CRC check's frames come back on `verdicts`. The file's blocks leave
    on `payload`, with the notes that a `FileSink` expects, and one for each burst.
    """

    inputs: ClassVar[Mapping[str, Any]] = {"in": SAMPLES, "verdicts": BITS}
    outputs: ClassVar[Mapping[str, Any]] = {"out": LLRS, "payload": BITS}

    def start(self) -> None:
        self._segmentation: Segmentation | None = None
        self._is_decoding = False
        self._counts = {"bursts_malformed": 0, "air_seconds": 0.0}

    def wants(self, port: str) -> bool:
        return port != "in" or not self._is_decoding

    def busy(self) -> bool:
        return self._is_decoding

    def receive_note(self, port: str, note: Note) -> None:
        """Ignore the note, which would mean nothing to the decoder."""

    def receive(self, port: str, batch: Batch) -> None:
        if port == "verdicts":
            self._take_verdicts(batch)
        elif len(batch):
            try:
                self._take_burst(BurstHeader.unpack(batch.meta[HEADER]), batch)
            except ValueError as error:
                self._counts["bursts_malformed"] += 1
                if self._counts["bursts_malformed"] == 1:
                    log.warning("dropped a burst: %s", error)

    def report(self) -> dict[str, Any]:
        if (cut := self._segmentation) is None:
            return dict(self._counts)
        # An undecoded block counts as at most nearly whole.
        shares = np.minimum(self._information / _ENOUGH, 0.99)
        progress = np.where(self._next == self._ends, 1.0, shares).mean()
        about_file = {"total": cut.size, "progress": progress, keys.SCHEME: cut.scheme.to_wire()}
        return self._counts | about_file

    def _take_burst(self, header: BurstHeader, burst: Batch) -> None:
        cut = Segmentation.of(header).checked()
        if header.group >= cut.groups:
            raise ValueError(f"its file has no group {header.group}")
        self.emit(Note(END if header.kind == FAREWELL else HEADER), "payload")
        if cut != self._segmentation:
            self._begin(cut)
        self._group = header.group
        blocks = cut.blocks_of(header.group)
        if self._is_wanted(header.group) and burst.width >= len(blocks):
            self._counts["air_seconds"] += burst.meta[SECONDS]
            self._combine(cut, header, burst, blocks)
            self._decode(cut, 1)

    def _is_wanted(self, group: int) -> bool:
        return bool(self._next[group] < self._ends[group])

    def _begin(self, cut: Segmentation) -> None:
        """Turn to another file, and forget the one before."""
        self._segmentation = cut
        self._store = SoftStore(min(_MOST_LLRS // cut.scheme.soft_length, cut.blocks))
        bounds = np.arange(cut.groups + 1) * cut.blocks // cut.groups
        # For each group: its first undecoded block, that block's information, and its end.
        self._next, self._ends = bounds[:-1].copy(), bounds[1:]
        self._information, self._offsets = np.zeros(cut.groups), np.zeros(cut.groups, int)
        self._last_bytes = b""
        self._meta: dict[str, Any] = {keys.SIZE: cut.size, keys.SCHEME: cut.scheme.to_wire()}
        self._meta |= {keys.STREAM: abs(hash(cut)) >> 2, keys.OFFSET: 0}
        self.emit(Note(OFFER, self._meta), "payload")

    def _combine(
        self, cut: Segmentation, header: BurstHeader, burst: Batch, blocks: np.ndarray
    ) -> None:
        modulation, scheme = find_modulation(MODULATIONS[header.modulation]), cut.scheme
        gain, variance = burst.columns["gain"], burst.columns["variance"]
        llrs = (
            modulation.demodulate(burst.data, variance / 2, gain)
            .ravel()
            .clip(-_MOST_LLR, _MOST_LLR)
        )
        llrs *= 1 - 2 * scrambling(header.pack(), len(llrs)).astype(np.float32)
        width = burst.width // len(blocks) * modulation.bits_per_symbol
        frames = Batch(llrs[: len(blocks) * width].reshape(-1, width), blocks)
        places = np.arange(scheme.soft_length)[scheme.places(0)]
        self._store.accumulate(
            frames.take(blocks >= self._next[header.group]),
            places[cut.positions(header.offset, width)],
            scheme.soft_length,
        )
        self._offsets[header.group] = (header.offset + width) % len(places)

    def _decode(self, cut: Segmentation, count: int) -> None:
        """Emit the soft buffers of the group's next undecoded blocks, unless they are hopeless."""
        blocks = np.arange(self._next[self._group], self._ends[self._group])[:count]
        self._is_decoding = False
        if len(blocks):
            llrs = self._store.read(blocks, *cut.scheme.view(0))
            self._information[self._group] = mutual_information(llrs[:1])[0] / cut.scheme.k
            self._is_decoding = bool(self._information[self._group] > _HOPELESS)
        if self._is_decoding:
            self.emit(Batch(llrs, blocks, meta=self._meta))

    def _take_verdicts(self, checked: Batch) -> None:
        """Pass on the blocks before the first that failed, and decode more if none did."""
        cut = self._segmentation
        assert cut is not None
        passed = checked.take(np.logical_and.accumulate(checked.columns["ok"]))
        self._store.release(passed, passed.columns["ok"], 0)
        self._next[self._group] += len(passed)
        of_file = passed.block < blocks_for(cut.size, passed.width)
        self.emit(passed.take(of_file).with_meta({keys.SHA256: ""}), "payload")
        if self._group == cut.groups - 1:
            self._last_bytes = (self._last_bytes + np.packbits(passed.data).tobytes())[
                -DIGEST_BYTES:
            ]
        if (self._next == self._ends).all():
            self.emit(Note(TRAILER, self._meta | {keys.SHA256: self._last_bytes.hex()}), "payload")
        self._decode(cut, _DECODED_AT_ONCE * (len(passed) == len(checked)))


class RatelessResponder(RatelessCombiner, stateless=False):
    """The combiner of a two-way transfer, which answers each turn of the sender on `reply`.

    `status` takes the notes of the file's sink, so that only a verified file is acknowledged.
    """

    inputs = {**RatelessCombiner.inputs, "status": NOTES}
    outputs = {**RatelessCombiner.outputs, "reply": ANY}

    pause: float | None = param(None, "seconds of silence before a reply", minimum=0, maximum=60)

    def start(self) -> None:
        super().start()
        self._unanswered: tuple[BurstHeader, Mapping[str, Any]] | None = None
        self._complete_stream: int | None = None
        self._esn0_db: list[np.ndarray] = []  # in whole dB, of some symbols of the last two bursts

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind == COMPLETE:
            self._complete_stream = note.meta.get(keys.STREAM)
        elif note.kind == TICK:
            self.step()
            self.emit(note, "reply")

    def step(self) -> None:
        if self._is_decoding or self._unanswered is None:
            return
        (asking, meta), missing = self._unanswered, np.flatnonzero(self._next < self._ends)
        if len(missing):
            reply = self._request(asking, int(missing[0]), meta[CAPACITY])
        elif self._complete_stream == self._meta[keys.STREAM]:
            reply = asking._replace(kind=DONE)
        else:
            return
        told = {HEADER: reply.pack(), WAVEFORM: meta[WAVEFORM], PAUSE: self.pause}
        self.emit(as_row(np.zeros(0, np.complex64), **told), "reply")
        self._unanswered = None

    def _take_burst(self, header: BurstHeader, burst: Batch) -> None:
        super()._take_burst(header, burst)
        if burst.width:
            snr = np.abs(burst.columns["gain"][0, ::7]) ** 2 / burst.columns["variance"][0, ::7]
            self._esn0_db = [*self._esn0_db[-1:], np.rint(10 * np.log10(np.clip(snr, 0.01, 1e4)))]
        if header.kind == LAST:
            self._unanswered = header, burst.meta

    def _is_wanted(self, group: int) -> bool:
        """Take the groups in order only, as the sink does."""
        return super()._is_wanted(group) and bool((self._next == self._ends)[:group].all())

    def _request(self, asking: BurstHeader, group: int, capacity: int) -> BurstHeader:
        """Ask for the modulation that carries most, and the symbols that the group then needs."""
        levels, counts = np.unique(
            np.concatenate(self._esn0_db or [np.zeros(1)]), return_counts=True
        )
        carried = [
            np.average([find_modulation(name).bicm_capacity(db) for db in levels], weights=counts)
            for name in MODULATIONS
        ]
        best, cut = int(np.argmax(carried)), Segmentation.of(asking)
        missing = max(_ENOUGH - self._information[group], _LEAST_REQUEST) * cut.scheme.k
        symbols = missing * len(cut.blocks_of(group)) / carried[best]
        wanted = min(int(16 * symbols / capacity) + 1, LIMITS["wanted"] - 1)
        where = {"group": group, "offset": int(self._offsets[group])}
        return asking._replace(kind=REQUEST, modulation=best, wanted=wanted, **where)
