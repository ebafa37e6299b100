"""Docstrings, help texts and parameters as Markdown."""

import inspect
import re
from collections.abc import Collection, Iterable, Sequence

from polarharq.blocks.contract.parameters import Configurable, Parameter


def escaped(text: str) -> str:
    """Outside backticks, nothing may be taken for emphasis, HTML or a link."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = [
        re.sub(r"\*|\](?=[(\[])", r"\\\g<0>", part).replace("<", "&lt;") for part in parts[::2]
    ]
    return "".join(parts)


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"


def prose(docstring: str | None) -> str:
    """Examples, and what click is told not to wrap, become code."""
    paragraphs = []
    for text in inspect.cleandoc(docstring or "").split("\n\n"):
        if text.startswith(">>>"):
            paragraphs.append(fenced(text, "pycon"))
        elif text.startswith("\b"):
            paragraphs.append(fenced(text.lstrip("\b\n"), "text"))
        else:
            paragraphs.append(escaped(text))
    return "\n\n".join(paragraphs)


def first_paragraph(docstring: str | None) -> str:
    return prose(docstring).partition("\n\n")[0]


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Empty if there are no rows."""
    lines = [
        "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) + " |"
        for row in (headings, *rows)
    ]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]]) if lines[1:] else ""


def parameter_table(cls: type[Configurable], without: Collection[str] = ()) -> str:
    rows = [
        (f"`{name}`", "required" if each.required else f"`{each.default!r}`", _meaning(each))
        for name, each in cls.parameters.items()
        if name not in without
    ]
    return table(("parameter", "default", "meaning"), rows)


def _meaning(parameter: Parameter) -> str:
    # A larger limit is only that of the integers themselves.
    low, high = (
        None if bound is None or bound >= 1 << 40 else f"{bound:,.13g}"
        for bound in (parameter.minimum, parameter.maximum)
    )
    span = f"{low} to {high}" if low and high else f"at least {low}" if low else None
    span = span or (high and f"at most {high}")
    choices = " or ".join(f"`{choice}`" for choice in parameter.choices or ())
    facts = "; ".join(filter(None, [choices, span, "live" * parameter.live]))
    return escaped(parameter.help) + (f" ({facts})" if facts else "")
