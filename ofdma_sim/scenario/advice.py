"""What is valid in a scenario, but unlikely to be what was meant."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from .schema import Scenario, mobility_of, propagation_of, traffic_of

_MODELLED = r"channel\.(?!trace)|.*(position_m|center_m|radius_m|mobility\.)"


def idle_keys(scenario: Scenario, overrides: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each override that changes nothing, and so would make a sweep flat."""
    users = range(scenario.users.count)
    profiles = {propagation_of(scenario, link).profile[:3] for link in ("sr", "su", "ru")}
    traced, unscripted = (
        scenario.channel.trace is not None,
        not (scenario.events or scenario.scripts),
    )
    sizes = {"system.subcarriers": scenario.system.subcarriers, "users.count": len(users)}
    for key, item in overrides.items():
        if traced and (re.match(_MODELLED, key) or sizes.get(key, item) != item):
            reason = "channel.trace sets the channel and its size"
        elif key.endswith(".delay_spread_ns") and "TDL" not in profiles:
            reason = "only a TDL profile has a delay spread to set"
        elif key.endswith(".taps") and "uni" not in profiles:
            reason = "only the profile uniform has a number of taps to set"
        elif key == "system.noise_figure_db" and scenario.system.power_dbm is None:
            reason = "system.power_db is over the noise already"
        elif unscripted and re.match(r"traffic\.(?!model)", key):
            if any(traffic_of(scenario, user).model != "full-buffer" for user in users):
                continue
            reason = "every user has a full buffer"
        elif unscripted and re.match(r"mobility\.(?!model)", key):
            if any(mobility_of(scenario, user).model != "still" for user in users):
                continue
            reason = "no user moves"
        else:
            continue
        yield f"{key} has no effect: {reason}."


def doubts(scenario: Scenario) -> Iterator[str]:
    end_ms = scenario.blocks * scenario.system.block_ms
    if late := sum(event.at_ms >= end_ms for event in scenario.events):
        yield f"the run ends at {end_ms:g} ms, before {late} of its events."
    users, link = range(scenario.users.count), propagation_of(scenario, "su")
    mobility = scenario.relay.mobility, *(mobility_of(scenario, user) for user in users)
    still = link.doppler_hz is None and all(each.model == "still" for each in mobility)
    drawn_anew = scenario.users.redraw == "block" or (still and link.model is None)
    stale = scenario.csi.delay_ms or scenario.csi.period_ms > scenario.system.block_ms
    if stale and drawn_anew and scenario.channel.trace is None:
        yield (
            "each block is drawn anew, so late CSI says little about it. For a channel that "
            'changes gradually, set channel.doppler_hz and users.redraw = "never".'
        )
