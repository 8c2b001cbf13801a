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
    SetOption,
    out_folder,
    scenario_from,
)


def _option(metavar: str, text: str, *names: str) -> object:
    return typer.Option(*names, metavar=metavar, help=text)


def train(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="A task (snapshot, queues, late-csi, deadlines), or a scenario as for run.",
        ),
    ],
    env: Annotated[str | None, _option("NAME", "allocation (the default) or scheduling.")] = None,
    algorithm: Annotated[
        str | None,
        _option(
            "NAME", "ppo (the default on a scenario), sac, imitation, paired, prices or fitted."
        ),
    ] = None,
    network: Annotated[
        str | None, _option("NAME", "shared or mlp; per-user or linear for the last three.")
    ] = None,
    action: Annotated[
        str | None, _option("NAME", "One of the environment's. For ppo, choices by default.")
    ] = None,
    extras: Annotated[
        list[str] | None,
        _option("NAME", "A further part of the observation; repeatable.", "--extra"),
    ] = None,
    reward: Annotated[
        list[str] | None, _option("PART=WEIGHT", "Instead of the default reward; repeatable.")
    ] = None,
    teacher: Annotated[str | None, _option("NAME", "Whom to imitate. By default optimal.")] = None,
    steps: Annotated[int, _option("N", "Steps of the environment.")] = 100_000,
    gamma: Annotated[
        float | None, _option("X", "By default 0.9 where actions have later effects, else 0.")
    ] = None,
    seed: Annotated[int, _option("N", "Of the network and the training episodes.")] = 0,
    seeds: Annotated[int | None, _option("N", "Train N times, into folders seed-N.")] = None,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Log for TensorBoard.")
    ] = False,
    start_from: Annotated[Path | None, _option("FILE", "Begin with a model.zip's weights.")] = None,
    settings: SetOption = None,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    allow_code: AllowCodeOption = False,
) -> None:
    """Train an agent, and save it as a controller. Ctrl-C keeps what it has learned."""
    from ..folders import MODEL, POLICY, PROGRESS, policies_in, seed_folder
    from ..tasks import task_named

    if (task := task_named(scenario)) and settings:
        raise InputError(f"The task '{task.name}' is fixed, and takes no --set.")
    loaded = task.scenario if task else scenario_from(scenario, settings, allow_code)
    weights = dict(map(_part_and_weight, reward)) if reward else None
    label = f"{loaded.name}-{algorithm or ('training' if task else 'ppo')}"
    # The networks are too small to gain from threads, and a busy machine makes them far slower.
    os.environ.setdefault("OMP_NUM_THREADS", "1")

    from .train import train

    with out_folder(out, f"{label}-seed{seed}") as folder:
        try:
            with progress_bar(label) as update:
                train(
                    scenario if task else loaded,
                    folder,
                    env=env,
                    algorithm=algorithm,
                    network=network,
                    action=action,
                    extras=extras,
                    reward=weights,
                    teacher=teacher,
                    steps=steps,
                    gamma=gamma,
                    seed=seed,
                    seeds=seeds,
                    start_from=start_from,
                    tensorboard=tensorboard,
                    overwrite=overwrite,
                    command=shlex.join(["ofdma-sim", *sys.argv[1:]]),
                    progress=update,
                )
        except KeyboardInterrupt:
            if (folder / MODEL).exists():
                note(f"Interrupted. To go on from there: --start-from {folder / MODEL}")
            elif any(map(Path.exists, policies_in(folder))):
                note(f"Interrupted. What was learned is kept in {folder}.")
            raise
    runs = [seed_folder(folder, seed + n) for n in range(seeds or 0)] or [folder]
    for run in runs:
        _print_progress(run / PROGRESS)
    if task:
        judge = ["benchmark", task.name, "-c", f"policy:{folder}"]
    else:
        judge = ["compare", scenario, "-c", "queue-aware" if env == "scheduling" else "optimal"]
        judge += [word for run in runs for word in ("-c", f"policy:{run / POLICY}")]
        judge += [f"--set={setting}" for setting in settings or ()] + ["--allow-code"] * allow_code
    where = "blocks that it has not seen, set channel.trace_blocks in"
    where = where if loaded.channel.trace else "unseen seeds"
    note(f"Saved in {folder}. To judge it on {where}:\n  {shlex.join(['ofdma-sim', *judge])}")


def _part_and_weight(argument: str) -> tuple[str, float]:
    part, _, weight = argument.partition("=")
    try:
        return part.strip(), float(weight)
    except ValueError:
        raise InputError(f"--reward {argument}: expected PART=WEIGHT, like wsr=1.") from None


def _print_progress(file: Path) -> None:
    headers, *rows = csv.reader(file.read_text().splitlines())
    shown = rows[::-1][:: -(-len(rows) // 5)][::-1]
    cells = [
        (*row[:2], *(f"{float(mean):.4g}" if mean else "-" for mean in row[2:])) for row in shown
    ]
    print_table(f"{file.parent}: means per step while training", headers, cells)
