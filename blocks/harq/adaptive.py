"""The encoder that changes scheme with the channel."""

from typing import Any

import numpy as np

from ..coding.scheme import Scheme
from ..contract import ACKS, BITS, Batch, Block, keys, merges, param
from ..modem.demodulator import ESTIMATE, SYMBOL_ESTIMATE
from ..modem.modulation import find_modulation
from ..modem.modulator import Spec
from ..support.errors import BadBatch
from ..support.limits import MAX_ESN0_DB, MAX_WINDOW
from .encoder import encode_batch
from .scheme_meta import design_esn0_db


class AdaptiveEncoder(Block, role="encoder", stateless=False):
    """Encodes each block with the scheme that suits the receiver's latest estimate of Es/N0.

    That is the one designed for the highest Es/N0 that the estimate plus `margin_db` reaches, or
    else the most robust. A block keeps its scheme for all the rounds of an attempt.
    """

    inputs = {"in": BITS, "feedback": ACKS}
    outputs = {"out": BITS}

    schemes: list[Scheme] = param(help="schemes with the same K, CRC and number of rounds")
    modulations: list[Spec] = param([], "one for each scheme, to ask the modulator for")
    margin_db: float = param(
        0.5, "how far below its design a scheme is used", minimum=-20, maximum=20, live=True
    )
    memory: int = param(32, "blocks that the estimate is averaged over", minimum=1, live=True)

    def check(self) -> None:
        if not self.schemes:
            raise ValueError("it needs at least one scheme")
        if len(self.modulations) not in (0, len(self.schemes)):
            raise ValueError("it needs a modulation for each scheme, or none")
        for name, label in (("k", "K"), ("crc", "CRC"), ("rounds", "number of rounds")):
            if len(values := {getattr(scheme, name) for scheme in self.schemes}) > 1:
                raise ValueError(f"its schemes need the same {label}, not {sorted(values)}")

    def start(self) -> None:
        self._modulations = list(map(find_modulation, self.modulations))
        designs = list(map(design_esn0_db, self.schemes, self._modulations))
        self._designs = np.array(designs or [scheme.design_esn0_db for scheme in self.schemes])
        self._column = SYMBOL_ESTIMATE if designs or self.schemes[0].modulation else ESTIMATE
        self._estimate_db: float | None = None
        self._run: object = None
        self._block, self._attempt, self._choice = np.full((3, MAX_WINDOW), -1)
        self._attempts = [0] * len(self.schemes)
        self.schemes[0].mother(np.zeros((1, self.schemes[0].k), np.uint8))  # loads the kernel

    def receive(self, port: str, batch: Batch) -> None:
        if port == "feedback":
            self._update_estimate(batch)
            return
        choices = self._choices(batch)
        batch = batch.replace(meta={**batch.meta, keys.WANTS_ESTIMATE: True})
        chosen = np.unique(choices).tolist()
        for choice in chosen:
            frames = batch if len(chosen) == 1 else batch.take(choices == choice)
            if self._modulations:
                wanted = {keys.WANTS_MODULATION: self._modulations[choice].name}
                frames = frames.replace(meta={**frames.meta, **wanted})
            self.emit(encode_batch(frames, self.schemes[choice]))

    @merges(estimated_db="omit")
    def report(self) -> dict[str, Any]:
        return {"attempts": list(self._attempts), "estimated_db": self._estimate_db}

    def _update_estimate(self, verdicts: Batch) -> None:
        column = verdicts.columns.get(self._column)
        if column is None:  # answers to polls carry none
            return
        if column.ndim != 1 or column.dtype.kind != "f" or not np.isfinite(column).all():
            raise BadBatch(f"its column {self._column!r} must hold one finite number a frame")
        # First rounds are the longest, and do not favour the blocks that had bad luck.
        estimates = np.clip(column[verdicts.round == 0], -MAX_ESN0_DB, MAX_ESN0_DB)
        if not len(estimates):
            return
        before = estimates[0] if self._estimate_db is None else self._estimate_db
        weights = (1 - 1 / self.memory) ** np.arange(len(estimates))[::-1] / self.memory
        self._estimate_db = float(before + weights @ (estimates - before))

    def _choices(self, batch: Batch) -> np.ndarray:
        """Pick each frame's scheme. A resent first round keeps its own, which the receiver has."""
        if batch.meta.get(keys.RUN) != self._run:
            self._run = batch.meta.get(keys.RUN)
            self._block[:] = -1
        slots = batch.block % MAX_WINDOW
        new = (self._block[slots] != batch.block) | (self._attempt[slots] != batch.attempt)
        if new.any():
            best, taken = self._best(), slots[new]
            self._block[taken], self._attempt[taken] = batch.block[new], batch.attempt[new]
            self._choice[taken] = best
            self._attempts[best] += len(taken)
        return self._choice[slots]

    def _best(self) -> int:
        reach = -np.inf if self._estimate_db is None else self._estimate_db + self.margin_db
        within = self._designs <= max(reach, self._designs.min())
        return int(np.where(within, self._designs, -np.inf).argmax())
