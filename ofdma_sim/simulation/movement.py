"""Built-in movement. A model is an iterator over (x, y) in metres for each block, the start first.

These are classes and not generators, so that a run can be copied.
"""

import cmath
import math
from collections.abc import Iterator

from numpy.random import Generator

from ..channel.propagation import in_disc
from ..scenario.schema import Mobility

Point = tuple[float, float]

_MAX_LEGS_PER_BLOCK = 1000  # a loop over one point must still let time pass


class Line(Iterator[Point]):
    def __init__(self, rng: Generator, start_m: Point, block_s: float, settings: Mobility) -> None:
        heading = math.radians(settings.heading_deg or 0.0)
        self._start, self._step = (
            complex(*start_m),
            cmath.rect(settings.speed_mps * block_s, heading),
        )
        self._block = -1

    def __next__(self) -> Point:
        self._block += 1
        place = self._start + self._block * self._step
        return place.real, place.imag


class Waypoints(Iterator[Point]):
    """A leg is the travel to a waypoint, and the pause there."""

    def __init__(self, rng: Generator, start_m: Point, block_s: float, settings: Mobility) -> None:
        self._rng, self._block_s, self._settings = rng, block_s, settings
        self._start = self._origin = self._target = complex(*start_m)
        self._legs, self._elapsed_s, self._travel_s, self._leg_s = 0, 0.0, 0.0, 0.0

    def __next__(self) -> Point:
        while self._elapsed_s >= self._leg_s:
            self._elapsed_s -= self._leg_s
            self._start_leg()
        place = self._target
        if self._elapsed_s < self._travel_s:
            place = self._origin + (place - self._origin) * (self._elapsed_s / self._travel_s)
        self._elapsed_s += self._block_s
        return place.real, place.imag

    def _start_leg(self) -> None:
        speed_mps, pause_s = self._settings.speed_mps, self._settings.pause_ms / 1000
        if not speed_mps or (target := self._waypoint(self._legs)) is None:
            self._travel_s, self._leg_s = 0.0, math.inf
            return
        self._legs, self._origin, self._target = self._legs + 1, self._target, target
        self._travel_s = abs(target - self._origin) / speed_mps
        self._leg_s = max(self._travel_s + pause_s, self._block_s / _MAX_LEGS_PER_BLOCK)

    def _waypoint(self, leg: int) -> complex | None:
        points = self._settings.waypoints_m
        return (
            complex(*points[leg % len(points)])
            if self._settings.loop or leg < len(points)
            else None
        )


class RandomWaypoint(Waypoints):
    def _waypoint(self, leg: int) -> complex:
        center_m, radius_m = self._settings.center_m, self._settings.radius_m or 0.0
        center = complex(*center_m) if center_m else self._start
        return complex(in_disc(center, radius_m, self._rng.random(2)))


def still(rng: Generator, start_m: Point, block_s: float, settings: Mobility) -> Line:
    return Line(rng, start_m, 0.0, settings)


line, waypoints, random_waypoint = Line, Waypoints, RandomWaypoint
