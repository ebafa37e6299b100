"""Making sure that Ctrl-C is not lost.

Python raises KeyboardInterrupt wherever it happens to be. A C extension may clear the exception,
and in a destructor or one of LLVM's callbacks it is only printed.
"""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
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
    handlers: dict[int, Any] = {
        number: found for number in STOP_SIGNALS if callable(found := signal.getsignal(number))
    }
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

    for number in handlers:
        signal.signal(number, handle)
    try:
        with _no_report_of_lost_interrupts():
            yield
    finally:
        left.set()
        for repeater in repeaters:
            repeater.join()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if repeaters:  # whatever the interrupt was turned into on its way
            raise KeyboardInterrupt


@contextmanager
def _no_report_of_lost_interrupts() -> Iterator[None]:
    unraisable_hook, except_hook = sys.unraisablehook, sys.excepthook

    def unraisable(report: Any) -> None:
        if not isinstance(report.exc_value, KeyboardInterrupt):
            unraisable_hook(report)

    def uncaught(kind: Any, error: BaseException, traceback: Any) -> None:  # Cython's way
        if not isinstance(error, KeyboardInterrupt):
            except_hook(kind, error, traceback)

    sys.unraisablehook, sys.excepthook = unraisable, uncaught
    try:
        yield
    finally:
        sys.unraisablehook, sys.excepthook = unraisable_hook, except_hook


def _unwinding() -> bool:
    """Tell whether a KeyboardInterrupt is being handled now."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
