"""One run, kept in memory or streamed to a folder."""

from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path

from ..scenario.load import ScenarioLike, load_scenario, with_seed
from ..scenario.schema import Scenario
from ..support.atomic import claimed_file
from ..support.interrupts import deferred_interrupt, termination_as_interrupt
from ..support.plugins import Code, anchored
from ..traces.writer import TraceWriter
from .hindsight import against_bound, bound_figures
from .packets import check_packets
from .result import Result, stored_tables, write_run_texts
from .run import Progress, Run
from .store import Folder, new_folder
from .tables import Recorder


def simulate(
    scenario: ScenarioLike = "paper",
    controller: Code | None = None,
    seed: int | None = None,
    *,
    out: Folder | None = None,
    overwrite: bool = False,
    export_channels: str | PathLike[str] | None = None,
    hindsight: bool = False,
    packets: bool = False,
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
        hindsight: whether the summary also gets the bound on the delay cost, or with full buffers
            that on the geometric mean of the throughputs.
        packets: whether to keep a row for each packet, as `Result.packets`.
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
    if packets:
        check_packets(scenario)
    with ExitStack() as saving, ExitStack() as stack:
        if out is not None or export_channels is not None:
            saving.enter_context(termination_as_interrupt())
        draft = None if out is None else stack.enter_context(new_folder(out, overwrite))
        run = stack.enter_context(closing(Run(scenario, packets)))
        if export_channels is not None:
            path = Path(export_channels).expanduser()
            if draft and path.resolve().parent == draft.parent:
                path = draft / path.name
            stack.enter_context(claimed_file(path, overwrite))
            size = scenario.users.count, scenario.system.subcarriers, scenario.blocks
            run.export(stack.enter_context(TraceWriter(path, *size, scenario.relay.count)).append)
        bound = bound_figures(scenario, progress) if hindsight else None
        with closing(Recorder(draft)) as recorder:
            run.play(recorder.append, progress)
            saving.enter_context(deferred_interrupt())
        summary, details = run.summary(), run.details()
        if bound and not run.stopped_by:  # the bound is for the whole run
            summary |= against_bound(summary, bound)
        if draft is None:
            tables = recorder.in_memory()
        elif not summary["blocks"]:  # nothing to keep, so an earlier result stays
            tables = stored_tables(draft, lazily=False)
        else:
            write_run_texts(draft, scenario, summary, details)
            stack.close()  # which moves the draft in
            tables = stored_tables(draft.parent, lazily=True)
        result = Result(scenario, summary, details, tables)
        if run.stopped_by is not None:
            run.stopped_by.result = result  # type: ignore[union-attr]
            raise run.stopped_by
    return result


def without_tables(scenario: Scenario) -> Result:
    """A run of which only the summary and the details are kept."""
    with closing(Run(scenario)) as run:
        run.play(lambda name, columns: None)
        if run.stopped_by is not None:
            raise run.stopped_by
        return Result(scenario, run.summary(), run.details(), {})
