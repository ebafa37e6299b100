"""A figure that keeps our style when its user saves it, and shows itself in a notebook."""

import io
import warnings
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure


class StyledFigure(Figure):
    style: Any = None  # matplotlib's settings

    def savefig(self, *args: Any, **options: Any) -> None:
        with rc_context(self.style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """Draw the figure for a notebook, which without pyplot has no other way."""
        drawn = io.BytesIO()
        self.savefig(drawn, format="png", dpi=110)
        return drawn.getvalue()
