"""Time and peak memory of a run, for ten times the blocks and ten times the events."""

import tempfile
from pathlib import Path

from commands import cost_of
from measure import duration, table

EVENT = '[[events]]\nat_ms = {}\nset = {{ "user.0.weight" = {} }}\n'


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        cost_of("run paper", folder)
        for count in (10**4, 10**5):
            events = "".join(EVENT.format(ms, 1 + ms % 2) for ms in range(count))
            Path(folder, f"{count}.toml").write_text(f"blocks = {count}\n{events}")
        for name, command, count in (
            ("blocks of `paper`", "run paper --set blocks={}", 10**5),
            ("events, one a block", "run {}.toml", 10**4),
        ):
            few, many = (cost_of(command.format(n), folder) for n in (count, 10 * count))
            times = f"{duration(few.cpu_seconds)}, {duration(many.cpu_seconds)}"
            memory = f"{few.peak_mb:.0f} MB, {many.peak_mb:.0f} MB"
            ratios = (
                f"{many.cpu_seconds / few.cpu_seconds:.1f}x",
                f"{many.peak_mb / few.peak_mb:.2f}x",
            )
            rows.append(
                (f"{count:,} and {10 * count:,} {name}", times, ratios[0], memory, ratios[1])
            )
    return table(
        ("runs, with their figure", "processor time", "ratio", "peak memory", "ratio"), rows
    )
