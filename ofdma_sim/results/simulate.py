"""One run, kept in memory or streamed to a folder."""

from contextlib import ExitStack, closing, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import Scenario
from ..support.atomic import check_writable
from ..support.plugins import Code, anchored
from .metrics import against_bound
from .result import Result, stored_tables
from .run import Progress, Run
from .store import Folder, new_folder
from .tables import InMemory, OnDisk


def simulate(
    scenario: ScenarioLike = "paper",
    controller: Code | None = None,
    seed: int | None = None,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    export_channels: str | PathLike[str] | None = None,
    hindsight: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Run a scenario.

    Args:
        scenario: anything `load_scenario` takes.
        controller: a callable from `Observation` to `Allocation`, a class of such callables, a
            name, `module:attr` or `file.py:attr`. By default the scenario's.
        seed: by default the scenario's.
        out: a folder to save to. Records then go to disk as they come, and memory stays flat.
        overwrite: whether `out` and `export_channels` may replace earlier ones.
        export_channels: a .npz, .mat or .csv file for the run's channels, to replay as a trace.
        hindsight: whether the summary also gets the bound on the delay cost, and the excess.
        progress: called now and then with the blocks done and the blocks in all.

    Raises:
        InputError: before the run, for a faulty argument.
        SimulationError: if the controller, a script or a model fails. Like a KeyboardInterrupt,
            it carries the finished blocks as `.result`; they are saved in `out` too.
    """
    scenario = with_seed(load_scenario(scenario), seed)
    if controller is not None:
        named = anchored(controller, Path.cwd()) if isinstance(controller, str) else controller
        scenario = scenario.model_copy(update={"controller": named})
    with ExitStack() as stack:
        run = stack.enter_context(closing(Run(scenario)))
        draft = None if out is None else stack.enter_context(new_folder(out, overwrite))
        if export_channels is not None:
            path = Path(export_channels).expanduser()
            if out and draft and path.resolve().parent == Path(out).expanduser().resolve():
                path = draft / path.name
            run.export(stack.enter_context(_exporter(path, scenario, overwrite)).append)
        bound_ms = delay_bound_ms(scenario, progress) if hindsight else None
        memory = InMemory()
        with nullcontext(memory) if draft is None else closing(OnDisk(draft)) as tables:
            run.play(tables.append, progress)
        result = Result(scenario, run.summary(), run.details(), memory.tables())
        if hindsight and not run.stopped_by:  # the bound is for the whole run
            result.summary |= against_bound(result.summary, bound_ms)
        if draft is not None:
            result._write_texts(draft)
            if not result.summary["blocks"]:  # nothing to keep, so an earlier result stays
                result._tables = stored_tables(draft, lazily=False)
                _raise_if_stopped(run, result)
    if out is not None:
        result._tables = stored_tables(Path(out).expanduser(), lazily=True)
    _raise_if_stopped(run, result)
    return result


def without_tables(scenario: Scenario) -> Result:
    """A run of which only the summary and the details are kept."""
    with closing(Run(scenario)) as run:
        run.play(lambda name, columns: None)
    if run.stopped_by is not None:
        raise run.stopped_by
    return Result(scenario, run.summary(), run.details(), {})


def delay_bound_ms(scenario: Scenario, progress: Progress | None = None) -> float:
    from ..delay_bound.hindsight import hindsight

    return hindsight(scenario, progress=progress).bound_ms


def _raise_if_stopped(run: Run, result: Result) -> None:
    if run.stopped_by is not None:
        run.stopped_by.result = result  # type: ignore[union-attr]
        raise run.stopped_by


def _exporter(path: Path, scenario: Scenario, overwrite: bool) -> Any:
    from ..traces.writer import TraceWriter

    check_writable(path, overwrite)
    return TraceWriter(path, scenario.users.count, scenario.system.subcarriers, scenario.blocks)
