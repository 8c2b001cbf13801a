"""What an allocation must keep to, as one value, and the checks of the arguments that make it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats
from ..support.errors import InputError
from .checks import checked_limit, checked_max_rates, checked_power, checked_relay_limit
from .protocols import RELAYS, WIDEST, ProtocolName, traits_of
from .rates import Rates, RateTable, rate_table


class Constraints(NamedTuple):
    """Made by `checked_constraints`, and good for any number of blocks. An unset limit is inf."""

    protocol: ProtocolName = WIDEST
    power: float = math.inf
    """The budget that all transmitters share."""
    source_limit: float = math.inf
    relay_limit: float | tuple[float, ...] = math.inf
    """That of every relay alike, or one for each of several."""
    table: RateTable | None = None
    max_rates: Floats | None = None
    margins: Floats | None = None
    """A positive factor on the SNR of each user's codewords."""
    relays: int = 1

    @property
    def limits(self) -> tuple[float, ...]:
        """For each transmitter: the source in slot 1, the source in slot 2, and each relay."""
        source, relay = self.source_limit, self.relay_limit
        return (source, source) + (relay if isinstance(relay, tuple) else (relay,) * self.relays)

    def for_users(
        self, users: int, max_rates: ArrayLike | None = None, margins: Floats | None = None
    ) -> "Constraints":
        """The same, with these caps, which are checked, and these margins."""
        return self._replace(
            max_rates=None if max_rates is None else checked_max_rates(max_rates, users),
            margins=None if margins is None else np.array(margins, np.float64),
        )

    def is_plain(self) -> bool:
        """Whether this is the paper's problem, in which nothing but the budget can bind."""
        return (
            self.table is None
            and self.power <= min(self.limits)
            and (self.max_rates is None or min(self.max_rates.tolist()) == math.inf)
            and (self.margins is None or self.margins.min() == self.margins.max())
        )


def checked_constraints(
    protocol: ProtocolName,
    power: float | None,
    source_limit: float | None = None,
    relay_limit: ArrayLike | None = None,
    rates: Rates | None = None,
    relays: int = 1,
) -> Constraints:
    """From the arguments of `solve`. A budget that the limits cannot exceed is left out."""
    relaying = traits_of(protocol) & RELAYS
    source = checked_limit(source_limit, "source_limit")
    relay = checked_relay_limit(relay_limit, relays)
    each = relay if isinstance(relay, tuple) else (relay,) * relays
    if source < math.inf and math.inf in each and not relaying:
        relay, each = 0.0, ()
    if (by_limits := sum((source, source, *each))) < math.inf:  # rounds as `sum(limits)` does
        budget = checked_limit(power, "power")
        budget = budget if budget < by_limits else math.inf
    elif power is None:
        unlimited = "source_limit" if source == math.inf else "relay_limit"
        if source < math.inf and isinstance(relay, tuple):
            unlimited += f"[{relay.index(math.inf)}]"
        raise InputError(
            f"The problem is unbounded: power is None, and so is {unlimited}. "
            "Give power, or both source_limit and relay_limit."
        )
    else:
        budget = checked_power(power)
    return Constraints(protocol, budget, source, relay, rate_table(rates), relays=relays)
