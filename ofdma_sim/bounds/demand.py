"""The bits of a run: when they arrive, until when they may be delivered, and what each must cost.

Time and cost are in frames, and bits in what a frame carries at a rate of one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..scenario.schema import Scenario, deadline_frames, drop_penalty_ms, frame_bits, traffic_of
from ..simulation.foresight import Course, spells_of
from ..support.arrays import Floats, Ints
from ..support.jit import kernel


class Demand(NamedTuple):
    """Each is [frames, U], by the frame in which a bit arrives."""

    arrivals: Floats
    """Those that the delay cost counts."""
    expiry: Ints
    """The first frame that it does not live to see; past the last frame if it outlasts the run."""
    penalty: Floats
    """The least that dropping it can cost; infinite if it cannot be dropped."""


def demand_of(scenario: Scenario, course: Course) -> Demand:
    system, (frames, users) = scenario.system, course.arrivals.shape
    arrivals = np.where(np.isinf(course.arrivals), 0, course.arrivals) / frame_bits(system)
    arrivals[: scenario.warmup_blocks * system.frames_per_block] = 0

    rules, (firsts, lengths) = list[Any](), spells_of(course.blocks)
    for first in firsts:
        traffic = [traffic_of(first.settings, user) for user in range(users)]
        rules.append(
            [
                np.where(first.active, [deadline_frames(each, system) for each in traffic], 0),
                [drop_penalty_ms(each) / system.frame_ms for each in traffic],
                [each.buffer_bytes is not None for each in traffic],
            ]
        )
    by_frame = np.repeat(rules, np.multiply(lengths, system.frames_per_block), axis=0)
    deadline, penalty, buffered = by_frame.transpose(1, 0, 2)

    # A frame's deadline drops bits as it starts, and as it ends those late for the next frame.
    frame = np.arange(frames + 1)[:, None]
    strictest = np.minimum(
        np.vstack([deadline, deadline[-1:]]),
        np.vstack([deadline[:1], np.where(deadline, deadline, np.inf)]),
    )
    oldest_alive = np.maximum.accumulate(frame + 1 - strictest).clip(max=frame + 1)
    expiry = np.column_stack(
        [np.searchsorted(oldest, frame[:-1, 0], "right") for oldest in oldest_alive.T]
    )
    around = (
        np.take_along_axis(penalty, (expiry - back).clip(0, frames - 1), 0) for back in (0, 1)
    )
    on_expiry = np.where(expiry <= frames, np.minimum(*around), np.inf)
    return Demand(arrivals, expiry, np.minimum(on_expiry, np.where(buffered, penalty, np.inf)))


def least_costs(demand: Demand, prices: Floats) -> Floats:
    """What a bit costs at least, [frames, U], if it pays `prices` in the frame that delivers it."""
    frames = len(prices)
    frame = np.arange(frames)[:, None]
    cheapest = np.empty(prices.shape)
    _least_ahead(frame + prices, demand.expiry, cheapest, np.empty(frames, np.int64))
    left_queued = np.where(demand.expiry > frames, frames + 1 - frame, np.inf)
    return np.minimum(np.minimum(cheapest + 1 - frame, left_queued), demand.penalty)


def most_queued(demand: Demand) -> Floats:
    """The bits that have arrived and not expired by the end of each frame."""
    arrived = np.vstack([np.zeros(demand.arrivals.shape[1]), demand.arrivals.cumsum(axis=0)])
    following = np.arange(1, len(arrived))
    oldest = np.column_stack(
        [np.searchsorted(ends, following, "right") for ends in demand.expiry.T]
    )
    return (arrived[1:] - np.take_along_axis(arrived, oldest, 0)).clip(0)


@kernel
def _least_ahead(values: Floats, ends: Ints, least: Floats, rising: Ints) -> None:
    """Set least[s] = min(values[s : ends[s]]) in each column. `ends` never falls."""
    for user in range(values.shape[1]):
        head = tail = unseen = 0  # rising[head:tail] are the frames that may yet be the least
        for start in range(len(values)):
            while unseen < ends[start, user] and unseen < len(values):
                while tail > head and values[rising[tail - 1], user] >= values[unseen, user]:
                    tail -= 1
                rising[tail] = unseen
                tail, unseen = tail + 1, unseen + 1
            while tail > head and rising[head] < start:
                head += 1
            least[start, user] = values[rising[head], user] if tail > head else np.inf
