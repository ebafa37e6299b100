"""The folder in which compiled kernels and finished designs are kept between runs."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


def cache_dir() -> Path | None:
    """Return the folder for whatever is cached between runs, or None if no folder is writable."""
    for folder in _candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("POLARHARQ_CACHE_DIR"):
        yield Path(chosen)
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "polarharq"
    with contextlib.suppress(RuntimeError, ImportError):  # no home, or an unusual system
        import platformdirs

        default = platformdirs.user_cache_path("polarharq")
        if default.is_absolute():  # with no home at all, "~" stays unexpanded
            yield default
