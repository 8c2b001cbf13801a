"""Runs jobs here, on local processes or on a cluster. A job that fails does not stop the others."""

from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from ..support.errors import InputError, warn
from .jobs import Job, Replies, attempt, attempt_packed, pack

_MAX_WORKERS = 1024


@dataclass
class Workers:
    count: int | None = None
    """Of local processes; by default one per core. With one, all runs in this process."""
    cluster: str | None = None
    """The address of a Dask scheduler, instead."""
    shared: Sequence[object] = ()
    """Large objects that jobs hold, which each worker is sent only once."""
    prepare: Callable[[], object] = lambda: None
    """Called before local processes start, to fill a cache that they all read."""
    copy_jobs: bool = True
    """Whether a job is copied even where it runs in this process."""

    def __post_init__(self) -> None:
        if self.count is not None and self.cluster is not None:
            raise InputError("Give either workers or a cluster, not both.")
        if self.count is not None and self.count not in range(1, _MAX_WORKERS + 1):
            raise InputError(
                f"workers = {self.count!r}: must be a whole number from 1 to {_MAX_WORKERS}."
            )

    def run(self, jobs: Mapping[int, Job]) -> Generator[tuple[int, dict[str, Any]], None, None]:
        """Yield each job's number and data as it ends, and repeat its warnings here."""
        with closing(self._replies(jobs)) as replies:
            for number, reply in replies:
                yield number, reply.data
                for caution in reply.warnings:
                    warn(*caution)

    def _replies(self, jobs: Mapping[int, Job]) -> Replies:
        packed = ((number, pack(job, self.shared)) for number, job in jobs.items())
        if not jobs or (self.count == 1 and not self.copy_jobs):
            return ((number, attempt(job)) for number, job in jobs.items())
        if self.count == 1:
            return ((number, attempt_packed(job, self.shared)) for number, job in packed)
        if self.cluster is not None:
            from .cluster import run_on_cluster

            return run_on_cluster(packed, self.cluster, self.shared)

        from loky import cpu_count

        from .processes import run_on_processes

        self.prepare()
        return run_on_processes(packed, min(int(self.count or cpu_count()), len(jobs)), self.shared)
