"""What must hold for a key to have an effect. The schema names these beside each key."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..support.plugins import BUILT_IN


class Situation(NamedTuple):
    """The system at one time, as far as it decides which keys count."""

    settings: Any
    users: list[Any]
    """The `[user.N]` of those present. One stands for all that have none."""
    mobilities: list[Any]
    """Of those users, and of the relays in use."""
    links: dict[str, Any]
    """The propagation of each link in use."""
    relay_in_use: bool
    in_watts: bool
    perfect_csi: bool
    budget: float
    """In dB or dBm, like the limits. Each is infinite where there is none."""
    source_limit: float
    relay_limits: list[float]
    """Of the relays in use."""

    @property
    def within_limits(self) -> float:
        """The most that the limits allow in the source's two slots and the relays' one."""
        relay = sum(10 ** (limit / 10) for limit in self.relay_limits)
        return 10 * math.log10(2 * 10 ** (self.source_limit / 10) + relay)

    @property
    def power_key(self) -> str:
        return "power_dbm" if self.in_watts else "power_db"


class Need(NamedTuple):
    met: Callable[[Any, Situation], object]
    """Given the key's table as it applies to one user or link."""
    otherwise: str
    """The reason, in which `{now}` is the situation."""


def model_is(*names: str) -> Need:
    """The table's model is one of `names`, or the user's own, which may read any key."""
    built_in = (*BUILT_IN["traffic"], *BUILT_IN["mobility"])
    reason = f"the model is not {' or '.join(names)}" if names else "it is for a model of your own"
    return Need(lambda table, _: table.model in names or table.model not in built_in, reason)


def profile_is(start: str, reason: str) -> Need:
    return Need(lambda link, _: link.model or link.profile.startswith(start), reason)


def _speed_sets_doppler(now: Situation) -> bool:
    moving = any(mobility.model != "still" for mobility in now.mobilities)
    return moving and any(link.doppler_hz is None for link in now.links.values())


def _free_space_loss(now: Situation) -> bool:
    return now.in_watts and any(link.reference_loss_db is None for link in now.links.values())


IN_WATTS = Need(lambda _, now: now.in_watts, "a power in dB is over the noise already")
BUDGET_BINDS = Need(
    lambda _, now: now.budget < now.within_limits,
    "the limits under [source] and [relay] allow only {now.within_limits:.4g} in all",
)
LIMIT_BINDS = Need(
    lambda node, now: (node.power_dbm if now.in_watts else node.power_db) < now.budget,
    'the shared budget system.{now.power_key} = {now.budget:g} binds first. Set that to "none"',
)
TRACED = Need(lambda _, now: now.settings.channel.trace is not None, "channel.trace is not set")
MODELLED = Need(
    lambda _, now: now.settings.channel.trace is None or now.settings.neighbours.rings,
    "channel.trace sets the channel and its size",
)
RELAY_IN_USE = Need(
    lambda _, now: now.relay_in_use, "relay.enabled or system.protocol rules out the relay"
)
URBAN = Need(
    lambda _, now: any(link.path_loss != "exponent" for link in now.links.values()),
    "channel.path_loss is not a formula of TR 38.901",
)
EXPONENT = Need(lambda link, _: link.path_loss == "exponent", "channel.path_loss sets the loss")
NEIGHBOURS = Need(lambda table, _: table.rings, "neighbours.rings is 0")
NEIGHBOURS_VARY = Need(
    lambda table, _: 0 < table.load < 1 or table.fading, "the interference is steady"
)
CARRIER_COUNTS = Need(
    lambda _, now: _speed_sets_doppler(now) or _free_space_loss(now) or URBAN.met(None, now),
    "neither a link's Doppler nor its path loss follows from the carrier",
)
MOVING = Need(lambda mobility, _: mobility.model != "still", 'the model is "still"')
QUEUED = Need(lambda traffic, _: traffic.model != "full-buffer", 'the model is "full-buffer"')
NO_INTERVAL = Need(
    lambda traffic, _: traffic.model != "periodic" or traffic.interval_ms is None,
    "traffic.interval_ms and traffic.packet_bytes set the load",
)
NO_FILE = Need(lambda traffic, _: traffic.model != "file", "traffic.file sets the load")
FILE_REPLAYED = Need(lambda traffic, _: traffic.model == "file", 'the model is not "file"')
DROPPING = Need(
    lambda traffic, now: (
        traffic.buffer_bytes
        or traffic.deadline_ms
        or not all(user.active for user in now.settings.user.values())
    ),
    "nothing is dropped without traffic.buffer_bytes or traffic.deadline_ms",
)
PLACES_DRAWN = Need(
    lambda _, now: (
        any(user.position_m is None for user in now.users)
        or any(mobility.model == "random-waypoint" for mobility in now.mobilities)
    ),
    "every user has a position_m",
)
WEIGHTS_DRAWN = Need(
    lambda _, now: any(user.weight is None for user in now.users), "every user has a weight"
)
ANYTHING_DRAWN = Need(
    lambda _, now: any(None in (user.position_m, user.weight) for user in now.users),
    "every user has a position_m and a weight",
)
OWN_FADING = Need(lambda link, _: link.model, "it is for a model of your own")
LOSS_AT_REFERENCE = Need(
    lambda link, now: link.reference_loss_db is not None or not now.in_watts,
    "with a power in dBm and no reference_loss_db, the loss is counted from one metre",
)
SHADOWED = Need(
    lambda _, now: any(link.shadowing_db for link in now.links.values()),
    "channel.shadowing_db is 0",
)
IMPERFECT_CSI = Need(
    lambda _, now: not now.perfect_csi, "the channel is known exactly in every block"
)
SOMETHING_TO_STEER = Need(
    lambda link, now: link.backoff_db or link.coding == "ldpc" or not now.perfect_csi,
    "the channel is known exactly, so no codeword fails",
)
LDPC = Need(lambda _, now: now.settings.link.coding == "ldpc", 'link.coding is not "ldpc"')
IDEAL_LINK = Need(lambda link, _: link.coding != "ldpc", "with LDPC, link.mcs_table sets the rates")
OUTER_LOOP = Need(lambda link, _: link.target_error_rate, "link.target_error_rate is not set")
SOMETHING_TO_PREDICT = Need(
    lambda _, now: now.settings.control.latency_ms or not now.perfect_csi, IMPERFECT_CSI.otherwise
)
OWN_PREDICTOR = Need(lambda csi, _: csi.predictor not in ("none", "wiener"), OWN_FADING.otherwise)
