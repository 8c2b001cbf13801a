"""What an allocation must keep to, beyond its protocol, and the checks of those arguments."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..model.checks import checked_limit, checked_max_rates, checked_power
from ..model.protocols import RELAYS
from ..model.rates import Rates, RateTable, rate_table
from ..support.arrays import Floats
from ..support.errors import InputError


class Constraints(NamedTuple):
    """A limit that is not set is inf."""

    power: float
    source_limit: float = math.inf
    relay_limit: float = math.inf
    table: RateTable | None = None
    max_rates: Floats | None = None
    margins: Floats | None = None
    """A factor on the SNR of each user's codewords."""

    def beyond_budget(self) -> list[str]:
        """The names of the arguments that make this more than the paper's problem."""
        given = {
            "source_limit": self.source_limit < math.inf,
            "relay_limit": self.relay_limit < math.inf,
            "rates": self.table is not None,
            "max_rates": self.max_rates is not None,
        }
        return [name for name in given if given[name]]

    def is_plain(self) -> bool:
        """Whether one water level is all that it takes: nothing but the budget can bind."""
        return (
            self.table is None
            and self.power <= min(self.source_limit, self.relay_limit)
            and (self.max_rates is None or min(self.max_rates.tolist()) == math.inf)
            and (self.margins is None or self.margins.min() == self.margins.max())
        )


def checked_constraints(
    users: int,
    traits: int,
    power: float | None,
    source_limit: float | None,
    relay_limit: float | None,
    rates: Rates | None,
    max_rates: ArrayLike | None = None,
    margins: Floats | None = None,
) -> Constraints:
    source, relay = (
        checked_limit(source_limit, "source_limit"),
        checked_limit(relay_limit, "relay_limit"),
    )
    unlimited = "source_limit" if source == math.inf else "relay_limit" * (relay == math.inf)
    if unlimited == "relay_limit" and not traits & RELAYS:
        relay, unlimited = 0.0, ""
    if not unlimited:
        budget = checked_limit(power, "power")
    elif power is None:
        raise InputError(
            f"The problem is unbounded: power is None, and so is {unlimited}. "
            "Give power, or both source_limit and relay_limit."
        )
    else:
        budget = checked_power(power)
    caps = None if max_rates is None else checked_max_rates(max_rates, users)
    margins = None if margins is None else np.array(margins, np.float64)
    return Constraints(budget, source, relay, rate_table(rates), caps, margins)
