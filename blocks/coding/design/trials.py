"""Seeded batches of blocks through code and channel, for a design by simulation.

A batch holds the LLRs of every round at once, as (blocks, bits sent) in the order of sending. The
soft buffer after any number of bits is summed from those, so one batch serves every length.
"""

import copy
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...kernels.noise import add_noise, random_bits
from ...kernels.samples import bpsk
from ..code import Code, completed, decoded
from ..crc import Crc
from ..harq import Harq
from .request import SHORT_LIST, Request

SEED = 0x9E3779B97F4A7C15  # far from the seeds that people pick to check the result
_BATCH_LLRS = 1 << 24  # of all paths of all frames in a batch
_BATCH_FRAMES = (4, 128)
_KEPT_DECODERS = 256


class Trials:
    """The simulator of one request. A block counts as acknowledged when it is decoded rightly."""

    def __init__(self, request: Request, rounds: Harq | None = None) -> None:
        """Size the batches for these `rounds`, or else for the length at capacity."""
        self.request = request
        length = rounds.lengths[-1] if rounds else min(request.at_capacity, request.q)
        llrs = min(request.decoding.list_size, SHORT_LIST) << (length - 1).bit_length()
        self._frames = int(np.clip(_BATCH_LLRS // llrs, *_BATCH_FRAMES))
        self._decoder = lru_cache(_KEPT_DECODERS)(lambda code, how: code.decoder(completed(how)))
        self._decoding = replace(request.decoding, crc=Crc(*request.crc))
        self._esn0_db, self._bonus_db = request.esn0_db, 0.0

    def at(self, esn0_db: float) -> "Trials":
        """Return a simulator with the same blocks and noise at another Es/N0."""
        trials = copy.copy(self)
        trials._esn0_db = float(esn0_db + self._bonus_db)
        return trials

    def shortened(self, bonus_db: float = 0.0) -> "Trials":
        """Return a simulator whose list is at most `SHORT_LIST`, on a channel `bonus_db` better."""
        trials, size = copy.copy(self), min(self._decoding.list_size, SHORT_LIST)
        trials._decoding, trials._bonus_db = replace(self._decoding, list_size=size), bonus_db
        return trials.at(self.request.esn0_db)

    def batches(self, first: int, count: int = 1) -> np.ndarray:
        """Return the numbers of the blocks in these batches."""
        return np.arange(first * self._frames, (first + count) * self._frames)

    def bler(self, rounds: Harq, round: int, batches: int = 1) -> float:
        """Return the share of the first batches' blocks that fail in a round, tried alone."""
        return float(self.failed_rounds(rounds, self.batches(0, batches), [round]).mean())

    def failed_rounds(self, rounds: Harq, blocks: np.ndarray, tried: Any = None) -> np.ndarray:
        """Count each block's failed rounds before its first success, among those `tried`."""
        failed = np.zeros(len(blocks), np.int64)
        for first in range(0, len(blocks), self._frames):
            sent = self._send(rounds, blocks[first : first + self._frames])
            pending = np.arange(len(sent.bits))
            for round in tried or range(len(rounds.lengths)):
                soft = sent.combined(pending, np.array([rounds.lengths[round]]))
                view = soft[:, slice(*rounds.view(round))]
                pending = pending[~self._decodes(rounds.code(round), view, sent.bits[pending])]
                failed[first + pending] += 1
                if not pending.size:
                    break
        return failed

    def dropped(self, rounds: Harq, blocks: np.ndarray) -> np.ndarray:
        """Return the blocks that fail in every round. Trying the last round first is quickest."""
        backwards = range(len(rounds.lengths))[::-1]
        return blocks[self.failed_rounds(rounds, blocks, backwards) == len(backwards)]

    def failed_rounds_by_bisection(self, rounds: Harq, blocks: np.ndarray) -> np.ndarray:
        """Find each block's first successful round by bisection, as if more bits never hurt."""
        sent = self._send(rounds, blocks, is_grid=True)
        grid = np.array(rounds.lengths)
        low, high = np.zeros(self._frames, np.int64), np.full(self._frames, grid.size)
        hopeful = grid[0] > self.request.at_capacity  # then many blocks need only the first round
        middle = low.copy() if hopeful else high // 2
        while (rows := np.flatnonzero(low < high)).size:
            soft = sent.combined(rows, grid[middle[rows]])
            works = self._decodes(rounds.full_code, soft, sent.bits[rows])
            high[rows[works]], low[rows[~works]] = middle[rows[works]], middle[rows[~works]] + 1
            middle = (low + high) // 2
        return low

    def _send(self, rounds: Harq, blocks: np.ndarray, is_grid: bool = False) -> "_Transmission":
        request = replace(self.request, esn0_db=self._esn0_db, decoding=self._decoding)
        return _Transmission(request, rounds, blocks, is_grid)

    def _decodes(self, code: Code, llr: np.ndarray, bits: np.ndarray) -> np.ndarray:
        return (decoded(code, self._decoder(code, self._decoding), llr) == bits).all(axis=1)


class _Transmission:
    """A batch of messages, and the LLRs of all that their rounds send."""

    def __init__(self, request: Request, rounds: Harq, blocks: np.ndarray, is_grid: bool) -> None:
        crc, self._n = request.decoding.crc, rounds.full_code.n
        self.bits = crc.append(random_bits(SEED, blocks, request.k - crc.bits))
        numbers, mother = range(len(rounds.lengths)), rounds.mother(self.bits)
        frames = [rounds.select(mother, self.bits, round) for round in numbers]
        places = np.concatenate([np.arange(self._n)[rounds.places(round)] for round in numbers])
        order = np.argsort(places, kind="stable")
        earlier = np.empty_like(places)  # how often each bit's place was sent before
        earlier[order] = np.arange(places.size) - np.searchsorted(places[order], places[order])
        passes = [np.flatnonzero(earlier == times) for times in range(earlier.max() + 1)]
        self._passes = [(columns, places[columns]) for columns in passes]
        if request.modem is None:
            self._llrs = self._with_paired_noise(np.hstack(frames), request, rounds, blocks)
            return
        llrs, symbols, channel, modem = [], 0, request.channel, request.modem
        if is_grid and len(frames) > 1:  # its steps are no real rounds, so they go as one
            frames[1:] = [np.hstack(frames[1:])]
        for round, frame in enumerate(frames):
            interleaver = "random" if is_grid and round else rounds.interleaver
            sent = frame, request.esn0_db, interleaver, SEED, blocks, round
            llrs.append(channel.simulate(*sent, symbols)[0] if channel else modem.simulate(*sent))
            symbols += math.ceil(frame.shape[1] / modem.bits_per_symbol)
        self._llrs = np.hstack(llrs)

    def _with_paired_noise(self, bits: Any, request: Request, rounds: Harq, blocks: Any) -> Any:
        """Return LLRs of BPSK in Gaussian noise, which harms each position alike in any candidate.

        The noise belongs to the position in the codeword and takes the sign of the bit, where a
        link's belongs to the round. That makes the differences between candidates precise.
        """
        gain, llrs = 4.0 * 10.0 ** (request.esn0_db / 10.0), bpsk(bits)
        below, above = np.split(np.ones((len(bits), self._n)), [rounds.noise_anchor], axis=1)
        for times, (columns, targets) in enumerate(self._passes):
            draws = math.sqrt(2 / gain), SEED, blocks, 0, times
            noise = np.hstack([add_noise(below, *draws, 0)[:, ::-1], add_noise(above, *draws, 1)])
            llrs[:, _as_slice(columns)] *= noise[:, _as_slice(targets)]
        return llrs * np.float32(gain)

    def combined(self, rows: np.ndarray, arrived: np.ndarray) -> np.ndarray:
        """Return the soft buffers of these blocks, once so many bits of each have arrived."""
        llrs, soft = self._llrs[rows], np.zeros((len(rows), self._n), np.float32)
        for columns, targets in self._passes:
            if columns[0] < arrived.max():
                heard = llrs[:, _as_slice(columns)] * (columns < arrived[:, None])
                soft[:, _as_slice(targets)] += heard
        return soft


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Return a slice if the indices lie in a row, since that indexes many times faster."""
    in_a_row = (np.diff(indices) == 1).all()
    return slice(indices[0], indices[-1] + 1) if in_a_row else indices
