"""The channels and arrivals of a whole run, which are the same under every controller."""

from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import groupby
from typing import NamedTuple

import numpy as np
import simpy

from ..model.allocation import Allocation
from ..scenario.schema import Csi, Scenario, rows_in, ticks
from ..support.arrays import Floats
from ..support.errors import InputError
from .cell import Cell
from .clock import Phase, Process
from .engine import Simulation, cell_of, scripts_of
from .world import Conditions

MAX_FRAMES_TIMES_USERS = 10**7
MAX_GAINS = 2**28  # over all blocks: 2 GiB

_PROGRESS_BLOCKS = 256


class Course(NamedTuple):
    blocks: list[Conditions]
    """Without the complex channels, to save memory."""
    arrivals: Floats
    """Bits, [frames, U]. A full buffer's are infinite."""


def check_size(scenario: Scenario) -> None:
    """Refuse a run whose course would take too much memory."""
    users, system = scenario.users.count, scenario.system
    if (entries := scenario.blocks * system.frames_per_block * users) > MAX_FRAMES_TIMES_USERS:
        raise InputError(
            f"frames times users are {entries:,}, over the limit of "
            f"{MAX_FRAMES_TIMES_USERS:,}. Lower blocks."
        )
    if (gains := scenario.blocks * rows_in(scenario).size) > MAX_GAINS:
        raise InputError(
            f"the run has {gains:,} gains, over the limit of {MAX_GAINS:,}. Lower blocks."
        )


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


def spells_of(blocks: Sequence[Conditions]) -> tuple[list[Conditions], list[int]]:
    """The first block and the length of each spell with the same settings."""
    spells = [list(spell) for _, spell in groupby(blocks, key=lambda block: id(block.settings))]
    return [spell[0] for spell in spells], [len(spell) for spell in spells]


def _note_arrivals(cell: Cell, arrivals: Floats) -> Process:
    for moment in cell.clock.every(ticks(cell.scenario.system.frame_ms), Phase.SOURCE):
        frame = yield moment
        arrivals[frame] = [buffer.arrived for buffer in cell.users.buffers]
