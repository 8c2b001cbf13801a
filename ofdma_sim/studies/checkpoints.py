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
from ..results.run import Progress
from ..results.store import (
    FORMAT_VERSION,
    OURS,
    SCENARIO,
    STUDY,
    SUMMARY,
    Folder,
    has_content,
    read_json,
    readable,
)
from ..support.atomic import atomic_file, check_can_write_in
from ..support.errors import InputError, SimulationError, warn

Record = dict[str, Any]

_POINTS = "points"
_SAME_WITHIN = 1e-6


class Task(NamedTuple):
    name: str
    """Tells it from every other task that the study has or may get."""
    job: Job
    made_from: Mapping[str, str] = {}
    """Digests of its inputs. Only a finished task is held to them, so a fault can be mended."""
    group: str = ""
    """Tasks whose results are averaged together."""
    has_all: Callable[[Record], bool] = lambda data: True
    """Whether stored data holds all that is asked for now."""


class Checkpoints:
    """Opens or starts the folder of the study that `description` stands for.

    Args:
        differences: in what a stored description rules out going on.
        unnamed: from a stored description, the names of release 0.1.0's numbered tasks.
    """

    def __init__(
        self,
        folder: Folder,
        overwrite: bool,
        description: Record,
        differences: Callable[[Record], Sequence[str]],
        unnamed: Callable[[Record], Sequence[str]],
    ) -> None:
        self.folder = Path(folder).expanduser()
        self._records: dict[str, Record] = {}
        self._numbers: dict[str, int] = {}
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; a study needs a folder.")
        check_can_write_in(self.folder)
        if not (self.folder / STUDY).is_file() and has_content(self.folder):
            raise InputError(f"{self.folder} holds something else. Choose a new or empty folder.")
        if overwrite or not any(self.folder.glob(f"{_POINTS}/[!.]*")):
            self._clear()
            versions = {"format_version": FORMAT_VERSION, "package_version": __version__}
            self._write(self.folder / STUDY, versions | description)
            return
        stored = read_json(self.folder / STUDY)
        with readable(self.folder / STUDY):
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"{self.folder} was made by a newer ofdma-sim. Upgrade.")
            if differing := differences(stored):
                raise self._refusal(", ".join(differing[:5]))
            self._read(unnamed(stored))

    def complete(
        self, tasks: Sequence[Task], workers: Workers, progress: Progress | None
    ) -> list[Record]:
        """Every task's data, running those that have none yet. A failure is not kept."""
        for task in tasks:
            self._check_inputs(task)
        outdated = self._outdated(tasks, workers)
        done = {
            n: data
            for n, task in enumerate(tasks)
            if (data := self._records.get(task.name, {}).get("data"))
            and task.has_all(data)
            and n not in outdated
        }
        missing = {n: task.job for n, task in enumerate(tasks) if n not in done}
        self._number([tasks[n].name for n in missing])
        report = progress or (lambda done, total: None)
        report(len(done), len(tasks))
        with closing(workers.run(missing)) as finished:
            for n, data in finished:
                if "error" not in data:
                    self._keep(tasks[n], data)
                done[n] = data
                report(len(done), len(tasks))
        return [done[n] for n in range(len(tasks))]

    def _number(self, names: Sequence[str]) -> None:
        taken = set(self._numbers.values())
        unused = (number for number in count() if number not in taken)
        self._numbers |= {name: next(unused) for name in names if name not in self._numbers}

    def _check_inputs(self, task: Task) -> None:
        record = self._records.get(task.name, {})
        if record.get("version") == __version__:
            then = record.get("made_from", {})
            if changed := [
                name for name, now in task.made_from.items() if then.get(name, now) != now
            ]:
                raise self._refusal(changed[0])

    def _outdated(self, tasks: Sequence[Task], workers: Workers) -> set[int]:
        """The tasks that another release finished, and for which this one gives other figures.

        Its digests cannot be compared with ours, so one task of each group is repeated.
        """

        def agreement() -> dict[str, bool]:
            records = ((task.group, self._records.get(task.name, {})) for task in tasks)
            verdicts = [
                (record["agrees"], group) for group, record in records if "agrees" in record
            ]
            return {group: agrees for agrees, group in sorted(verdicts, reverse=True)}

        theirs = {n: task for n, task in enumerate(tasks) if self._is_theirs(task)}
        known = agreement()
        samples = {task.group: n for n, task in theirs.items() if task.group not in known}
        with closing(workers.run({n: tasks[n].job for n in samples.values()})) as finished:
            for n, data in finished:
                if "error" in data:
                    raise SimulationError(f"A finished run failed when repeated: {data['error']}")
                self._keep(tasks[n], data)
        known = agreement()
        if not all(known[task.group] for task in theirs.values()):
            warn(
                f"{self.folder} holds runs of an earlier release, for which this one gives other "
                "figures. They are made again; the earlier figures stay in its folder points."
            )
        return {n for n, task in theirs.items() if self._is_theirs(task) and not known[task.group]}

    def _is_theirs(self, task: Task) -> bool:
        return task.name in self._records and self._records[task.name].get("version") != __version__

    def _keep(self, task: Task, data: Record) -> None:
        record: Record = {"task": task.name, "version": __version__, "data": data}
        record["made_from"] = dict(task.made_from)
        earlier = self._records.get(task.name, {})
        if self._is_theirs(task):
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
        self._records[task.name] = record
        self._write(self.folder / _POINTS / f"{self._numbers[task.name]}.json", record)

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
            with atomic_file(path) as draft:
                draft.write_text(json.dumps(content), encoding="utf-8")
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
        for name in (SUMMARY, SCENARIO, *OURS):
            (self.folder / name).unlink(missing_ok=True)
        if (self.folder / _POINTS).exists():
            shutil.rmtree(self.folder / _POINTS)


def _changed_figures(then: Record, now: Record) -> list[str]:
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
