"""Runs jobs on a Dask cluster, whose scheduler hands a dead worker's jobs to another."""

import logging
import pickle
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from .. import __version__
from ..support.errors import InputError, SimulationError, describe
from .jobs import Replies, Reply, attempt_packed, failed

CONNECT_S = 10.0
NO_WORKER_S = 60.0
_POLL_S = 1.0
_MAX_SUBMITTED = 4096


def run_on_cluster(
    jobs: Iterator[tuple[int, bytes]], address: str, shared: Sequence[object]
) -> Replies:
    with _without_its_log(), _connect(address) as client:
        _check_workers(client, address)
        with warnings.catch_warnings():
            # As a task, not scattered: the scheduler can then replace it when its worker dies.
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
        running: dict[Any, int] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        while True:
            for number, job in islice(jobs, _MAX_SUBMITTED - len(running)):
                future = client.submit(_attempt_if_alike, _software(), job, sent, pure=False)
                running[future] = number
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=_POLL_S)
            except Empty:
                _await_a_worker(client, address)
                continue
            yield running.pop(future), _reply(future, client, address)


@contextmanager
def _without_its_log() -> Iterator[None]:
    """Dask's client logs tracebacks where we give a message."""
    log = logging.getLogger("distributed.client")
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: install the extra, 'ofdma-sim[cluster]'.") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("The cluster's address is empty; expected one like tcp://127.0.0.1:8786.")
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


def _software() -> str:
    """What must be alike on both sides: a pickled function can crash another Python."""
    return "ofdma-sim {} on Python {}.{}".format(__version__, *sys.version_info[:2])


def _check_workers(client: Any, address: str) -> None:
    _await_a_worker(client, address)
    for worker, theirs in client.run(_software, on_error="return").items():
        if theirs != _software() and not isinstance(theirs, OSError):
            has = f"has {theirs}" if isinstance(theirs, str) else "lacks this release of ofdma-sim"
            raise InputError(f"Worker {worker} {has}; it needs {_software()}.")


def _attempt_if_alike(software: str, packed: bytes, shared: Sequence[object]) -> Reply:
    """A worker may have joined after the others were checked."""
    if software != _software():
        return failed(f"The worker has {_software()}; it needs {software}.")
    return attempt_packed(packed, shared)


def _await_a_worker(client: Any, address: str) -> None:
    """With no worker, Dask's tasks would wait for ever."""
    deadline = time.monotonic() + NO_WORKER_S
    while True:
        try:
            if client.nthreads():
                return
        except Exception as error:
            raise _lost(address) from error
        if time.monotonic() > deadline:
            raise SimulationError(
                f"The cluster at {address} has had no worker for {NO_WORKER_S:g} s. Start one "
                "with `dask worker`, and run the same command to go on."
            )
        time.sleep(_POLL_S / 4)


def _reply(future: Any, client: Any, address: str) -> Reply:
    while True:
        try:
            return Reply(*future.result(timeout=_POLL_S))
        except Exception as error:
            if future.status == "error":
                return failed(f"The worker failed: {describe(error)}")
            if not isinstance(error, TimeoutError):
                raise _lost(address) from error
        _await_a_worker(client, address)  # its worker died with the result, which is made again


def _lost(address: str) -> SimulationError:
    return SimulationError(
        f"The cluster at {address} was lost. The same command goes on from here."
    )
