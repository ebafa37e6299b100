"""The ARQ sender that asks a policy what each round sends."""

from typing import Any

import numpy as np

from ...arq.sender import ArqSender
from ...arq.sender_window import WAITING
from ...coding.scheme import Scheme
from ...contract import Batch, keys, merges, param
from ...support.errors import RunError
from .calling import next_frames
from .policy import Policy, find_policy, policy_of

_MORE_AT_ONCE = 4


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
        self._most_frames *= _MORE_AT_ONCE
        self._reports = np.zeros((self.window, self.rounds), np.uint16)

    def receive(self, port: str, batch: Batch) -> None:
        if port == "feedback" and len(batch) and self._is_for_this_run(batch):
            self._keep_reports(batch)
        super().receive(port, batch)

    @merges(own_lengths="all")
    def report(self) -> dict[str, Any]:
        return super().report() | {"own_lengths": True}

    def _should_retransmit(self, due: int, ticking: bool) -> bool:
        """Collect for longer, since a round falls apart into a batch for each width."""
        is_overdue = ticking and not self._verdicts_flow
        return is_overdue or due >= _MORE_AT_ONCE * min(
            self._least_batch, self._in_flight.count(WAITING)
        )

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
        reports = self._reports[frames.block % self.window, : frames.round[0]].astype(np.int64)
        for width, part in next_frames(self._policy, frames, reports):
            if width:
                super()._send(part)
            else:
                self._give_up(part.identity)
