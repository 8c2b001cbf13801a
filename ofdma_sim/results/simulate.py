"""One run, kept in memory or streamed to a folder."""

from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import Scenario
from ..support.atomic import check_writable
from ..support.plugins import Code, anchored
from .result import Result, read_run, stored_tables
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
            if (
                out is not None
                and draft
                and Path(export_channels).resolve().parent == Path(out).resolve()
            ):
                export_channels = draft / Path(export_channels).name
            run.export(stack.enter_context(_exporter(export_channels, scenario, overwrite)).append)
        if draft is None:
            memory = InMemory()
            run.play(memory.append, progress)
            result = Result(scenario, run.summary(), run.details(), memory.tables())
        else:
            with closing(OnDisk(draft)) as disk:
                run.play(disk.append, progress)
            result = Result(scenario, run.summary(), run.details(), {})
            result._write_texts(draft)
            if not result.summary["blocks"]:  # nothing to keep, so an earlier result stays
                _raise_if_stopped(run, read_run(draft, result.summary))
    if out is not None:
        result._tables = stored_tables(Path(out).expanduser(), lazily=True)
    _raise_if_stopped(run, result)
    return result


def _raise_if_stopped(run: Run, result: Result) -> None:
    if run.stopped_by is not None:
        run.stopped_by.result = result  # type: ignore[union-attr]
        raise run.stopped_by


def _exporter(path: str | PathLike[str], scenario: Scenario, overwrite: bool) -> Any:
    from ..traces.writer import TraceWriter

    check_writable(path, overwrite)
    return TraceWriter(path, scenario.users.count, scenario.system.subcarriers, scenario.blocks)
