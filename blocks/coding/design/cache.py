"""Search results kept on disk. Whatever goes wrong with the cache only costs a search."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...support.cache_folder import cache_dir
from ...support.text_files import write_text

_SOURCES = ("coding", "kernels", "modem", "channel", "harq")  # what a search may depend on


def cached(arguments: str, compute: Callable[[], Any]) -> Any:
    """Return what `compute` gave before for the same arguments and source code, or call it now.

    The result must be a JSON value. Its file holds a checksum, and then that value.
    """
    if (root := cache_dir()) is None:
        return compute()
    key = _digest(_source_digest() + arguments)
    path = root / "designs" / key[:32]
    with contextlib.suppress(OSError, ValueError):
        checksum, stored = path.read_text("ascii").split("\n")
        if checksum == _digest(key + stored):
            return json.loads(stored)
    stored = json.dumps(compute())
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(mode=0o700, exist_ok=True)
        write_text(path, f"{_digest(key + stored)}\n{stored}")
    return json.loads(stored)


@functools.cache
def _source_digest() -> str:
    root = Path(__file__).parents[2]
    paths = sorted(path for name in _SOURCES for path in (root / name).rglob("*.py"))
    return _digest("".join(path.read_text("utf-8") for path in paths))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
