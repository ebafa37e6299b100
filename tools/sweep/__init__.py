"""Error rates and throughput over a grid of settings, on one core or many.

`planning` turns flags into points, `running` shares them among workers, `counting` runs one
point's payload blocks, `results` writes rows and checkpoints, and `user_code` lets all of this
work with a user's classes and files. `api` joins them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..figures.plotting import plot
    from .api import simulate

__all__ = ["plot", "simulate"]
_HOMES = {"plot": "..figures.plotting", "simulate": ".api"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a worker and `polarharq plot` load only what they need."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
