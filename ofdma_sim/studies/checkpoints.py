"""A folder of finished jobs, from which a study goes on, or grows."""

import json
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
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
        unnamed: from a stored description, the names of release 0.1.0's numbered jobs.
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
        self._numbers: dict[str, int] = {}
        if not (folder / STUDY).is_file() and store.has_content(folder):
            raise InputError(f"{folder} holds something else. Choose a new or empty folder.")
        if overwrite or not any(folder.glob(f"{_POINTS}/[!.]*")):
            self._clear()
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
    ) -> list[Record]:
        """Every job's data, running those that have none yet. A failure is not kept."""
        for job in jobs:
            self._check_inputs(job)
        outdated = self._outdated(jobs, workers)
        done = {
            n: data
            for n, job in enumerate(jobs)
            if (data := self._records.get(job.name, {}).get("data"))
            and job.has_all(data)
            and n not in outdated
        }
        missing = {n: job.run for n, job in enumerate(jobs) if n not in done}
        self._number([jobs[n].name for n in missing])
        report = progress or (lambda done, total: None)
        report(len(done), len(jobs))
        with closing(workers.run(missing)) as finished:
            for n, data in finished:
                if "error" not in data:
                    self._keep(jobs[n], data)
                done[n] = data
                report(len(done), len(jobs))
        return [done[n] for n in range(len(jobs))]

    def _number(self, names: Sequence[str]) -> None:
        taken = set(self._numbers.values())
        unused = (number for number in count() if number not in taken)
        self._numbers |= {name: next(unused) for name in names if name not in self._numbers}

    def _check_inputs(self, job: KeptJob) -> None:
        record = self._records.get(job.name, {})
        if record.get("version") == __version__:
            then = record.get("made_from", {})
            if changed := [
                name for name, now in job.made_from.items() if then.get(name, now) != now
            ]:
                raise self._refusal(changed[0])

    def _outdated(self, jobs: Sequence[KeptJob], workers: Workers) -> set[int]:
        """The jobs that another release finished, and for which this one gives other figures.

        Its digests cannot be compared with ours, so one job of each group is repeated.
        """

        def agreement() -> dict[str, bool]:
            records = ((job.group, self._records.get(job.name, {})) for job in jobs)
            verdicts = [
                (record["agrees"], group) for group, record in records if "agrees" in record
            ]
            return {group: agrees for agrees, group in sorted(verdicts, reverse=True)}

        theirs = {n: job for n, job in enumerate(jobs) if self._is_theirs(job)}
        known = agreement()
        samples = {job.group: n for n, job in theirs.items() if job.group not in known}
        with closing(workers.run({n: jobs[n].run for n in samples.values()})) as finished:
            for n, data in finished:
                if "error" in data:
                    raise SimulationError(f"A finished run failed when repeated: {data['error']}")
                self._keep(jobs[n], data)
        known = agreement()
        if not all(known[job.group] for job in theirs.values()):
            warn(
                f"{self.folder} holds runs of an earlier release, for which this one gives other "
                "figures. They are made again; the earlier figures stay in its folder points."
            )
        return {n for n, job in theirs.items() if self._is_theirs(job) and not known[job.group]}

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
        self._write(self.folder / _POINTS / f"{self._numbers[job.name]}.json", record)

    def _read(self, unnamed: Sequence[str]) -> None:
        for path in (self.folder / _POINTS).glob("[0-9]*.json"):
            with suppress(InputError, ValueError, LookupError):  # a damaged one is run again
                record, number = read_json(path), int(path.stem)
                name = str(record["task"]) if "task" in record else unnamed[number]
                if isinstance(record["data"], dict):
                    self._records[name], self._numbers[name] = record, number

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

    def _clear(self) -> None:
        for name in (SUMMARY, SCENARIO, *store.OURS):
            (self.folder / name).unlink(missing_ok=True)
        if (self.folder / _POINTS).exists():
            shutil.rmtree(self.folder / _POINTS)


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
