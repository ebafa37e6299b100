"""Running calls on the workers of a Dask scheduler."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version

from ....blocks.support.errors import RunError
from .workers import Done, Workers

log = logging.getLogger("polarharq")

_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_COUNTS = 1.0
_CALLS_PER_THREAD = 2  # one runs while the other travels


class ClusterWorkers(Workers):
    """The workers of a scheduler, which may come and go. Dask runs a dead one's call again."""

    def __init__(self, address: str) -> None:
        super().__init__(1, slow=True)
        try:
            from distributed import Client
        except ImportError:
            raise ValueError("a scheduler needs Dask: pip install 'polarharq[cluster]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}") from None
        except ValueError as error:
            raise ValueError(f"the scheduler's address {address!r}: {error}") from None
        self._pool = self._client.get_executor(pure=False)
        self._address, self._count_at = address, 0.0
        self._threads: dict[str, int] | None = None  # by worker

    def slots(self) -> int:
        if self._pool and time.monotonic() >= self._count_at:
            self._count_at = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            with self._named_failures():
                before, self._threads = self._threads, self._client.nthreads()
                new = list(self._threads.keys() - (before or {}).keys())
                ask = {"workers": new, "on_error": "ignore"}  # one may have left again
                theirs = self._client.run(version, "polarharq", **ask) if new else {}
            for other in set(theirs.values()) - {ours := version("polarharq")}:
                raise RunError(f"a Dask worker has polarharq {other}, but this is {ours}")
            if not self._threads and before != {}:
                log.warning("the scheduler at %s has no workers: waiting for one", self._address)
            self._count = max(_CALLS_PER_THREAD * sum(self._threads.values()), 1)
        return self._count

    def collect(self) -> list[Done]:
        with self._named_failures():
            return super().collect()

    def close(self) -> None:
        self._pool = None
        with suppress(OSError):
            self._client.close(timeout=1)

    @contextmanager
    def _named_failures(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, RunError):
            raise
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                raise RunError(f"lost the Dask scheduler at {self._address}") from error
            raise RunError(f"the cluster failed: {error}") from error
