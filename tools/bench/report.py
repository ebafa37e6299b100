"""A run of the benchmarks as text."""

import textwrap
from typing import Any

from ...blocks.support.outside_values import printable

_HEADINGS = ("", "figure", "", "against", "", "ratio")
_ALIGNMENTS = "<><<>>"
_QUICK = "A quick run does a hundredth of the work, so its figures are not to be quoted."


def to_text(run: dict[str, Any]) -> str:
    """Lay out the machine, what each benchmark covers, the table and any failures."""
    machine, benchmarks = run["machine"], run["benchmarks"]
    head = [
        "{cpu} ({kernels_for}), {cores} cores, {memory_gb:.1f} GB".format(**machine),
        "{system}, load {load_at_start:.2f} at the start".format(**machine),
        ", ".join(f"{name} {version}" for name, version in machine["versions"].items()),
        machine["aff3ct"],
        machine["gnuradio"] and f"GNU Radio {machine['gnuradio']}",
    ]
    covered = [run["method"], *("{name}: {covers}".format(**each) for each in benchmarks)]
    failures = ["FAILED {name}: {error}".format(**each) for each in benchmarks if each["error"]]
    foot = [f"The run took {run['seconds']:.0f} s.", run["quick"] and _QUICK, *failures]
    table = _table([_cells(row) for each in benchmarks for row in each["rows"]])
    parts = _paragraphs(head), _paragraphs(covered), table, _paragraphs(foot)
    return printable("\n\n".join(parts), newlines=True)


def _paragraphs(texts: list[Any]) -> str:
    wrapper = textwrap.TextWrapper(100, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(wrapper.fill(text) for text in texts if text)


def _table(cells: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(_HEADINGS, *cells, strict=True)]
    lines = (map("{:{}{}}".format, line, _ALIGNMENTS, widths) for line in (_HEADINGS, *cells))
    return "\n".join("  ".join(line).rstrip() for line in lines)


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    against = (row["against"]["label"], _value(row["against"])) if row["against"] else ("", "")
    ratio = "" if row["ratio"] is None else f"{row['ratio']:,.2f}"
    return row["label"], _value(row), row["unit"], *against, ratio


def _value(figure: dict[str, Any]) -> str:
    if (value := figure["value"]) is None:
        return "-"
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"
