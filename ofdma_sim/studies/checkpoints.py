"""A folder of finished jobs, from which an interrupted study goes on."""

import json
import shutil
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from .. import __version__
from ..parallel.jobs import Job
from ..parallel.workers import run_jobs
from ..results.run import Progress
from ..results.store import (
    FORMAT_VERSION,
    OURS,
    SCENARIO,
    STUDY,
    SUMMARY,
    Folder,
    read_json,
)
from ..support.atomic import atomic_file
from ..support.errors import InputError, SimulationError

_POINTS = "points"


class Checkpoints:
    """`identity` is JSON data that tells this study from any other."""

    def __init__(self, folder: Folder, identity: dict[str, Any], overwrite: bool) -> None:
        self.folder = Path(folder).expanduser()
        versions = {"format_version": FORMAT_VERSION, "package_version": __version__}
        self._identity = json.loads(json.dumps(versions | identity))
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; a study needs a folder.")
        if (self.folder / STUDY).is_file():
            if overwrite or not any(self.folder.glob(f"{_POINTS}/[!.]*")):
                self._clear()
            else:
                self._check_same_study()
        elif any(self.folder.glob("[!.]*")):
            raise InputError(f"{self.folder} holds something else. Choose a new or empty folder.")
        self._write(self.folder / STUDY, self._identity)

    def complete(
        self,
        jobs: list[Job],
        progress: Progress | None,
        workers: int | None,
        cluster: str | None,
        traces: Mapping[str, Any] | None = None,
        made_by: list[str] | None = None,
    ) -> list[dict[str, Any]]:
        """Every job's data, running those that have none yet. A failure is not kept.

        `made_by` holds a digest of each job's code. Only finished jobs are held to it, so a
        controller that has always failed can be mended.
        """
        digests = made_by or [""] * len(jobs)
        done = {n: data for n in range(len(jobs)) if (data := self._read(n, digests[n]))}
        missing = {n: job for n, job in enumerate(jobs) if n not in done}
        report = progress or (lambda done, total: None)
        report(len(done), len(jobs))
        with closing(run_jobs(missing, workers, cluster, traces)) as finished:
            for number, data in finished:
                if "error" not in data:
                    self._write(self._point(number), {"code": digests[number], "data": data})
                done[number] = data
                report(len(done), len(jobs))
        return [done[number] for number in range(len(jobs))]

    def _point(self, number: int) -> Path:
        return self.folder / _POINTS / f"{number}.json"

    def _read(self, number: int, digest: str) -> dict[str, Any] | None:
        point: dict[str, Any] = {}
        with suppress(InputError):  # a point that is missing or damaged is run again
            point = read_json(self._point(number))
        if point.get("code", digest) != digest:
            raise self._refusal("the code of a controller, script or model")
        return point.get("data")

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(path) as draft:
                draft.write_text(json.dumps(content), encoding="utf-8")
        except OSError as error:
            raise SimulationError(
                f"Cannot write to {self.folder}: {error.strerror}. The finished points are kept; "
                "the same command goes on from them."
            ) from None

    def _check_same_study(self) -> None:
        stored = read_json(self.folder / STUDY)
        keys = stored.keys() | self._identity.keys()
        if differing := sorted(key for key in keys if stored.get(key) != self._identity.get(key)):
            raise self._refusal(", ".join(differing[:5]))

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
