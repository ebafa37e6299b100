"""The interface of an ARQ policy, and finding one by name.

A policy has a half at each end, and the halves share only the report in a NACK. The sender's half
is a function of a block's reports, so a frame that was lost can always be made again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...coding.scheme import Scheme
from ...contract import Configurable, param
from ...support.errors import RunError
from ...support.finding import Catalogue
from ...support.limits import MAX_FEEDBACK_BITS, brief

FIXED = "fixed"  # the scheme's own rounds and a plain NACK, which need no policy object
_BUILT_IN = {"adaptive": f"{__package__}.adaptive:Adaptive"}


@dataclass(frozen=True)
class Reception:
    """What the receiver knows of many payload blocks after a round. Each array has a row a block.

    - `round`: the round that has just come, counted from 0.
    - `soft`: the decoder's input, which is the sum of the LLRs of all rounds so far.
    - `gains`: the magnitudes of the round's gains, (frames, 1) or (frames, symbols). A frame that
      is shorter than others ends in NaN.
    - `quality`: the mutual information of a bit of the round, from 0 to 1, as its LLRs give it.
    - `passed`: whether the CRC passed. It is None before decoding.
    """

    round: np.ndarray
    soft: np.ndarray
    gains: np.ndarray
    quality: np.ndarray
    passed: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.round)


@dataclass(frozen=True)
class Transmission:
    """What to send in one round: `count` bits from position `start`, at a linear `power`.

    Positions number the bits in the order in which the scheme's own rounds send them, and wrap
    round at its last length. With no `start`, the bits are new ones. A `count` of 0 gives up.

    Each is a number, or an array (frames,). To send several ranges, give `count` and `start` as
    arrays (frames, ranges).
    """

    count: Any
    start: Any = None
    power: Any = 1.0


@dataclass(frozen=True)
class History:
    """What the sender knows of many payload blocks before a round. Each array has a row a block.

    - `round`: the round to send now, counted from 0.
    - `reports`: the report on each earlier round, (frames, round). `report` is the last.
    - `sent`: the `Transmission` of each earlier round, with arrays (frames, ranges).
    - `extent`: the position after the furthest bit that was sent.
    """

    round: int
    reports: np.ndarray
    sent: tuple[Transmission, ...]
    extent: np.ndarray

    def __len__(self) -> int:
        return len(self.reports)

    @property
    def report(self) -> np.ndarray:
        """The report on the round before, which is 0 in round 0."""
        return self.reports[:, -1] if self.round else np.zeros(len(self), np.int64)


class Policy(Configurable):
    """The decisions of the ARQ. A subclass overrides `report`, `verdict` or `choose`.

    Its annotated attributes are its options, and `self.scheme` is the scheme in use. The methods
    take many blocks at once. Their result for a block must depend on that block alone.

    >>> class RisingPower(Policy):
    ...     def choose(self, history):
    ...         return Transmission(self.scheme.width(history.round), power=1.5**history.round)
    """

    DECODE: ClassVar[int] = 0
    NACK: ClassVar[int] = 1
    ACK: ClassVar[int] = 2
    heeds_bler_bound: ClassVar[bool] = False  # whether `design` may meet one that fixed rounds miss
    loaded: ClassVar[dict[str, type["Policy"]]] = {}

    feedback_bits: int = param(4, "bits of report in a NACK", minimum=0, maximum=MAX_FEEDBACK_BITS)

    _scheme: Scheme

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Policy.loaded[policy_name(cls)] = cls

    @property
    def scheme(self) -> Scheme:
        """The scheme that the link uses."""
        return self._scheme

    @property
    def levels(self) -> int:
        """The number of different reports."""
        return 1 << self.feedback_bits

    @classmethod
    def design(cls, scheme: Scheme, link: Any, options: Mapping[str, Any]) -> Scheme:
        """Return a scheme that names this policy, given the best one with fixed rounds."""
        policy = {"name": policy_name(cls), "options": dict(options)}
        return replace(scheme, policy=policy, simulated_throughput=None)

    def verdict(self, reception: Reception) -> ArrayLike:
        """Say before decoding whether to `DECODE` a frame, or to answer `NACK` or `ACK` at once.

        A NACKed frame is not decoded. An ACKed one is, and its block is lost if the CRC fails.
        """
        return self.DECODE

    def report(self, reception: Reception) -> ArrayLike:
        """Return what each frame's NACK would carry: a whole number below `levels`.

        By default this is the round's quality, in equal steps.
        """
        return np.minimum((reception.quality * self.levels).astype(int), self.levels - 1)

    def choose(self, history: History) -> Transmission:
        """Return what to send in this round. By default that is the scheme's own round."""
        return Transmission(self.scheme.width(history.round))


def policy_name(policy: type[Policy]) -> str:
    """Return the name by which schemes and the receiver know a policy."""
    home = f"{policy.__module__}:{policy.__name__}"
    return next((name for name, spec in _BUILT_IN.items() if spec == home), policy.__name__)


def _is_policy(found: Any) -> bool:
    return isinstance(found, type) and issubclass(found, Policy)


_POLICIES = Catalogue("policy", "polarharq.policies", lambda: {FIXED: "", **_BUILT_IN}, _is_policy)


def find_policy(spec: str | type[Policy]) -> type[Policy] | None:
    """Return the class that a name or `file.py:Name` stands for, or None for `fixed`."""
    if isinstance(spec, str) and spec.strip() == FIXED:
        return None
    found = _POLICIES.find(spec) if isinstance(spec, str) else spec
    if not _is_policy(found) or found is Policy:
        raise ValueError(f"{brief(spec)} is not a subclass of polarharq.blocks.Policy")
    Policy.loaded[policy_name(found)] = found  # of two with one name, the one asked for
    return found


def policy_of(scheme: Scheme) -> Policy:
    """Return the policy that a scheme names. A name never makes this load a user's code."""
    assert scheme.policy is not None
    name = scheme.policy["name"]
    found: Any = find_policy(name) if name in _BUILT_IN else Policy.loaded.get(name)
    if found is None:
        raise RunError(
            f"the scheme needs the policy {brief(name)}, which this end lacks: "
            "give it the same --policy FILE.py:NAME"
        )
    return _configured(found, scheme.to_wire())


@lru_cache(maxsize=16)
def _configured(found: Any, wire: bytes) -> Policy:
    scheme = Scheme.from_wire(wire)
    assert scheme.policy is not None
    try:
        policy = found(**scheme.policy["options"])
    except ValueError as error:
        raise ValueError(f"the policy {policy_name(found)}: {error}") from None
    policy._scheme = scheme
    return policy
