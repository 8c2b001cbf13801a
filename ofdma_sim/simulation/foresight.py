"""The channels and arrivals of a whole run, which are the same under every controller."""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np
import simpy

from ..model.allocation import Allocation
from ..scenario.schema import Csi, Scenario, ticks
from ..support.arrays import Floats
from ..support.errors import InputError
from .cell import Cell
from .clock import Phase, Process
from .engine import Simulation, cell_of, scripts_of
from .world import Conditions

_PROGRESS_BLOCKS = 256


class Course(NamedTuple):
    blocks: list[Conditions]
    """Without the complex channels, to save memory."""
    arrivals: Floats
    """Bits, [frames, U]. A full buffer's are infinite."""


def course_of(scenario: Scenario, progress: Callable[[int], None]) -> Course:
    """From a run in which nothing is sent.

    Raises:
        InputError: a script reads what the controller has brought about.
    """
    if not scenario.scripts:  # which alone could tell that no reports are made
        scenario = scenario.model_copy(update={"csi": Csi()})
    with closing(Simulation(scenario, bound=False)) as simulation:
        cell, blocks = cell_of(simulation), list[Conditions]()
        arrivals = np.zeros(
            (scenario.blocks * scenario.system.frames_per_block, scenario.users.count)
        )
        simpy.Process(cell.clock, _note_arrivals(cell, arrivals))
        idle, no_channel = Allocation.idle(scenario.system.subcarriers), np.empty((0, 0), complex)
        while not simulation.finished:
            if not simulation.step(idle).block % _PROGRESS_BLOCKS:
                progress(len(blocks))
            blocks.append(cell.world.true._replace(channel=no_channel))
            if read := scripts_of(simulation).read_of_control:
                raise InputError(
                    f"a script reads sim.{read}, so channels or arrivals may depend on the "
                    "controller, and no one run in hindsight stands for all controllers."
                )
        return Course(blocks, arrivals)


def _note_arrivals(cell: Cell, arrivals: Floats) -> Process:
    for moment in cell.clock.every(ticks(cell.scenario.system.frame_ms), Phase.SOURCE):
        frame = yield moment
        arrivals[frame] = [buffer.arrived for buffer in cell.users.buffers]
