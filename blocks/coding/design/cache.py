"""Search results kept on disk. Whatever goes wrong with the cache only costs a search."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path

from ...support.cache_folder import cache_dir
from ...support.text_files import write_text
from .lengths import Schedule

_FORMAT_VERSION = 2
_SOURCES = ("coding", "kernels", "modem")  # a simulated search depends on all three

Found = tuple[Schedule, bool]  # and whether it was simulated


def cached_schedule(arguments: tuple[object, ...], search: Callable[[], Found]) -> Found:
    """What `search` gave before for the same arguments and source code, or else gives now."""
    folder, sources = _folder(), _source_digest()
    if folder is None or sources is None:
        return search()
    key = _digest(repr((_FORMAT_VERSION, sources, arguments)))
    path = folder / key[:32]
    with contextlib.suppress(OSError, ValueError):
        checksum, stored = path.read_text("ascii").split("\n")
        if checksum == _digest(key + stored):
            (m, lengths, *rest), simulated = json.loads(stored)
            return Schedule(m, tuple(lengths), *rest), simulated
    schedule = search()
    stored = json.dumps(schedule)
    with contextlib.suppress(OSError, ValueError):
        folder.mkdir(mode=0o700, exist_ok=True)
        write_text(path, f"{_digest(key + stored)}\n{stored}")
    return schedule


def _folder() -> Path | None:
    root = cache_dir()
    return root / "designs" if root else None


@functools.cache
def _source_digest() -> str | None:
    root = Path(__file__).parents[2]
    try:
        paths = sorted(path for name in _SOURCES for path in (root / name).rglob("*.py"))
        sources = [path.read_bytes() for path in paths]
    except OSError:
        return None
    return hashlib.sha256(b"".join(sources)).hexdigest() if sources else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
