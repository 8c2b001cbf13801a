"""Runs jobs here, on local processes or on a cluster. A job that fails does not stop the others."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from ..support.errors import InputError
from .jobs import Finished, Job, attempt_packed, pack

_MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def check_workers(workers: int | None, cluster: str | None) -> None:
    if workers is not None and cluster is not None:
        raise InputError("Give either workers or a cluster, not both.")
    if workers is not None and workers not in range(1, _MAX_WORKERS + 1):
        raise InputError(f"workers = {workers!r}: must be a whole number from 1 to {_MAX_WORKERS}.")


def run_jobs(
    jobs: Mapping[int, Job],
    workers: int | None,
    cluster: str | None = None,
    traces: Mapping[str, Any] | None = None,
) -> Finished:
    """Yield each job's number and data as it ends."""
    import loky

    packed = ((number, pack(job)) for number, job in jobs.items())
    processes = min(int(workers or loky.cpu_count()), len(jobs))
    if cluster is not None and jobs:
        from .cluster import run_on_cluster

        yield from run_on_cluster(packed, cluster, dict(traces or {}))
    elif workers == 1 or not jobs:
        yield from ((number, attempt_packed(job)) for number, job in packed)
    else:
        yield from _on_processes(packed, processes)


def _on_processes(jobs: Iterable[tuple[int, bytes]], processes: int) -> Finished:
    """An executor for each process, so that a crash is laid on the job that caused it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def start() -> Any:
        return ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD)

    _compile_kernels()
    waiting, idle = iter(jobs), [start() for _ in range(processes)]
    running: dict[Future, tuple[int, Any]] = {}
    try:
        while True:
            while idle and (job := next(waiting, None)):
                running[idle[-1].submit(attempt_packed, job[1])] = job[0], idle[-1]
                idle.pop()
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, executor = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                idle.append(start() if crashed else executor)
                died = {"error": "The worker process died: it crashed, or was killed."}
                yield number, died if crashed else future.result()
    finally:
        for executor in (*idle, *(executor for _, executor in running.values())):
            executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def _compile_kernels() -> None:
    """Once here, so that the workers find them cached."""
    from ..scenario.load import load_scenario
    from .jobs import figures_of

    tiny = {"blocks": 1, "channel": {"sr": {"doppler_hz": 1}}}
    for controller in ("greedy", "round-robin"):
        figures_of(load_scenario(tiny | {"controller": controller}), 0)
