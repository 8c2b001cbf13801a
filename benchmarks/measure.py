"""Timing and reporting that the sections share."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path


def cpu_seconds(work: Callable[[], object]) -> float:
    """The processor time of one call, which leaves out the time that other programs get."""
    start = time.process_time()
    work()
    return time.process_time() - start


def interleaved(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median processor time of each piece of work. They take turns, and so share any drift."""
    times = [[cpu_seconds(work) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def in_new_process(code: str, **variables: str) -> str:
    """What `code` prints in a fresh interpreter that can import the modules of this folder."""
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def duration(seconds: float) -> str:
    for unit, size in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = info.read_text().splitlines()
        names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
        processor = names[0] if names else processor
        processor += " with AVX-512" if any(" avx512f " in line for line in lines) else ""
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "SciPy", "Numba"))
    return (
        f"{processor}, {os.cpu_count()} logical cores, {platform.system()}, "
        f"Python {platform.python_version()}, {packages}."
    )
