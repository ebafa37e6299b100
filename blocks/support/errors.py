"""The errors that blocks raise, and the wording that they share."""

import difflib
import os
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class RunError(Exception):
    """A failure while running, whose message is complete without a traceback."""


class BadBatch(ValueError):
    """A batch or note that a block cannot use. One from another host is counted and dropped."""


class MissingParameter(ValueError):
    """A required parameter was not given."""


@contextmanager
def failing_as(what: str, kind: type = RunError, caught: Any = OSError) -> Iterator[None]:
    """Turn the `caught` errors into one of this `kind`, which says "`what`: the cause"."""
    try:
        yield
    except caught as error:
        cause = getattr(error, "strerror", None) or error
        if isinstance(error, BrokenPipeError):
            cause = "the reader closed the pipe"
        raise kind(f"{what}: {cause}") from None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, and suggest what may have been meant."""
    return f"no {what} {name!r}; {suggestion(str(name), known)}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """End a message about an unknown `word` with the nearest choice, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1):
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"the choices are: {', '.join(by_lower_case.values()) or 'none'}"


def describe(error: BaseException) -> str:
    """Describe an unexpected exception in a line, with its last place outside any library."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
