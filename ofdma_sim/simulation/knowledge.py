"""What the source knows of the channel: the reports, and what it makes of them."""

from typing import NamedTuple

import numpy as np

from ..link.prediction import Predictor, shrunk_report
from ..link.reception import power_of
from ..model.allocation import Allocation
from ..model.checks import LARGEST
from ..model.gains import Gains, layout_of, links_of, wrap_gains
from ..model.in_use import links_in_use
from ..scenario.schema import Scenario, block_ticks, has_perfect_csi, rows_in
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError
from ..support.jit import kernel
from ..support.plugins import blamed, find
from .streams import Purpose, stream


class Report(NamedTuple):
    """A channel as it was measured at a tick."""

    channel: Complexes
    gains: Gains
    measured: int


class Belief(NamedTuple):
    """The channel expected in one block, the variance of its error, and its expected gains."""

    channel: Complexes
    variance: Floats
    gains: Gains
    predicted: bool = False
    """If not, it is the last report, taken for the truth."""

    def in_use(self, allocation: Allocation) -> "Belief":
        """Of one relay, which on each pair is that pair's."""
        if (rows := layout_of(self.gains)).relays == 1:
            return self
        tables: tuple[np.ndarray, ...] = self.channel, self.variance, links_of(self.gains)
        channel, variance, gains = (links_in_use(table, rows, allocation) for table in tables)
        return Belief(channel, variance, wrap_gains(gains), self.predicted)


class Knowledge:
    def __init__(self, scenario: Scenario) -> None:
        csi, self._block_ticks = scenario.csi, block_ticks(scenario.system)
        self._rows = rows_in(scenario)
        nothing = np.zeros(self._rows.shape)
        self._no_error = sealed(nothing)
        self.report = Report(
            sealed(nothing.astype(complex)), wrap_gains(self._no_error, self._rows), 0
        )
        self._as_reported = Belief(self.report.channel, self._no_error, self.report.gains)
        self.perfect = has_perfect_csi(scenario)
        self.for_goodput = scenario.link.adaptation == "goodput" and not self.perfect
        self._predictor = shrunk_report if csi.predictor == "none" else csi.predictor
        self._learns = not self.perfect or scenario.control.latency_ms > 0
        self.predicts = self._learns and (
            csi.predictor != "none" or scenario.link.adaptation == "goodput"
        )
        """If not, the last report is taken for the truth, and only its error is estimated."""
        self._unread: list[tuple[int, Complexes]] = []
        self._beliefs: dict[int, Belief] = {}  # by block, from the reports so far
        self._heard = False
        self._built_in: Predictor | None = None
        if self._learns:
            rng, block_s = stream(scenario.seed, Purpose.PREDICTOR), scenario.system.block_ms / 1000
            with blamed("Predictor", self._predictor):
                self._predict = find("predictors", self._predictor)(rng, block_s, csi)
            self._built_in = self._predict if isinstance(self._predict, Predictor) else None

    def hear_pilots(self, gains: Gains) -> None:
        """At the start of each block, with its true gains."""
        if self._built_in:
            self._built_in.hear_pilots(links_of(gains))

    def receive(self, report: Report) -> None:
        self.report = report
        self._as_reported = Belief(report.channel, self._no_error, report.gains)
        if self._learns:
            self._unread.append((report.measured // self._block_ticks, report.channel))
            self._beliefs, self._heard = {}, True

    def for_sending(self, block: int) -> Belief:
        """For the block under way, in which a perfect report needs no prediction."""
        if self.predicts and not self.perfect:
            return self.belief(block)
        return self._as_reported

    def belief(self, block: int) -> Belief:
        if not self._heard:
            return self._as_reported
        if block not in self._beliefs:
            try:
                self._beliefs = {block: self._new_belief(block)}
            except (Exception, SystemExit):
                with blamed("Predictor", self._predictor):  # not around the call, as it is slow
                    raise
        return self._beliefs[block]

    def _new_belief(self, block: int) -> Belief:
        reports, self._unread, report = self._unread, [], self.report
        channel, error = self._predict(reports, block)
        channel, shape = np.asarray(channel, complex), report.channel.shape
        if channel.shape != shape:
            raise InputError(f"it must return a channel of shape {shape}, not {channel.shape}.")
        channel, variance, gains = sealed(channel), np.empty(shape), np.empty(shape)
        variance[:] = error
        # A capture's gains may outlast its phases. A back-off then does best on the plain report.
        if not self.predicts or (
            not self.for_goodput and self._built_in and self._built_in.is_blind
        ):
            _add_distance(channel, report.channel, variance)
            return Belief(report.channel, sealed(variance), report.gains)
        if not _expected_gains(channel, variance, gains):
            raise InputError(
                "it must return a finite channel, and a finite variance of at least 0."
            )
        return Belief(channel, sealed(variance), wrap_gains(sealed(gains), self._rows), True)


@kernel
def _expected_gains(channel: Complexes, variance: Floats, gains: Floats) -> bool:
    """Set E|h|² = |channel|² + variance. Are all in range?"""
    in_range = True
    for link in range(gains.shape[0]):
        for k in range(gains.shape[1]):
            gains[link, k] = power_of(channel[link, k]) + variance[link, k]
            in_range &= (variance[link, k] >= 0) & (gains[link, k] <= LARGEST)
    return in_range


@kernel
def _add_distance(mean: Complexes, report: Complexes, variance: Floats) -> None:
    """From the variance about the channel's mean to that about the report."""
    for link in range(variance.shape[0]):
        for k in range(variance.shape[1]):
            variance[link, k] += power_of(mean[link, k] - report[link, k])
