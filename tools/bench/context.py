"""What every benchmark is given, and what it yields."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...blocks.support.errors import RunError

_QUICK_SHARE = 0.01

# For each turn at a row: its name, our figure, and the figure beside it if there is one.
Samples = Iterator[tuple[str, float, float | None]]


def require(right: object, fault: str) -> None:
    """Fail the benchmark unless its output is right."""
    if not right:
        raise RunError(f"wrong output: {fault}")


@dataclass(frozen=True)
class BenchContext:
    """A scratch folder, how much work to do, and the peers. An absent peer is None."""

    scratch: Path
    quick: bool = False
    aff3ct: Any = None
    gnuradio: Any = None

    def repeats(self, count: int) -> range:
        return range(1 if self.quick else count)

    def size(self, full: int, least: int = 1) -> int:
        """Return a count of frames, blocks or bytes, which a quick run makes smaller."""
        return max(round(full * _QUICK_SHARE), least) if self.quick else full

    def seconds(self, full: float = 0.15) -> float:
        return full * _QUICK_SHARE if self.quick else full
