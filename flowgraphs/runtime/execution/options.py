"""The options of a run, which change no block and no result."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..transport.keys import Keys

PATIENCE = 120.0


@dataclass(frozen=True)
class RunOptions:
    """The options that say where and how a graph is run.

    - `placement`: "single", "split" (a process for each group) or "per-block".
    - `only`: the groups to run on this host; all of them, if it is empty.
    - `patience`: the seconds that a peer on another host may be silent.
    - `control`: one more address at which `monitor` and `tap` can connect.
    - `keys`: the `Keys` that encrypt the connections and admit peers.
    - `insecure`: whether to listen beyond loopback without keys.
    - `int8_samples`: whether to round the samples that leave for other hosts to int8.
    """

    placement: str = "single"
    only: Sequence[str] = ()
    patience: float = PATIENCE
    control: str | None = None
    keys: Keys | None = None
    insecure: bool = False
    int8_samples: bool = False
