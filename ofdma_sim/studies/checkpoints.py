"""A folder of finished jobs, from which a study goes on, or grows."""

import json
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from ..parallel.jobs import Job
from ..parallel.workers import Workers
from ..results import store
from ..results.run import Progress
from ..results.store import SCENARIO, STUDY, SUMMARY, read_json
from ..support.errors import InputError, SimulationError, warn

Record = dict[str, Any]

_POINTS = "points"
_SAME_WITHIN = 1e-6


class KeptJob(NamedTuple):
    name: str
    """Tells it from every other job that the study has or may get."""
    run: Job
    made_from: Mapping[str, str] = {}
    """Digests of its inputs. Only a finished job is held to them, so a fault can be mended."""
    group: str = ""
    """Jobs whose results are averaged together."""
    has_all: Callable[[Record], bool] = lambda data: True
    """Whether stored data holds all that is asked for now."""


class Checkpoints:
    """Opens or starts the study that `description` stands for, in a folder that is claimed.

    Args:
        differences: in what a stored description rules out going on.
        unnamed: from a stored description, the names of the first release's numbered jobs.
    """

    def __init__(
        self,
        folder: Path,
        overwrite: bool,
        description: Record,
        differences: Callable[[Record], Sequence[str]],
        unnamed: Callable[[Record], Sequence[str]],
    ) -> None:
        self.folder = folder
        self._records: dict[str, Record] = {}
        self._files: dict[str, Path] = {}
        files = (folder / _POINTS / f"{number}.json" for number in count())
        self._unused_files = (file for file in files if not file.exists())
        if not (folder / STUDY).is_file() and store.has_content(folder):
            raise InputError(f"{folder} holds something else. Choose a new or empty folder.")
        if overwrite or not any(folder.glob(f"{_POINTS}/[!.]*")):
            for name in (SUMMARY, SCENARIO, *store.OURS):
                (folder / name).unlink(missing_ok=True)
            if (folder / _POINTS).exists():
                shutil.rmtree(folder / _POINTS)
            versions = {"format_version": store.FORMAT_VERSION, "package_version": __version__}
            self._write(self.folder / STUDY, versions | description)
            return
        stored = read_json(self.folder / STUDY)
        with store.readable(self.folder / STUDY):
            if stored["format_version"] > store.FORMAT_VERSION:
                raise InputError(f"{self.folder} was made by a newer ofdma-sim. Upgrade.")
            if differing := differences(stored):
                raise self._refusal(", ".join(differing[:5]))
            self._read(unnamed(stored))

    def complete(
        self, jobs: Sequence[KeptJob], workers: Workers, progress: Progress | None
    ) -> dict[int, Record]:
        """Every job's data by its number, running those that have none. A failure is not kept."""
        for job in jobs:
            self._check_inputs(job)
        outdated = self._outdated(jobs, workers)
        done = {
            n: data
            for n, job in enumerate(jobs)
            if (data := self._records.get(job.name, {}).get("data"))
            and job.has_all(data)
            and not (job.group in outdated and self._is_theirs(job))
        }
        report = progress or (lambda done, total: None)

        def receive(n: int, data: Record) -> None:
            if "error" not in data:
                self._keep(jobs[n], data)
            done[n] = data
            report(len(done), len(jobs))

        report(len(done), len(jobs))
        workers.run({n: job.run for n, job in enumerate(jobs) if n not in done}, receive)
        return dict(sorted(done.items()))

    def _check_inputs(self, job: KeptJob) -> None:
        then = self._records.get(job.name, {}).get("made_from", {})
        for name, now in job.made_from.items():
            if then.get(name, now) != now and not self._is_theirs(job):
                raise self._refusal(name)

    def _outdated(self, jobs: Sequence[KeptJob], workers: Workers) -> set[str]:
        """The groups for which another release gave other figures than this one does.

        Its digests cannot be compared with ours, so one job of each group is repeated.
        """

        def repeated(agrees: bool) -> set[str]:
            ours = (job for job in jobs if job.name in self._records and not self._is_theirs(job))
            return {job.group for job in ours if self._records[job.name].get("agrees") is agrees}

        def receive(n: int, data: Record) -> None:
            if "error" in data:
                raise SimulationError(f"A finished run failed when repeated: {data['error']}")
            self._keep(jobs[n], data)

        samples = {job.group: n for n, job in enumerate(jobs) if self._is_theirs(job)}
        known = repeated(True) | repeated(False)
        workers.run({n: jobs[n].run for group, n in samples.items() if group not in known}, receive)
        if outdated := repeated(False) & samples.keys():
            warn(
                f"{self.folder} holds runs of an earlier release, for which this one gives other "
                "figures. They are made again; the earlier figures stay in its folder points."
            )
        return outdated

    def _is_theirs(self, job: KeptJob) -> bool:
        return job.name in self._records and self._records[job.name].get("version") != __version__

    def _keep(self, job: KeptJob, data: Record) -> None:
        record: Record = {"task": job.name, "version": __version__, "data": data}
        record["made_from"] = dict(job.made_from)
        earlier = self._records.get(job.name, {})
        if self._is_theirs(job):
            changed = _changed_figures(earlier["data"], data)
            # The bound depends on no controller, so it tells a corrected simulator from an edit.
            if changed and earlier.get("code") and "mean_wsr_bound" not in changed:
                raise self._refusal(
                    f"the code of a controller, script or model, or in the simulator: a run of an "
                    f"earlier release now gives another {changed[0]}"
                )
            record |= {"agrees": not changed, "earlier": earlier}
        else:
            record = _merged(earlier, record)
        self._records[job.name] = record
        self._files[job.name] = self._files.get(job.name) or next(self._unused_files)
        self._write(self._files[job.name], record)

    def _read(self, unnamed: Sequence[str]) -> None:
        for path in (self.folder / _POINTS).glob("[0-9]*.json"):
            with suppress(InputError, ValueError, LookupError):  # a damaged one is run again
                record = read_json(path)
                name = str(record["task"]) if "task" in record else unnamed[int(path.stem)]
                if isinstance(record["data"], dict):
                    self._records[name], self._files[name] = record, path

    def _write(self, path: Path, content: Record) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            store.write_texts(path.parent, {path.name: json.dumps(content)})
        except OSError as error:
            raise SimulationError(
                f"Cannot write to {self.folder}: {error.strerror}. The finished points are kept; "
                "the same command goes on from them."
            ) from None

    def _refusal(self, difference: str) -> InputError:
        return InputError(
            f"{self.folder} was made by a different study; it differs in {difference}. Choose "
            "another folder, or pass --overwrite (overwrite=True in Python) to start over."
        )


def _changed_figures(then: Record, now: Record) -> list[str]:
    then, now = (data | data.get("metrics", {}) for data in (then, now))
    return [
        name
        for name, old in then.items()
        if isinstance(old, float)
        and name != "decision_us"
        and not math.isclose(old, now.get(name, old) or 0, rel_tol=_SAME_WITHIN, abs_tol=1e-12)
    ]


def _merged(earlier: Record, later: Record) -> Record:
    """So that what is not asked for this time, such as another metric, stays."""
    both = (key for key in earlier.keys() & later.keys() if isinstance(earlier[key], dict))
    return earlier | later | {key: _merged(earlier[key], later[key]) for key in both}
