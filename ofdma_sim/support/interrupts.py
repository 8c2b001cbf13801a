"""Ctrl-C at a moment of our choosing, and SIGTERM and SIGHUP made to act as it does."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# `timeout` signals the process and then its group, and a shell passes on a hang-up.
_REPEATED_WITHIN_S = 1.0

# Signals reach the main thread alone, so it alone has these.
_terminations: list[tuple[int, float]] = []
_deferral: Callable[[int], None] | None = None


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Within, SIGTERM and SIGHUP raise KeyboardInterrupt. On leaving, they end the process."""
    process = os.getpid()

    def terminate(number: int, _: object) -> None:
        if os.getpid() != process:  # a forked child has nothing of ours to save
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not _terminations or monotonic() > _terminations[-1][1] + _REPEATED_WITHIN_S:
            _terminations.append((number, monotonic()))
            _interrupt(number)

    try:
        with _handled(_TERMINATING, signal.SIG_DFL, terminate):
            yield
    finally:
        if _terminations and signal.getsignal(_terminations[0][0]) is signal.SIG_DFL:
            signal.raise_signal(_terminations[0][0])


@contextmanager
def deferred_interrupt(patience_s: float | None = None) -> Iterator[threading.Event]:
    """Within, a first interrupt only sets the event. If that is still set on leaving, it is raised.

    A second interrupts at once. As no one is there to send it after SIGTERM or SIGHUP, it follows
    by itself after `patience_s`.
    """
    global _deferral
    asked = threading.Event()
    if _deferral or threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def defer(number: int) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()
        if patience_s and number != signal.SIGINT:
            timer = threading.Timer(patience_s, os.kill, (os.getpid(), number))
            timer.start()
            stack.callback(timer.cancel)

    with _handled([signal.SIGINT], signal.default_int_handler, _interrupt), ExitStack() as stack:
        try:
            _deferral = defer
            yield asked
        finally:
            _deferral = None
    if asked.is_set():
        raise KeyboardInterrupt


def _interrupt(number: int, _: object = None) -> None:
    if _deferral is None:
        raise KeyboardInterrupt
    _deferral(number)


@contextmanager
def _handled(numbers: Sequence[int], usual: Any, handler: Any) -> Iterator[None]:
    """A signal that the program handles itself, or ignores as under `nohup`, is left alone."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                if signal.getsignal(number) is usual:
                    stack.callback(signal.signal, number, usual)
                    signal.signal(number, handler)
        yield
