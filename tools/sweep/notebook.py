"""What a sweep does differently for someone who works in a notebook or at a prompt."""

import html
import sys
import time
from typing import Any

_SECONDS_BETWEEN_FRAMES = 0.25


def _shell() -> Any:
    """Return IPython's shell, or None. This does not import IPython."""
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def is_interactive() -> bool:
    return _shell() is not None or hasattr(sys, "ps1")


class NotebookProgress:
    """A bar in the cell's output. Anywhere else it shows nothing."""

    _output: Any = None
    _show_at = 0.0

    def show(self, doing: str, share: float) -> None:
        if not hasattr(_shell(), "kernel") or (share < 1 and time.monotonic() < self._show_at):
            return
        self._show_at = time.monotonic() + _SECONDS_BETWEEN_FRAMES
        from IPython.display import display

        text = f"{int(100 * share)} %: {doing}"
        bar = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        shown = {"text/plain": text, "text/html": bar}
        if self._output is None:
            self._output = display(shown, raw=True, display_id=True)
        else:
            self._output.update(shown, raw=True)
