"""What the controller is told of the cell."""

from typing import Any

import numpy as np

from ..control.observation import Observation, new_observation
from ..link.planning import planning_table
from ..link.reception import CODEWORDS, FAILED
from ..model.rates import rate_table
from ..scenario.schema import (
    TICKS_PER_MS,
    Settings,
    block_bits,
    block_ticks,
    guarantee_of,
    planned_error_rate,
    ticks,
    traffic_of,
)
from ..support.arrays import sealed
from .cell import Cell
from .guarantees import GuaranteePrices
from .harq import HarqSender
from .streams import Purpose, stream


class Observer:
    """Makes observations. They hold copies and sealed arrays, and so give no way back."""

    def __init__(self, cell: Cell) -> None:
        self._cell, scenario, system = cell, cell.scenario, cell.scenario.system
        self._rng = stream(scenario.seed, Purpose.CONTROLLER)
        self._block_ticks = block_ticks(system)
        # A decision waits for a frame to start.
        frames_late = -(-ticks(scenario.control.latency_ms) // ticks(system.frame_ms))
        self._blocks_ahead = frames_late // system.frames_per_block
        self._rates, link = scenario.link.rates, scenario.link
        if link.coding == "ldpc":
            target = planned_error_rate(link)
            self._rates = planning_table(link.mcs_table, link.overhead, link.loss_db, target)
        # Steps chosen by a back-off alone must be planned on the very gains that choose them.
        self._on_steps = self._rates != "shannon" and not cell.knowledge.for_goodput
        self._zeros = sealed(np.zeros(scenario.users.count))
        self._prices = GuaranteePrices(scenario.users.count, block_bits(system))
        self._settings: Settings | None = None

    def observe(self) -> Observation:
        cell, true, users = self._cell, self._cell.world.true, self._cell.users
        last, harq = cell.ended, cell.source.harq
        now, report = true.block * self._block_ticks, cell.knowledge.report
        belief = cell.knowledge.belief(true.block + self._blocks_ahead)
        if self._settings is not true.settings:
            self._settings, self._standing = true.settings, self._standing_fields()
            self._prices.promise(self._standing["guaranteed_rate"])
        backlog = users.backlog.copy()
        return new_observation(
            {
                **self._standing,
                "block": true.block,
                "time_ms": now / TICKS_PER_MS,
                "gains": belief.gains,
                "channel": belief.channel,
                "error_variance": belief.variance,
                "discounts_error": belief.predicted and not self._on_steps,
                "report": report.channel,
                "csi_age_ms": (now - report.measured) / TICKS_PER_MS,
                "weights": true.weights,
                "queue_bits": backlog,
                "waited_ms": users.waited_ms.copy(),
                "average_rate": users.average_rate.copy(),
                "guarantee_prices": self._prices.after(last, users.backlog),
                "backoff_db": cell.source.backoff.db.copy(),
                "codewords": last.codewords if last else self._zeros,
                "failed_codewords": last.failed_codewords if last else self._zeros,
                "sendable_bits": backlog,
                **(_under_harq(harq) if harq else {}),
            }
        )

    def _standing_fields(self) -> dict[str, Any]:
        """Those that change only with the settings."""
        true = self._cell.world.true
        settings, system, users = true.settings, true.settings.system, range(true.gains.users)
        deadlines = [traffic_of(settings, user).deadline_ms or np.inf for user in users]
        promised = np.array([guarantee_of(settings, user) for user in users], float)
        return {
            "_constraints": true.constraints._replace(table=rate_table(self._rates)),
            "power": true.power,
            "source_limit": _if_finite(true.constraints.source_limit),
            "relay_limit": _if_finite(true.constraints.relay_limit),
            "protocol": system.protocol,
            "rates": self._rates,
            "link": settings.link,
            "adaptation": "goodput" if self._cell.knowledge.for_goodput else "backoff",
            "active": true.active,
            "deadline_ms": sealed(np.array(deadlines, float)),
            "guaranteed_rate": sealed(promised * 1000 * system.block_ms / block_bits(system)),
            "block_bits": block_bits(system),
            "retransmission_bits": self._zeros,
            "frame_ms": system.frame_ms,
            "frames_per_block": system.frames_per_block,
            "scheduler": settings.scheduler,
            "rng": self._rng,
            "tolerance": settings.control.tolerance,
        }


def _under_harq(harq: HarqSender) -> dict[str, Any]:
    heard = harq.take_heard()
    return {
        "codewords": heard[CODEWORDS],
        "failed_codewords": heard[FAILED],
        "retransmission_bits": harq.retransmission_bits(),
        "sendable_bits": harq.sendable_bits(),
    }


def _if_finite(limit: float | tuple[float, ...]) -> float | tuple[float, ...] | None:
    return None if limit == np.inf else limit
