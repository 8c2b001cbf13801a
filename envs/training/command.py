"""`ofdma-sim train`. It is imported for `--help`, so all that is heavy waits until it runs."""

import csv
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from ofdma_sim import InputError
from ofdma_sim.cli.console import note, print_table, progress_bar
from ofdma_sim.cli.options import (
    AllowCodeOption,
    OutOption,
    OverwriteOption,
    ScenarioArgument,
    SetOption,
    fresh_folder,
    scenario_from,
)


def _option(metavar: str, text: str, *names: str) -> object:
    return typer.Option(*names, metavar=metavar, help=text)


def train(
    scenario: ScenarioArgument,
    env: Annotated[str, _option("NAME", "allocation or scheduling.")] = "allocation",
    algorithm: Annotated[str, _option("NAME", "ppo, sac or imitation.")] = "ppo",
    network: Annotated[
        str | None, _option("NAME", "shared, or mlp (the only one for sac).")
    ] = None,
    action: Annotated[
        str | None, _option("NAME", "choices (the default for ppo), scores or scores-and-powers.")
    ] = None,
    reward: Annotated[
        list[str] | None, _option("PART=WEIGHT", "Instead of the default reward; repeatable.")
    ] = None,
    teacher: Annotated[str | None, _option("NAME", "Whom to imitate. By default optimal.")] = None,
    steps: Annotated[int, _option("N", "Steps of the environment.")] = 100_000,
    gamma: Annotated[float | None, _option("X", "By default 0.9 with queues, else 0.")] = None,
    seed: Annotated[int, _option("N", "Of the network and the training episodes.")] = 0,
    start_from: Annotated[Path | None, _option("FILE", "Begin with a model.zip's weights.")] = None,
    settings: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    allow_code: AllowCodeOption = False,
) -> None:
    """Train an agent, and save it as a controller. Ctrl-C keeps what it has learned."""
    loaded = scenario_from(scenario, settings, allow_code)
    weights = dict(map(_part_and_weight, reward)) if reward else None
    folder = out or fresh_folder(f"{loaded.name}-{algorithm}-seed{seed}")
    # The networks are too small to gain from threads, and a busy machine makes them far slower.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

    from .plan import MODEL, POLICY, PROGRESS
    from .train import train

    try:
        with progress_bar(f"{loaded.name}, {algorithm}") as update:
            train(
                loaded,
                folder,
                env=env,
                algorithm=algorithm,
                network=network,
                action=action,
                reward=weights,
                teacher=teacher,
                steps=steps,
                gamma=gamma,
                seed=seed,
                start_from=start_from,
                overwrite=overwrite,
                command=shlex.join(["ofdma-sim", *sys.argv[1:]]),
                progress=update,
            )
    except KeyboardInterrupt:
        if (folder / MODEL).exists():
            note(f"Interrupted. To go on from the last checkpoint: --start-from {folder / MODEL}")
        raise
    _print_progress(folder / PROGRESS)
    rival = "optimal" if env == "allocation" else "max-weight"
    compare = ["ofdma-sim", "compare", scenario, "-c", rival, "-c", f"policy:{folder / POLICY}"]
    compare += [f"--set={setting}" for setting in settings or ()] + ["--allow-code"] * allow_code
    note(f"Saved in {folder}. To judge it on unseen seeds:\n  {shlex.join(compare)}")


def _part_and_weight(argument: str) -> tuple[str, float]:
    part, _, weight = argument.partition("=")
    try:
        return part.strip(), float(weight)
    except ValueError:
        raise InputError(f"--reward {argument}: expected PART=WEIGHT, like wsr=1.") from None


def _print_progress(file: Path) -> None:
    headers, *rows = csv.reader(file.read_text().splitlines())
    shown = rows[::-1][:: -(-len(rows) // 5)][::-1]
    cells = [(*row[:2], *(f"{float(mean):.4g}" for mean in row[2:])) for row in shown]
    print_table("Means per step while training", headers, cells)
