"""Running chunks on the workers of a Dask scheduler."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from typing import Any

from ...blocks.support.errors import RunError
from .workers import WAIT_SECONDS, Done, timed

log = logging.getLogger("polarharq")

_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_COUNTS = 1.0
_POLL_SECONDS = 0.005
_CALLS_PER_THREAD = 2  # one runs while the other travels


class ClusterWorkers:
    """Dask runs the call of a worker that died again. Workers may come and go."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise ValueError("a scheduler needs Dask: pip install 'polarharq[cluster]'") from None
        self._distributed, self._address = distributed, address
        self._futures: set[Any] = set()
        self._threads, self._count_at = -1, 0.0

    def __enter__(self) -> "ClusterWorkers":
        try:
            self._client = self._distributed.Client(
                self._address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except OSError:
            raise RunError(f"no Dask scheduler answers at {self._address}") from None
        except ValueError as error:
            raise ValueError(f"the scheduler's address {self._address!r}: {error}") from None
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._client.close(timeout=1)

    def slots(self) -> int:
        if time.monotonic() >= self._count_at:
            self._count_at = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            threads = sum(self._guarded(self._client.nthreads).values())
            if threads == 0 != self._threads:
                log.warning("the scheduler at %s has no workers: waiting for one", self._address)
            self._threads = threads
        return max(_CALLS_PER_THREAD * self._threads, 1)

    def submit(self, key: Hashable, call: Callable[[], Any]) -> None:
        name = f"polarharq-{uuid.uuid4().hex}"
        task = _Task(key, call)
        self._futures.add(self._guarded(lambda: self._client.submit(task, key=name)))

    def collect(self) -> list[Done]:
        def ended() -> list[Done]:
            until = time.monotonic() + WAIT_SECONDS
            while not any(future.done() for future in self._futures) and time.monotonic() < until:
                time.sleep(_POLL_SECONDS)
            done = {future for future in self._futures if future.done()}
            self._futures -= done
            # A result can be lost with its worker before it is fetched; Dask then makes it again.
            return [future.result() for future in done]

        return self._guarded(ended)

    def _guarded(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except (ValueError, RunError):
            raise
        except self._distributed.KilledWorker:
            raise RunError("several Dask workers died on the same chunk of blocks") from None
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError | OSError):
                raise RunError(f"lost the Dask scheduler at {self._address}") from error
            raise RunError(
                f"the cluster failed; every host needs this polarharq and Dask: {error}"
            ) from error


class _Task:
    """Opaque to Dask, which would search plain arguments for tasks of its own."""

    def __init__(self, key: Hashable, call: Callable[[], Any]) -> None:
        self._key, self._call, self._version = key, pickle.dumps(call), _version()

    def __call__(self) -> Done:
        if _version() != self._version:
            raise RunError(f"a Dask worker has polarharq {_version()}, but this is {self._version}")
        return timed(self._key, pickle.loads(self._call))


@cache
def _version() -> str:
    return version("polarharq")
