"""The ARQ sender that asks a policy what each round sends."""

from typing import Any

import numpy as np

from ...arq.sender import ArqSender
from ...coding.scheme import Scheme
from ...contract import keys
from ...contract.batch import Batch
from ...contract.merging import merges
from ...contract.parameters import param
from ...modem.side_information import POWER
from ...support.errors import RunError
from .calling import next_round
from .policy import Policy, find_policy, policy_of


class PolicySender(ArqSender, stateless=True):
    """Keeps the report in each NACK, and sends what the scheme's policy makes of them.

    Its choice goes to the puncturer and the modulator in columns. Frames of different widths leave
    in different batches, so the blocks on the way see nothing but real frames.
    """

    scheme: Scheme = param(help="a scheme that names a policy")
    policy: str | type[Policy] | None = param(None, "that policy's class, if it is a user's")

    def check(self) -> None:
        if self.scheme.policy is None or self.scheme.rounds != self.rounds:
            raise ValueError(f"its scheme must have a policy, and {self.rounds} rounds")

    def start(self) -> None:
        super().start()
        if self.policy is not None:
            find_policy(self.policy)
        self._policy = policy_of(self.scheme)
        self._reports = np.zeros((self.window, self.rounds), np.uint16)

    def receive(self, port: str, batch: Batch) -> None:
        if port == "feedback" and len(batch) and self._is_for_this_run(batch):
            self._keep_reports(batch)
        super().receive(port, batch)

    @merges(own_lengths="all")
    def report(self) -> dict[str, Any]:
        return super().report() | {"own_lengths": True}

    def _meta(self) -> dict[str, Any]:
        return super()._meta() | {keys.FEEDBACK_BITS: self._policy.feedback_bits}

    def _keep_reports(self, verdicts: Batch) -> None:
        reports = verdicts.columns.get(keys.REPORT)
        if reports is None or reports.ndim != 1 or reports.dtype.kind not in "iu":
            raise RunError(
                f"the feedback has no column {keys.REPORT!r}: a policy needs the built-in combiner "
                "and CRC check, and blocks after them that keep the columns"
            )
        awaited = verdicts.take(self._in_flight.awaits(verdicts.identity))
        reports = awaited.columns[keys.REPORT].clip(0, self._policy.levels - 1)
        self._reports[awaited.block % self.window, awaited.round] = reports

    def _send(self, frames: Batch) -> None:
        round = int(frames.round[0])
        reports = self._reports[frames.block % self.window, :round].astype(np.int64)
        chosen, extent, round_bits = next_round(self._policy, reports)
        ranges = np.stack([chosen.start, chosen.count], axis=2)
        # Frames at power 1 go apart too, so that a frame's arithmetic is the same in any batch.
        groups = 2 * round_bits[:, round] + (chosen.power != 1)
        for group in np.unique(groups).tolist():
            rows, (width, has_power) = np.flatnonzero(groups == group), divmod(group, 2)
            if width == 0:
                self._give_up(frames.identity[:, rows])
                continue
            columns = {keys.EXTENT: extent[rows], keys.ROUND_BITS: round_bits[rows]}
            used = ranges[rows].compress(chosen.count[rows].any(axis=0), axis=1)
            columns[keys.RANGES] = used.reshape(len(rows), -1)
            if has_power:
                columns[POWER] = chosen.power[rows]
            super()._send(
                Batch.of(frames.data[rows], frames.identity[:, rows], columns, frames.meta)
            )
