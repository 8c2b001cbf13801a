"""A job is a callable that gives JSON data. It travels pickled, so each run of it starts afresh."""

import pickle
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

import cloudpickle

from ..results.metrics import REPEATABLE
from ..results.run import Run
from ..scenario.load import with_seed
from ..scenario.schema import Scenario
from ..support.errors import InputError, SimulationError, describe

Job = Callable[[], dict[str, Any]]
Finished = Generator[tuple[int, dict[str, Any]], None, None]


def figures_of(scenario: Scenario, seed: int) -> dict[str, Any]:
    """Run a scenario under its controller, and keep its summary's figures alone."""
    with closing(Run(with_seed(scenario, seed))) as run:
        run.play(lambda name, columns: None)
    if run.stopped_by is not None:
        raise run.stopped_by
    summary = run.summary()
    return {name: summary[name] for name in REPEATABLE} | {"decision_us": run.decision_us}


def attempt(job: Job) -> dict[str, Any]:
    """What the job gives, or `{"error": cause}`."""
    try:
        return job()
    except (InputError, SimulationError) as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": describe(error)}


def pack(job: Job) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"A controller or model cannot be copied for a run: {describe(error)}. Pass a class, "
            "which is instantiated for each run, and let it open files and the like itself."
        ) from error


def attempt_packed(packed: bytes, traces: dict[str, Any] | None = None) -> dict[str, Any]:
    """`traces` holds channel files by path, for a worker that cannot open them."""
    try:
        job = pickle.loads(packed)
    except ModuleNotFoundError as error:
        return {"error": f"The worker lacks the module '{error.name}'. Install it there."}
    except Exception as error:
        return {"error": f"The worker could not load the job: {describe(error)}"}
    for argument in getattr(job, "args", ()):
        if traces and isinstance(argument, Scenario) and argument.channel.trace:
            argument._trace = traces[argument.channel.trace]
    return attempt(job)
