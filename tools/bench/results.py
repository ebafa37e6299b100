"""Measured figures, and how they stand against peers and targets."""

from dataclasses import dataclass, field
from typing import Any

from ...blocks.support.errors import RunError


def require(right: object, fault: str) -> None:
    """Fail the benchmark unless its output is right."""
    if not right:
        raise RunError(f"wrong output: {fault}")


@dataclass
class Figure:
    """A quantity, measured once in each repeat. A peer that is absent has no samples."""

    label: str
    unit: str = "Mb/s"
    samples: list[float] = field(default_factory=list)

    def add(self, sample: float) -> None:
        self.samples.append(float(sample))

    @property
    def is_rate(self) -> bool:
        """More is better for a rate, and less for everything else."""
        return self.unit.endswith("/s")

    @property
    def value(self) -> float | None:
        """The best repeat, since whatever disturbs a run makes it worse."""
        return (max if self.is_rate else min)(self.samples, default=None)

    def to_json(self) -> dict[str, Any]:
        return {"label": self.label, "value": self.value, "samples": self.samples}


@dataclass(frozen=True)
class Row:
    """One of our figures. The target bounds its ratio to `against`, or else the figure itself."""

    name: str
    figure: Figure
    against: Figure | None = None
    target: float | None = None

    @property
    def ratio(self) -> float | None:
        if self.against is None or not self.against.value or self.figure.value is None:
            return None
        return self.figure.value / self.against.value

    @property
    def met(self) -> bool | None:
        """None with no target, or when what it is set against was not measured."""
        judged = self.figure.value if self.against is None else self.ratio
        if self.target is None or judged is None:
            return None
        return judged >= self.target if self.figure.is_rate else judged <= self.target

    def to_json(self) -> dict[str, Any]:
        target = {
            "of": "value" if self.against is None else "ratio",
            "at_least" if self.figure.is_rate else "at_most": self.target,
        }
        return {
            "name": self.name,
            **self.figure.to_json(),
            "unit": self.figure.unit,
            "against": self.against and self.against.to_json(),
            "ratio": self.ratio,
            "target": None if self.target is None else target,
            "met": self.met,
        }


@dataclass(frozen=True)
class Outcome:
    """What a benchmark gave: rows, or the error that stopped it."""

    name: str
    covers: str
    rows: list[Row]
    seconds: float
    error: str | None = None

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"rows": [row.to_json() for row in self.rows]}
