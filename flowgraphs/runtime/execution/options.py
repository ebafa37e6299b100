"""How a graph is run, as against what it is."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..transport.keys import Keys

PATIENCE = 120.0


@dataclass(frozen=True)
class RunOptions:
    placement: str = "single"
    only: Sequence[str] = ()  # the groups to run here; all, if empty
    patience: float = PATIENCE  # seconds that a peer on another host may be silent
    control: str | None = None  # one more address for monitor and tap
    keys: Keys | None = None
    insecure: bool = False
