"""A run of the benchmarks, as a table or as a JSON document."""

import textwrap
from typing import Any

from ...blocks.support.outside_values import printable
from .results import Figure, Row
from .suite import Run

_FORMAT_VERSION = 1
_WIDTH = 100
_HEADINGS = ("", "figure", "", "against", "", "ratio", "target", "")
_ALIGNMENTS = "<><<>>><"
_METHOD = (
    "Each benchmark is repeated, in turns with the program that it is compared with, and the best "
    "repeat counts on both sides. A repeat is a whole run, or the mean of many calls. The ratio is "
    "our figure divided by the one beside it. Every output that was timed was also checked."
)


def to_json(run: Run) -> dict[str, Any]:
    return {
        "version": _FORMAT_VERSION,
        "machine": run.machine,
        "quick": run.quick,
        "seconds": run.seconds,
        "method": _METHOD,
        "benchmarks": [outcome.to_json() for outcome in run.outcomes],
    }


def to_text(run: Run) -> str:
    covered = [_paragraph(f"{outcome.name}: {outcome.covers}") for outcome in run.outcomes]
    parts = [
        _machine_lines(run.machine),
        [_paragraph(_METHOD), *covered],
        _table(run),
        [_paragraph(line) for line in _verdicts(run)],
    ]
    return printable("\n\n".join("\n".join(part) for part in parts if part), newlines=True)


def _paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _machine_lines(machine: dict[str, Any]) -> list[str]:
    lines = [
        f"{machine['cpu']} ({machine['kernels_for']}), {machine['cores']} cores, "
        f"{machine['memory_gb']:.1f} GB, load {machine['load_at_start']:.2f} at the start",
        machine["system"],
        ", ".join(f"{name} {version}" for name, version in machine["versions"].items()),
        machine["aff3ct"],
        machine["gnuradio"] and f"GNU Radio {machine['gnuradio']}",
    ]
    return [_paragraph(line) for line in lines if line]


def _table(run: Run) -> list[str]:
    cells: list[tuple[str, ...]] = []
    for outcome in run.outcomes:
        previous = None
        for row in outcome.rows:
            again = row.figure is previous
            if not (again and row.target is None and row.ratio is None):  # else it says nothing
                cells.append(_cells(row, again))
            previous = row.figure
    if not cells:
        return []
    cells.insert(0, _HEADINGS)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map("{:{}{}}".format, line, _ALIGNMENTS, widths)).rstrip() for line in cells]


def _cells(row: Row, again: bool) -> tuple[str, ...]:
    figure, against, target = row.figure, row.against, ""
    if row.target is not None:
        target = f"{'>=' if figure.is_rate else '<='} {row.target:g}{' x' if against else ''}"
    return (
        *(("", "", "") if again else (figure.label, _value(figure), figure.unit)),
        *((against.label, _value(against)) if against else ("", "")),
        "" if row.ratio is None else f"{row.ratio:,.2f}",
        target,
        {True: "met", False: "MISSED", None: ""}[row.met],
    )


def _value(figure: Figure) -> str:
    if figure.value is None:
        return "-"
    return f"{figure.value:,.0f}" if figure.value >= 99.95 else f"{figure.value:#.3g}"


def _verdicts(run: Run) -> list[str]:
    verdicts = [row.met for each in run.outcomes for row in each.rows if row.target is not None]
    line = f"Targets: {verdicts.count(True)} met, {verdicts.count(False)} missed"
    if None in verdicts:
        line += f", {verdicts.count(None)} not judged without --aff3ct"
    lines = [f"{line}. The run took {run.seconds:.0f} s."]
    if run.quick:
        lines.append(
            "A quick run does a hundredth of the work, so its figures are not to be quoted."
        )
    return lines + [f"FAILED {each.name}: {each.error}" for each in run.outcomes if each.error]
