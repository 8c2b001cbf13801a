"""The last release, installed from git beside this checkout, as a baseline."""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

COMMIT = "88f55bd"
_HERE = Path(__file__).resolve().parent
_FOLDER = _HERE.parent / "build" / f"release-{COMMIT}"


class Timing(NamedTuple):
    seconds: float
    result: Any


def release_variables() -> dict[str, str]:
    """The environment in which Python imports the release, which is installed on first use."""
    if not _FOLDER.exists():
        with tempfile.TemporaryDirectory() as folder:
            archive = Path(folder, "release.tar.gz")
            subprocess.run(["git", "archive", "-o", archive, COMMIT], cwd=_HERE.parent, check=True)
            install = "-m", "pip", "install", "--quiet", "--no-deps", "--target", _FOLDER, archive
            subprocess.run([sys.executable, *install], check=True)
    return {"PYTHONPATH": str(_FOLDER)}


class Versions(ExitStack):
    """A process for the release and one for this checkout, each of which serves `workloads`."""

    def __init__(self) -> None:
        super().__init__()
        self._processes = [
            self.enter_context(
                subprocess.Popen(
                    [sys.executable, _HERE / "workloads.py"],
                    env=os.environ | own,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                )
            )
            for own in (release_variables(), {})
        ]
        if hasattr(os, "sched_setaffinity"):  # two cores may differ in speed
            for process in self._processes:
                os.sched_setaffinity(process.pid, [max(os.sched_getaffinity(0))])

    def compare(self, old: tuple, new: tuple, seconds: float) -> tuple[Timing, Timing]:
        """The median time of a workload in each version, in turns. Each is (name, *arguments)."""
        for process, workload in zip(self._processes, (old, new), strict=True):
            _ask(process, workload)
        turns, end = [], time.monotonic() + seconds
        while len(turns) < 5 or time.monotonic() < end:
            turns.append([_ask(process, None) for process in self._processes])
        before, after = (
            Timing(statistics.median(taken for taken, _ in own), own[-1][1])
            for own in zip(*turns, strict=True)
        )
        return before, after


def _ask(process: subprocess.Popen, request: tuple | None) -> Any:
    pickle.dump(request, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)
