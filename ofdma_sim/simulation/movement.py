"""Built-in movement. A model yields (x, y) in metres for each block, the start first."""

import cmath
import math
from collections.abc import Iterable, Iterator
from itertools import count, cycle, repeat

from numpy.random import Generator

from ..channel.propagation import in_disc
from ..scenario.schema import Mobility

Point = tuple[float, float]

_MAX_LEGS_PER_BLOCK = 1000  # a loop over one point must still let time pass


def still(rng: Generator, start_m: Point, block_s: float, settings: Mobility) -> Iterator[Point]:
    return repeat(start_m)


def line(rng: Generator, start_m: Point, block_s: float, settings: Mobility) -> Iterator[Point]:
    step = cmath.rect(settings.speed_mps * block_s, math.radians(settings.heading_deg or 0.0))
    return ((start_m[0] + block * step.real, start_m[1] + block * step.imag) for block in count())


def waypoints(
    rng: Generator, start_m: Point, block_s: float, settings: Mobility
) -> Iterator[Point]:
    targets = [complex(*point) for point in settings.waypoints_m]
    return _visit(cycle(targets) if settings.loop else targets, start_m, block_s, settings)


def random_waypoint(
    rng: Generator, start_m: Point, block_s: float, settings: Mobility
) -> Iterator[Point]:
    center, radius_m = complex(*settings.center_m or start_m), settings.radius_m or 0.0
    targets = (complex(in_disc(center, radius_m, rng.random(2))) for _ in count())
    return _visit(targets, start_m, block_s, settings)


def _visit(
    targets: Iterable[complex], start_m: Point, block_s: float, settings: Mobility
) -> Iterator[Point]:
    here, elapsed_s = complex(*start_m), 0.0
    for target in targets if settings.speed_mps else ():
        travel_s = abs(target - here) / settings.speed_mps
        leg_s = max(travel_s + settings.pause_ms / 1000, block_s / _MAX_LEGS_PER_BLOCK)
        while elapsed_s < leg_s:
            place = (
                here + (target - here) * (elapsed_s / travel_s) if elapsed_s < travel_s else target
            )
            yield place.real, place.imag
            elapsed_s += block_s
        here, elapsed_s = target, elapsed_s - leg_s
    yield from repeat((here.real, here.imag))
