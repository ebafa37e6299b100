"""Soft combining: the block that adds up the LLRs of a payload block's rounds.

Two things are put off, to save work. A first round goes straight to the decoder, and is stored
only if it is NACKed. Later rounds are stored at once, but leave together in `step`, so that frames
of one code fill the decoder's vector lanes.
"""

from collections import defaultdict, deque

import numpy as np

from ..arq.protocol import Header, check_window_size
from ..coding.polar.code import RcpCode
from ..coding.scheme import Scheme
from ..contract import ACKS, LLRS, Batch, Block, Note, keys, meta_count, param
from ..support.errors import BadBatch
from ..support.limits import MAX_WINDOW
from .policies.receiving import RAGGED, concatenated, measured, soft_buffers
from .scheme_meta import by_round, require_width, scheme_of
from .soft_store import SoftStore, first_round

_MOST_AWAITING_VERDICT = 16
# A short round comes out as a whole frame, many times its size, so these count what comes out.
_MOST_WAITING_LLRS = 1 << 21
_MOST_LLRS_AT_ONCE = 1 << 22


class Combiner(Block, role="combiner", stateless=True):
    """Adds each round's LLRs to those of the block's earlier rounds, and emits the whole frame.

    A round that was lost, or is not yet sent, has LLR 0. A repeated round counts once, and soft
    bits of an earlier attempt or run are never mixed in. The ARQ receiver's `verdicts` only save
    work: they say whose soft bits need not be kept.
    """

    inputs = {"in": LLRS, "verdicts": ACKS}
    outputs = {"out": LLRS}

    window: int = param(
        4096, "blocks to remember if no ARQ sender says", minimum=1, maximum=MAX_WINDOW
    )
    limit: float | None = param(None, "largest LLR that the soft buffer keeps", minimum=1e-3)
    bits: int | None = param(
        None, "bits in which it keeps an LLR, up to `limit`", minimum=2, maximum=16
    )

    def check(self) -> None:
        if self.bits is not None and self.limit is None:
            raise ValueError("bits needs a limit, which is the largest LLR that they stand for")

    def stored(self, llrs: np.ndarray) -> np.ndarray:
        """Return what is kept of soft buffers (frames, n) until the next round. Override it."""
        if self.limit is None:
            return llrs
        limited = llrs.clip(-self.limit, self.limit)
        if self.bits is None:
            return limited
        step = self.limit / (2 ** (self.bits - 1) - 1)
        return np.rint(limited / step) * step

    def start(self) -> None:
        self._store = SoftStore(1)
        trial = Batch(np.zeros((1, 1), np.float32))  # to load the kernels
        self._store.add(trial, Scheme("rcp", RcpCode(1, [0], [0]), (1, 2), 0, 0.0), 0, -1)
        self._store.read(trial.block, 0, 1)
        self._store.release(trial, np.ones(1, bool), -1)
        self._last_round = 0
        self._alters_llrs = self.limit is not None or type(self).stored is not Combiner.stored
        self._awaiting_verdict: deque[tuple[Batch, Scheme, int]] = deque()
        self._waiting: defaultdict[tuple, list[Batch]] = defaultdict(list)
        self._waiting_llrs = 0
        self._waits_longer = False  # where a policy's frames leave in a batch for each code
        self._slot_is_pending = np.zeros(MAX_WINDOW, bool)
        # A large batch is worked off in parts, each only once the one before has been taken.
        self._backlog: deque[tuple[Batch, Scheme, int, int]] = deque()

    def wants(self, port: str) -> bool:
        return port != "in" or (self._waiting_llrs < _MOST_WAITING_LLRS and not self._backlog)

    def busy(self) -> bool:
        return bool(self._backlog or self._waiting)

    def receive(self, port: str, batch: Batch) -> None:
        if port == "verdicts":
            self._take_verdicts(batch)
            return
        scheme = scheme_of(batch)
        run, window = self._run_and_window(batch)
        check_window_size(window, 4 * scheme.soft_length)
        if len(batch) > window:
            raise BadBatch(f"its {len(batch)} frames are more than the window of {window}")
        if window != self._store.window:
            self._finish_deferred()
            self._store = SoftStore(window)
        if scheme.policy is not None and len(batch):
            batch = measured(batch, scheme)
        rounds = list(by_round(batch, scheme))
        for number, frames in rounds if scheme.policy is None else ():
            require_width(frames, scheme.width(number))
        for number, frames in rounds:
            start, stop = scheme.view(number if scheme.policy is None else scheme.rounds - 1)
            most = max(_MOST_LLRS_AT_ONCE // (stop - start), 1)
            for first in range(0, len(frames), most):
                part = frames if len(frames) <= most else frames.take(np.s_[first : first + most])
                self._backlog.append((part, scheme, number, run))
        self._work_off_backlog()

    def receive_note(self, port: str, note: Note) -> None:
        if port == "in":
            self._flush()  # a poll must not overtake the frames that it asks about
            self.emit(note)

    def step(self) -> float | None:
        if not (self._emitted or self._waiting):
            self._work_off_backlog()
        is_filling, self._waits_longer = self._waits_longer and self.wants("in"), False
        if not is_filling:
            self._flush()
        return 0.0 if self.busy() else None

    def _work_off_backlog(self) -> None:
        taken = 0
        while self._backlog and taken < _MOST_WAITING_LLRS:
            frames, scheme, number, run = self._backlog.popleft()
            taken += len(frames) * scheme.soft_length
            if scheme.rounds > 1 or scheme.policy is not None:
                self._combine(frames, scheme, number, run)
            if number == 0 and scheme.policy is None:
                self.emit(frames.replace(first_round(frames.data, scheme)))

    def _flush(self) -> None:
        for (view, *_), parts in self._waiting.items():
            frames = concatenated(parts)
            self._slot_is_pending[frames.block % self._store.window] = False
            if view is not None:
                self.emit(frames.replace(self._store.read(frames.block, *view)))
                continue
            for same_code in soft_buffers(frames, scheme_of(frames), self._store):
                self.emit(same_code)
        self._waiting.clear()
        self._waiting_llrs = 0

    def _combine(self, frames: Batch, scheme: Scheme, number: int, run: int) -> None:
        slots = frames.block % self._store.window
        self._last_round = scheme.rounds - 1
        if (
            len(self._awaiting_verdict) >= _MOST_AWAITING_VERDICT
            or self._slot_is_pending[slots].any()
        ):
            self._finish_deferred()
        if number == 0 and scheme.policy is None:
            self._awaiting_verdict.append((frames, scheme, run))
        else:
            if self._alters_llrs:
                self._store.transform(frames.block, self.stored)
            stale = self._store.add(frames, scheme, number, run)
            if stale.all():
                return
            if stale.any():
                frames, slots = frames.take(~stale), slots[~stale]
            view = scheme.view(number) if scheme.policy is None else None
            columns = tuple(
                (name, array.shape[1:])
                for name, array in frames.columns.items()
                if name not in RAGGED
            )
            self._waiting[view, scheme.to_wire(), run, columns].append(frames)
            self._waits_longer = view is None and scheme.view(0) != scheme.view(scheme.rounds - 1)
            self._waiting_llrs += (
                len(frames) * scheme.soft_length // (4 if self._waits_longer else 1)
            )
        self._slot_is_pending[slots] = True

    def _take_verdicts(self, verdicts: Batch) -> None:
        require_width(verdicts, 1)
        if self._last_round == 0:  # a plain code: nothing was ever kept
            return
        self._flush()
        ack, run = verdicts.data[:, 0] != 0, meta_count(verdicts, keys.RUN)
        if keys.EARLY_ACK in verdicts.columns:  # such a block may yet fail, and get more rounds
            ack &= ~verdicts.columns[keys.EARLY_ACK].astype(bool)
        rows = slice(0, 0)  # one batch of verdicts may judge several slices of a first round
        while self._awaiting_verdict:
            frames, _, its_run = self._awaiting_verdict[0]
            rows = slice(rows.stop, rows.stop + len(frames))
            if its_run != run or not np.array_equal(frames.identity, verdicts.identity[:, rows]):
                break
            self._store_oldest(skip=ack[rows])
        self._store.release(verdicts, ack | (verdicts.round == self._last_round), run)

    def _store_oldest(self, skip: np.ndarray | None = None) -> None:
        frames, scheme, run = self._awaiting_verdict.popleft()
        self._store.add(frames, scheme, 0, run, skip)
        self._slot_is_pending[frames.block % self._store.window] = False

    def _finish_deferred(self) -> None:
        """Finish what was put off, before another frame touches one of its slots."""
        self._flush()
        while self._awaiting_verdict:
            self._store_oldest()

    def _run_and_window(self, batch: Batch) -> tuple[int, int]:
        if keys.RUN not in batch.meta:
            return 0, self.window
        header = Header.of(batch)
        if batch.block.max(initial=0) >= header.floor + header.window:
            raise BadBatch(f"block {batch.block.max()} lies beyond the window")
        return header.run, header.window
