"""The folder in which compiled kernels and finished designs are kept between runs."""

import contextlib
import os
from pathlib import Path


def cache_dir() -> Path | None:
    """Return the folder for whatever is cached between runs, or None if no folder is writable."""
    import platformdirs

    own, numba = os.environ.get("POLARHARQ_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")
    folders = [Path(name) for name in (own, numba and f"{numba}/polarharq") if name]
    with contextlib.suppress(RuntimeError):  # with no home, this fails or leaves "~" unexpanded
        folders += filter(Path.is_absolute, [platformdirs.user_cache_path("polarharq")])
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None
