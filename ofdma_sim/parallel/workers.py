"""Runs jobs here, on local processes or on a cluster. A job that fails does not stop the others."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any

import loky

from ..support.errors import InputError, warn
from .cluster import run_on_cluster
from .jobs import Job, Replies, Reply, attempt, attempt_packed, failed, pack

_MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_EXIT_S = 5.0


@dataclass
class Workers:
    count: int | None = None
    """Of local processes; by default one per core. With one, all runs in this process."""
    cluster: str | None = None
    """The address of a Dask scheduler, instead."""
    shared: Sequence[object] = ()
    """Large objects that jobs hold, which each worker is sent only once."""
    copy_jobs: bool = True
    """Whether a job is copied even where it runs in this process."""

    def __post_init__(self) -> None:
        if self.count is not None and self.cluster is not None:
            raise InputError("Give either workers or a cluster, not both.")
        if self.count is not None and self.count not in range(1, _MAX_WORKERS + 1):
            raise InputError(
                f"workers = {self.count!r}: must be a whole number from 1 to {_MAX_WORKERS}."
            )

    def run(self, jobs: Mapping[int, Job], receive: Callable[[int, dict[str, Any]], None]) -> None:
        """Pass on each job's number and data as it ends, and repeat its warnings here."""
        with closing(self._replies(jobs)) as replies:
            for number, reply in replies:
                receive(number, reply.data)
                for caution in reply.warnings:
                    warn(*caution)

    def _replies(self, jobs: Mapping[int, Job]) -> Replies:
        packed = ((number, pack(job, self.shared)) for number, job in jobs.items())
        if not jobs or (self.count == 1 and not self.copy_jobs):
            return ((number, attempt(job)) for number, job in jobs.items())
        if self.count == 1:
            return ((number, attempt_packed(job, self.shared)) for number, job in packed)
        if self.cluster is not None:
            return run_on_cluster(packed, self.cluster, self.shared)
        count = min(int(self.count or loky.cpu_count()), len(jobs))
        return _run_on_processes(packed, count, self.shared)


def _run_on_processes(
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
    """A local process, with a pipe of its own and one job at a time.

    So a crash is laid on the job that caused it, and there is no queue whose semaphores a killed
    process would leak. Loky neither forks a process with threads nor runs the main script again.
    """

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
            self.process = loky.backend.get_context("loky").Process(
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
