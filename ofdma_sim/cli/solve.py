"""`solve`: allocations for a channel file, without a simulation."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..model.protocols import PROTOCOLS
from ..support.atomic import claimed_file
from ..support.errors import InputError, warn
from .console import print_table, progress_bar
from .options import JsonOption

_MAX_POWER_DB = 300
_DEFAULT_POWER_DB = 20.0
_BANDWIDTH_KHZ, _NOISE_FIGURE_DB = 30.0, 7.0  # as in a scenario
_FAINT_SNR = 1e-4  # with all the power on the best channel
_GAINS_AT_ONCE = 2**20


def _number(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


def solve(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Channels: .npz, .mat, .h5 or .csv.")
    ],
    power_db: Annotated[
        float | None, _number("Total power over noise power. 20 if no power is given.")
    ] = None,
    source_limit_db: Annotated[float | None, _number("The source's limit in each slot.")] = None,
    relay_limit_db: Annotated[float | None, _number("Each relay's limit.")] = None,
    power_dbm: Annotated[float | None, _number("Total power, for physical gains.")] = None,
    source_limit_dbm: Annotated[float | None, _number("The source's limit, likewise.")] = None,
    relay_limit_dbm: Annotated[float | None, _number("The relay's limit, likewise.")] = None,
    bandwidth_khz: Annotated[
        float | None, _number("Of one subcarrier of the file, with dBm. By default 30.")
    ] = None,
    noise_figure_db: Annotated[float | None, _number("With dBm. By default 7.")] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="One per user. By default all 1.")
    ] = None,
    rates: Annotated[
        str, typer.Option(help="shannon, cqi1, cqi2, efficiencies like 1,2,4, or 1:0,2:5 with dB.")
    ] = "shannon",
    max_rates: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Each user's cap in bits a symbol, or inf.")
    ] = None,
    protocol: Annotated[str, typer.Option(help=f"One of {', '.join(PROTOCOLS)}.")] = "proposed",
    method: Annotated[str, typer.Option(help="fast, exact or bisection.")] = "fast",
    tolerance: Annotated[float | None, _number("Stop at this proven gap.")] = None,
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
    over_noise = _given(power=power_db, source_limit=source_limit_db, relay_limit=relay_limit_db)
    physical = _given(power=power_dbm, source_limit=source_limit_dbm, relay_limit=relay_limit_dbm)
    powers = _linear_powers(over_noise, physical)
    noise = _noise(bool(physical), bandwidth_khz, noise_figure_db)
    if out and out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"--out {out}: the name must end in .csv or .parquet.")

    import numpy as np

    from ..solvers.batch import solve_batch
    from ..traces.files import load_trace
    from ..traces.trace import channels_of

    if out:
        context.with_resource(claimed_file(out, overwrite))
    trace = load_trace(file, axes)
    options: dict[str, Any] = powers | {
        "weights": _per_user("--weights", weights, trace.users) or [1.0] * trace.users,
        "max_rates": _per_user("--max-rates", max_rates, trace.users),
        "rates": _rates(rates),
        "protocol": protocol.casefold(),
        "method": method.casefold(),
        "tolerance": tolerance,
    }

    solutions, at_once, peak = [], max(1, _GAINS_AT_ONCE // channels_of(trace)[0].size), 0.0
    with progress_bar(file.name) as update:
        for first in range(0, trace.blocks, at_once):
            update(first, trace.blocks)
            links = (h[first : first + at_once] for h in (trace.h_sr, trace.h_su, trace.h_ru))
            sr, su, ru = (np.abs(h) ** 2 / noise for h in links)
            solutions += solve_batch(sr, su, ru, **options)
            peak = max(peak, su.max(), ru.max())
    if not physical and 0 < peak * max(1.0, *powers.values()) < _FAINT_SNR:
        warn(
            f"the gains to the users in {file.name} are at most {10 * np.log10(peak):.0f} dB, "
            "which leaves rates near zero, as --power-db is over the noise. For physical gains, as "
            "from a ray tracer, give --power-dbm."
        )
    if physical and peak * noise > 1:
        warn(
            f"the gains in {file.name} reach {10 * np.log10(peak * noise):.0f} dB, but with dBm "
            "they are physical, and so below 0 dB. For gains over the noise, give --power-db."
        )
    pairs = np.mean([solution.allocation.relay_pairs for solution in solutions])
    summary = {
        "blocks": trace.blocks,
        **({"relays": trace.relays} if trace.relays > 1 else {}),
        "users": trace.users,
        "subcarriers": trace.subcarriers,
        "mean_wsr": float(np.mean([solution.wsr for solution in solutions])),
        "mean_wsr_bound": float(np.mean([solution.bound for solution in solutions])),
        "largest_gap": max(solution.gap for solution in solutions),
        "relay_pair_share": float(pairs / trace.subcarriers),
    }
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
    else:
        _print(file.name, summary, solutions)
    if out:
        _save(solutions, trace.relays, out)


def _given(**decibels: float | None) -> dict[str, float]:
    return {name: value for name, value in decibels.items() if value is not None}


def _linear_powers(over_noise: dict[str, float], physical: dict[str, float]) -> dict[str, float]:
    """The arguments of `solve`, in units of the noise power or in watts."""
    if over_noise and physical:
        raise InputError("Give all powers over the noise (--…-db) or all in dBm (--…-dbm).")
    given = physical or over_noise or {"power": _DEFAULT_POWER_DB}
    unit, one_db = ("dbm", 30) if physical else ("db", 0)
    for name, value in given.items():
        if not abs(value) <= _MAX_POWER_DB:
            flag = f"--{name.replace('_', '-')}-{unit}"
            raise InputError(f"{flag} {value}: must be within ±{_MAX_POWER_DB} dB.")
    return {name: 10 ** ((value - one_db) / 10) for name, value in given.items()}


def _noise(physical: bool, bandwidth_khz: float | None, figure_db: float | None) -> float:
    """The noise power on a subcarrier, in the unit of the powers."""
    if not physical:
        if bandwidth_khz is not None or figure_db is not None:
            raise InputError("--bandwidth-khz and --noise-figure-db need powers in dBm.")
        return 1.0
    bandwidth_khz = _BANDWIDTH_KHZ if bandwidth_khz is None else bandwidth_khz
    figure_db = _NOISE_FIGURE_DB if figure_db is None else figure_db
    if not 1e-3 <= bandwidth_khz <= 1e8:
        raise InputError(f"--bandwidth-khz {bandwidth_khz}: must be from 0.001 to 1e8.")
    if not 0 <= figure_db <= 50:
        raise InputError(f"--noise-figure-db {figure_db}: must be from 0 to 50.")

    from ..channel.propagation import noise_w

    return noise_w(bandwidth_khz * 1e3, figure_db)


def _per_user(flag: str, text: str | None, users: int) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [*map(float, text.strip("[]").split(","))]
    except ValueError:
        numbers = []
    if len(numbers) != users:
        raise InputError(f"{flag} {text}: expected {users} numbers between commas, one a user.")
    return numbers


def _rates(text: str) -> Any:
    """A table's name, or its steps."""
    if text[:1].isalpha():
        return text.casefold()
    try:
        steps = [[*map(float, step.split(":"))] for step in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(
            f"--rates {text}: expected a name, or steps like 1,2 or 1:0,2:5."
        ) from None
    return [step[0] if len(step) == 1 else step for step in steps]


def _columns(solution: Any, relays: int) -> dict[str, Any]:
    from ..model.allocation import NAMES

    allocation = solution.allocation
    arrays = {name: getattr(allocation, name) for name in (*NAMES, *["relay"] * (relays > 1))}
    return {"subcarrier": range(allocation.partner.size), **arrays}


def _print(title: str, summary: dict[str, Any], solutions: list[Any]) -> None:
    print_table(title, ("", ""), [(name, f"{figure:.7g}") for name, figure in summary.items()])
    if len(solutions) == 1:
        columns = _columns(solutions[0], summary.get("relays", 1))
        rows = ([f"{cell:.4g}" for cell in row] for row in zip(*columns.values(), strict=True))
        print_table("Allocation", list(columns), rows)


def _save(solutions: list[Any], relays: int, path: Path) -> None:
    import numpy as np
    import pandas as pd

    from ..results.text_tables import write_frame

    blocks = [_columns(solution, relays) for solution in solutions]
    per_block = {
        "block": range(len(solutions)),
        "wsr": [solution.wsr for solution in solutions],
        "wsr_bound": [solution.bound for solution in solutions],
    }
    size = len(blocks[0]["subcarrier"])
    columns = {name: np.repeat(values, size) for name, values in per_block.items()}
    columns |= {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    write_frame(pd.DataFrame(columns), path)
