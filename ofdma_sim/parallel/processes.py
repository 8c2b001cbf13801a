"""Runs jobs on local processes.

Each has a pipe of its own and one job at a time. So a crash is laid on the job that caused it, and
there is no queue whose semaphores a killed process would leak. Loky starts them, as it neither
forks a process with threads nor runs the user's main script again.
"""

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

from loky.backend import get_context

from .jobs import Replies, Reply, attempt_packed, failed

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_EXIT_S = 5.0


def run_on_processes(
    jobs: Iterator[tuple[int, bytes]], count: int, shared: Sequence[object]
) -> Replies:
    workers: list[_Worker] = []
    running: dict[Any, tuple[int, _Worker]] = {}
    try:
        workers += (_Worker(shared) for _ in range(count))
        idle = list(workers)
        while True:
            while idle and (job := next(jobs, None)):
                worker = idle.pop()
                worker.send(job[1])
                running[worker.pipe] = job[0], worker
            if not running:
                return
            for pipe in wait(list(running)):
                number, worker = running.pop(pipe)
                idle.append(worker)
                yield number, worker.receive()
    finally:
        for _, worker in running.values():
            worker.process.terminate()
        for worker in workers:
            worker.pipe.close()  # at which it ends by itself
        for worker in workers:
            worker.join()


class _Worker:
    def __init__(self, shared: Sequence[object]) -> None:
        self._shared = shared
        self._start()

    def send(self, job: bytes) -> None:
        if not self.process.is_alive():
            self._start()
        with suppress(OSError):  # if it has died just now, `receive` says so
            self.pipe.send_bytes(job)

    def receive(self) -> Reply:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.pipe.close()
            self.join()
            return failed("The worker process died: it crashed, or was killed.")

    def join(self) -> None:
        self.process.join(_EXIT_S)
        if self.process.is_alive():
            os.kill(self.process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self.process.join()

    def _start(self) -> None:
        self.pipe, theirs = Pipe()
        with theirs:
            self.process = get_context("loky").Process(
                target=_serve, args=(theirs, os.getpid(), self._shared), env=_ONE_THREAD
            )
            self.process.start()


def _serve(pipe: Connection, parent: int, shared: Sequence[object]) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(OSError):
        os.dup2(2, 1)
    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(attempt_packed(pipe.recv_bytes(), shared))
