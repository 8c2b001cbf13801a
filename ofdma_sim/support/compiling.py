"""What goes on around a compilation: a notice that it moves, and a turn among processes."""

import contextlib
import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core import event

_REPORT_S = 5.0
_LONGEST_WAIT_S = 300.0  # for a process that may have been suspended


@contextlib.contextmanager
def without_garbage_collection() -> Iterator[None]:
    """The compiler makes so many objects that collecting meanwhile takes a sixth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextlib.contextmanager
def in_turn(lock_file: Path) -> Iterator[None]:
    """Wait for any process that compiles the same kernel, and will leave it in the cache.

    Where the lock cannot be had, the kernel is merely compiled twice.
    """
    from filelock import FileLock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError too
            lock = FileLock(lock_file)
            with _reports(lambda waited: f"waiting for another process to compile, {waited:.0f} s"):
                stack.enter_context(lock.acquire(_LONGEST_WAIT_S))
        yield


class _Notice(event.Listener):
    """Says once that kernels are being compiled, and then for how long that has gone on."""

    def __init__(self) -> None:
        self.when: dict[object, str] = {}
        """For each of our kernels: how often it has to be compiled."""
        self._given, self._spent_s = False, 0.0
        self._outermost: object = None
        self._under_way = contextlib.ExitStack()

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        if kernel in self.when and self._outermost is None:
            if not self._given:
                self._given = True
                _say(f"compiling kernels ({self.when[kernel]})")
            self._outermost, self._start = kernel, time.monotonic()
            reports = _reports(lambda spent: f"still compiling, {spent:.0f} s", self._spent_s)
            self._under_way.enter_context(reports)

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] is self._outermost:
            self._under_way.close()
            self._outermost = None
            self._spent_s += time.monotonic() - self._start


@contextlib.contextmanager
def _reports(text: Callable[[float], str], spent_s: float = 0.0) -> Iterator[None]:
    """Whole lines, which suit a log, a notebook and a progress bar alike."""
    done, start = threading.Event(), time.monotonic() - spent_s

    def report() -> None:
        wait_s = _REPORT_S - spent_s % _REPORT_S
        while not done.wait(wait_s):
            _say(text(time.monotonic() - start))
            wait_s = _REPORT_S

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _say(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):  # standard error is closed
            print(f"ofdma-sim: {text} ...", file=sys.stderr, flush=True)


notice = _Notice()
event.register("numba:compile", notice)
