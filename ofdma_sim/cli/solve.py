"""`solve`: allocations for a channel file, without a simulation."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..model.protocols import PROTOCOLS
from ..support.errors import InputError
from .console import print_table, progress_bar
from .options import JsonOption

_MAX_POWER_DB = 300
_GAINS_AT_ONCE = 2**20


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Channels: .npz, .mat or .csv.")],
    power_db: Annotated[float, typer.Option(help="Total power over noise power.")] = 20.0,
    weights: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="One per user. By default all 1.")
    ] = None,
    protocol: Annotated[str, typer.Option(help=f"One of {', '.join(PROTOCOLS)}.")] = "proposed",
    method: Annotated[str, typer.Option(help="fast, exact or bisection.")] = "fast",
    axes: Annotated[
        str | None, typer.Option(help="The order of h_su's axes, like block,user,subcarrier.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the allocations as .csv or .parquet.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the --out file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Allocate for each block of a channel file. There is no simulation."""
    if not abs(power_db) <= _MAX_POWER_DB:
        raise InputError(f"--power-db {power_db}: must be within ±{_MAX_POWER_DB} dB.")
    if out and out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out {out}: the name must end in .csv or .parquet.")

    import numpy as np

    from ..support.atomic import check_writable
    from ..traces.files import load_trace
    from ..traces.trace import channels_of

    if out:
        check_writable(out, overwrite)
    trace = load_trace(file, axes)
    user_weights = _weights(weights, trace.users)

    from ..results.store import as_json as json_text
    from ..solvers.batch import solve_batch

    solutions, at_once = [], max(1, _GAINS_AT_ONCE // channels_of(trace)[0].size)
    choices: Any = protocol.casefold(), method.casefold()
    with progress_bar(file.name) as update:
        for first in range(0, trace.blocks, at_once):
            update(first, trace.blocks)
            links = (h[first : first + at_once] for h in (trace.h_sr, trace.h_su, trace.h_ru))
            sr, su, ru = (np.abs(h) ** 2 for h in links)
            solutions += solve_batch(sr, su, ru, user_weights, 10 ** (power_db / 10), *choices)
    pairs = np.mean([solution.allocation.relay_pairs for solution in solutions])
    summary = {
        "blocks": trace.blocks,
        "users": trace.users,
        "subcarriers": trace.subcarriers,
        "mean_wsr": float(np.mean([solution.wsr for solution in solutions])),
        "mean_wsr_bound": float(np.mean([solution.bound for solution in solutions])),
        "largest_gap": max(solution.gap for solution in solutions),
        "relay_pair_share": float(pairs / trace.subcarriers),
    }
    if as_json:
        print(json_text(summary), end="")
    else:
        _print(file.name, summary, solutions)
    if out:
        _save(solutions, out)


def _weights(text: str | None, users: int) -> list[float]:
    try:
        weights = [1.0] * users if text is None else [*map(float, text.strip("[]").split(","))]
    except ValueError:
        weights = []
    if len(weights) != users:
        raise InputError(f"--weights {text}: expected {users} numbers between commas, one a user.")
    return weights


def _columns(solution: Any) -> dict[str, Any]:
    from ..model.allocation import NAMES

    allocation = solution.allocation
    arrays = {name: getattr(allocation, name) for name in NAMES}
    return {"subcarrier": range(allocation.partner.size), **arrays}


def _print(title: str, summary: dict[str, Any], solutions: list[Any]) -> None:
    print_table(title, ("", ""), [(name, f"{figure:.7g}") for name, figure in summary.items()])
    if len(solutions) == 1:
        columns = _columns(solutions[0])
        rows = ([f"{cell:.4g}" for cell in row] for row in zip(*columns.values(), strict=True))
        print_table("Allocation", list(columns), rows)


def _save(solutions: list[Any], path: Path) -> None:
    import numpy as np
    import pandas as pd

    from ..results.small_tables import write_frame

    blocks = [_columns(solution) for solution in solutions]
    per_block = {
        "block": range(len(solutions)),
        "wsr": [solution.wsr for solution in solutions],
        "wsr_bound": [solution.bound for solution in solutions],
    }
    size = len(blocks[0]["subcarrier"])
    columns = {name: np.repeat(values, size) for name, values in per_block.items()}
    columns |= {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    write_frame(pd.DataFrame(columns), path)
