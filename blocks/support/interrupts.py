"""Making sure that Ctrl-C is not lost.

Python raises KeyboardInterrupt wherever it happens to be. A C extension may clear the exception,
and in a destructor or one of LLVM's callbacks it is only printed.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

STOP_SIGNALS = frozenset(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)
_REPEAT_AFTER = 0.1
_TIME_TO_UNWIND = 5.0


def interrupt_on_stop_signals() -> list[int]:
    """Make the signals that ask us to stop unwind the stack. Returns those that come."""
    came: list[int] = []

    def interrupt(number: int, _: object) -> None:
        came.append(number)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, interrupt)
    return came


def release_stop_signals() -> None:
    """Unblock the stop signals, in a child that was started while they were held."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)


@contextmanager
def stop_signals_held() -> Iterator[None]:
    """Delay the stop signals until the end, if the system can. A child must release them itself."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """Repeat a signal whose handler raised KeyboardInterrupt, until the stack unwinds."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers: dict[int, Any] = {n: h for n in STOP_SIGNALS if callable(h := signal.getsignal(n))}
    repeaters: list[threading.Thread] = []
    left, raised_at = threading.Event(), 0.0

    def repeat(number: int, thread: int) -> None:
        while not left.wait(_REPEAT_AFTER):
            if hasattr(signal, "pthread_kill"):
                signal.pthread_kill(thread, number)
            else:
                signal.raise_signal(number)

    def handle(number: int, frame: object) -> None:
        nonlocal raised_at
        if left.is_set() or (_unwinding() and time.monotonic() < raised_at + _TIME_TO_UNWIND):
            return
        try:
            handlers[number](number, frame)
        except KeyboardInterrupt:
            raised_at = time.monotonic()
            if not repeaters:
                arguments = number, threading.get_ident()
                repeaters.append(threading.Thread(target=repeat, args=arguments, daemon=True))
                repeaters[0].start()
            raise

    unraisable_hook, except_hook = sys.unraisablehook, sys.excepthook
    sys.unraisablehook = partial(_unless_interrupt, unraisable_hook)
    sys.excepthook = partial(_unless_interrupt, except_hook)
    for number in handlers:
        signal.signal(number, handle)
    try:
        yield
    finally:
        left.set()
        sys.unraisablehook, sys.excepthook = unraisable_hook, except_hook
        for repeater in repeaters:
            repeater.join()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if repeaters:  # whatever the interrupt was turned into on its way
            raise KeyboardInterrupt


def _unless_interrupt(hook: Callable[..., object], *arguments: Any) -> None:
    """Call a hook that prints a lost exception, as its report or as Cython's three arguments."""
    error = arguments[1] if len(arguments) > 1 else arguments[0].exc_value
    if not isinstance(error, KeyboardInterrupt):
        hook(*arguments)


def _unwinding() -> bool:
    """Tell whether a KeyboardInterrupt is being handled now."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
