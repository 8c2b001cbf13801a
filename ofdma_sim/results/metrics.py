"""The figures of a run, each declared once. Summaries, studies, tables and plots draw on this."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ..scenario.schema import Scenario, drop_penalty_ms, in_watts, traffic_of
from ..simulation.records import ENERGY_UNIT, WSR_UNIT, Columns
from .totals import Sums, Totals, ratio

Rows = Sequence[Mapping[str, Any]]
"""The figures of several runs, users or rows of a study, by name."""


class Metric(NamedTuple):
    label: str
    unit: str
    meaning: str
    compute: Callable[[Sums], float | None] | None = None
    """None for a figure that does not come from the tables. It gives None where undefined."""
    short: str = ""
    """Its heading in tables with a column for each figure, which leave out those without one."""
    least: Callable[[Scenario], float] = lambda scenario: 0
    most: float = math.inf
    """With `least`, the values that it can take. Intervals are cut there."""
    of: Literal["cell", "user", "both"] = "cell"
    in_studies: bool = True
    """Whether a study takes the mean of the cell's value over its seeds."""
    plotted: bool = True
    """Whether a study's figure and report have a panel for it."""
    tells: Callable[[Rows, Scenario], bool] = lambda rows, scenario: True
    """Whether it is worth showing. It is stored in any case."""
    misleads: str = ""
    """The warning for a plot of it where it is not."""
    bound: str = ""
    """The figure that its plots draw beside it, if that was computed."""

    @property
    def by_user(self) -> bool:
        return self.of != "cell"


_ALL_ALIKE = (
    'says nothing about fairness with users.redraw = "block": over a run, all users then fare '
    'alike under any controller. Set users.redraw = "never".'
)


def _has_delay_cost(rows: Rows) -> bool:
    return all(row.get("delay_cost_ms") is not None for row in rows if row.get("seeds") != 0)


def _without_traffic(rows: Rows, scenario: Scenario) -> bool:
    """With traffic, there are often too few bits to reach the bound on the rate."""
    return not _has_delay_cost(rows)


def _with_queues(rows: Rows, scenario: Scenario) -> bool:
    names = "mean_delay_ms", "delay_cost_ms", "drop_share", "queued_bits"
    return any(row.get(name) for row in rows for name in names)


def _with_lasting_users(rows: Rows, scenario: Scenario) -> bool:
    return any(row.get("users.redraw", scenario.users.redraw) != "block" for row in rows)


def _has_fairness_bound(rows: Rows) -> bool:
    return any(row.get(name) is not None for row in rows for name in _OF_FAIRNESS)


def _is_about_fairness(rows: Rows) -> bool:
    fair = any(row.get("controller") == "proportional-fair" for row in rows)
    return _has_fairness_bound(rows) or (fair and not _has_delay_cost(rows))


def _with_a_switched_relay(rows: Rows, scenario: Scenario) -> bool:
    at_times_off = any(row.get("relay_on_share") not in (None, 1) for row in rows)
    return at_times_off and bool(scenario.events or scenario.scripts)


def _with_absent_users(rows: Rows, scenario: Scenario) -> bool:
    return any(row.get("present_share") not in (None, 1) for row in rows)


def _a_frame(scenario: Scenario) -> float:
    return scenario.system.frame_ms


def _least_cost_ms(scenario: Scenario) -> float:
    """A bit costs at least a frame, unless dropping it is cheaper, as a change may make it."""
    if scenario.events or scenario.scripts:
        return 0
    traffic = (traffic_of(scenario, user) for user in range(scenario.users.count))
    return min(scenario.system.frame_ms, *map(drop_penalty_ms, traffic))


def _share_of_subcarriers(column: str) -> Callable[[Sums], float | None]:
    return lambda s: ratio(s[column], s.blocks * s.system.subcarriers)


def _mean_delay(of: str, label: str, short: str) -> Metric:
    def compute(sums: Sums) -> float | None:
        delay_ms, counts = sums.delays(of)
        return ratio((delay_ms * counts).sum(), counts.sum())

    meaning = f"The mean over the delivered {of} only, so starving a user can lower it."
    return Metric(label, "ms", meaning, compute, short, _a_frame, of="both")


def _delay_percentile(
    percent: int, of: str, label: str, short: str = "", plotted: bool = False
) -> Metric:
    def compute(sums: Sums) -> float | None:
        delay_ms, counts = sums.delays(of)
        if not counts.size:
            return None
        return float(np.percentile(delay_ms, percent, weights=counts, method="inverted_cdf"))

    meaning = f"The delay that {percent}% of the delivered {of} did not exceed."
    return Metric(label, "ms", meaning, compute, short, _a_frame, of="both", plotted=plotted)


def _of_transport_blocks(
    label: str, short: str, meaning: str, compute: Callable[[Sums], float | None], most: float = 1
) -> Metric:
    def on_ldpc(sums: Sums) -> float | None:
        return compute(sums) if sums.scenario.link.coding == "ldpc" else None

    return Metric(label, "", f"On the LDPC link: {meaning}", on_ldpc, short, most=most, of="both")


def _drop_share(sums: Sums) -> float | None:
    # The two sums round apart, and so may differ in their last digit if all was dropped.
    return ratio(min(sums["offered_dropped_bits"], sums["arrived_bits"]), sums["arrived_bits"])


def _cell_edge_mbps(sums: Sums) -> float | None:
    return sums.mbps(np.percentile(sums.user_bits, 5), 1) if sums.user_bits.size else None


def _geometric_mean_mbps(sums: Sums) -> float | None:
    weights = sums.each("weight")[sums.each("active") > 0]
    if not weights.any():
        return None
    bits, weights = sums.user_bits[weights > 0], weights[weights > 0]
    return sums.mbps(np.exp(np.average(np.log(bits), weights=weights)), 1) if bits.all() else 0.0


def _shortfall_mbps(sums: Sums) -> float | None:
    promised, while_full = sums.each("guaranteed_bits"), sums.each("guaranteed_full_bits")
    if not promised.any():
        return None
    due = while_full + np.minimum(promised - while_full, sums.each("offered_bits"))
    missing = np.maximum(due - sums.each("delivered_bits"), 0)
    return sums.mbps((missing / np.maximum(sums.each("active"), 1)).sum(), 1)


def _for_maps(
    label: str, unit: str, meaning: str, compute: Callable[[Sums], float | None]
) -> Metric:
    return Metric(label, unit, meaning, compute, of="user", in_studies=False)


def _total(column: str, unit: str, of: Literal["cell", "both"] = "cell") -> Metric:
    label, meaning = column.replace("_", " ").capitalize(), "The sum of that column."
    return Metric(
        label, unit, meaning, lambda s: s[column], of=of, in_studies=False, tells=lambda *_: False
    )


METRICS = {
    "mean_wsr": Metric(
        "Mean WSR", WSR_UNIT, "The mean of `wsr`.", lambda s: ratio(s["wsr"], s.blocks), "WSR"
    ),
    "mean_wsr_bound": Metric(
        "Mean bound",
        WSR_UNIT,
        "The mean of `wsr_bound`.",
        lambda s: ratio(s["wsr_bound"], s.blocks),
        plotted=False,
        tells=_without_traffic,
    ),
    "share_of_bound": Metric(
        "Share of the bound",
        "",
        "The mean WSR over the mean bound.",
        lambda s: ratio(s["wsr"], s["wsr_bound"]),
        "of bound",
        most=1,
        tells=_without_traffic,
    ),
    "relay_pair_share": Metric(
        "Share of subcarriers relayed",
        "",
        "The mean of `relay_pairs` over K. It counts idle pairs too.",
        _share_of_subcarriers("relay_pairs"),
        most=1,
    ),
    "carrying_pair_share": Metric(
        "Share relayed and carrying bits",
        "",
        "The mean of `carrying_pairs` over K.",
        _share_of_subcarriers("carrying_pairs"),
        most=1,
    ),
    "relay_on_share": Metric(
        "Share of time with the relay on",
        "",
        "The share of blocks in which a relay was enabled.",
        lambda s: ratio(s["relay_enabled"], s.blocks),
        "relay on",
        most=1,
        tells=_with_a_switched_relay,
    ),
    "throughput_mbps": Metric(
        "Throughput",
        "Mbit/s",
        "The delivered bits over the whole time, also that for which a user was absent.",
        lambda s: s.mbps(s["delivered_bits"], s.blocks),
        "Mbit/s",
        of="both",
    ),
    "throughput_present_mbps": Metric(
        "Throughput while present",
        "Mbit/s",
        "The user's delivered bits over the time for which it was present.",
        lambda s: s.mbps(s["delivered_bits"], s["active"]),
        "Mbit/s while present",
        of="user",
        in_studies=False,
        tells=_with_absent_users,
    ),
    "present_share": Metric(
        "Share of time present",
        "",
        "The share of blocks in which the user was present.",
        lambda s: ratio(s["active"], s.blocks),
        "time present",
        most=1,
        of="user",
        in_studies=False,
        tells=_with_absent_users,
    ),
    "p5_user_mbps": Metric(
        "Cell-edge throughput",
        "Mbit/s",
        "The 5th percentile, interpolated, of the users' `throughput_present_mbps`.",
        _cell_edge_mbps,
        "edge, Mbit/s",
        tells=_with_lasting_users,
        misleads=_ALL_ALIKE,
    ),
    "geometric_mean_mbps": Metric(
        "Geometric mean throughput",
        "Mbit/s",
        "That of the users' `throughput_present_mbps`, by their weights. 0 if one is starved.",
        _geometric_mean_mbps,
        "geometric mean, Mbit/s",
        tells=lambda rows, scenario: (
            _is_about_fairness(rows) or _with_lasting_users(rows, scenario)
        ),
        bound="fairness_bound_mbps",
    ),
    "fairness_bound_mbps": Metric(
        "Fairness bound",
        "Mbit/s",
        "Only with `--hindsight`: what no geometric mean could pass while the guarantees are met.",
        short="fairness bound, Mbit/s",
        plotted=False,
    ),
    "share_of_fairness_bound": Metric(
        "Share of the fairness bound",
        "",
        "Only with `--hindsight`: the geometric mean over that bound.",
        short="of fairness bound",
        most=1,
    ),
    "guarantee_cost": Metric(
        "Share of the cell that the guarantees need",
        "",
        "Only with `--hindsight`. Above 1, it proves that no controller can meet them all.",
        short="guarantees need",
        plotted=False,
    ),
    "guaranteed_mbps": Metric(
        "Guaranteed rate",
        "Mbit/s",
        "The user's mean guarantee while present, if it has one.",
        lambda s: s.mbps(s["guaranteed_bits"], s["active"]) or None,
        "guaranteed, Mbit/s",
        of="user",
        in_studies=False,
    ),
    "shortfall_mbps": Metric(
        "Shortfall from the guarantees",
        "Mbit/s",
        "What a user lacked of its guarantee while present. The cell's is the sum.",
        _shortfall_mbps,
        "shortfall, Mbit/s",
        of="both",
    ),
    "delay_cost_ms": Metric(
        "Delay cost",
        "ms",
        "The mean cost of the `offered_bits`, whether delivered, dropped or still queued.",
        lambda s: ratio(s["delay_cost_bit_ms"], s["offered_bits"]),
        "delay cost, ms",
        least=_least_cost_ms,
        of="both",
        bound="delay_bound_ms",
    ),
    "delay_bound_ms": Metric(
        "Bound on the delay cost",
        "ms",
        "Only with `--hindsight`: the delay cost that no controller could go below.",
        short="bound, ms",
        least=_least_cost_ms,
        plotted=False,
    ),
    "delay_excess_ms": Metric(
        "Delay cost over its bound",
        "ms",
        "Only with `--hindsight`: the delay cost less that bound.",
        short="excess, ms",
    ),
    "mean_delay_ms": _mean_delay("bits", "Mean delay", "delay, ms"),
    "p50_delay_ms": _delay_percentile(50, "bits", "Median delay"),
    "p95_delay_ms": _delay_percentile(95, "bits", "95th-percentile delay"),
    "p99_delay_ms": _delay_percentile(99, "bits", "99th-percentile delay", "99%, ms"),
    "drop_share": Metric(
        "Share of bits dropped",
        "",
        "Of the bits that arrived after the warm-up, the share that was dropped.",
        _drop_share,
        "dropped",
        most=1,
        of="both",
        tells=_with_queues,
    ),
    "mean_packet_delay_ms": _mean_delay("packets", "Mean packet delay", "packet delay, ms"),
    "p50_packet_delay_ms": _delay_percentile(50, "packets", "Median packet delay"),
    "p95_packet_delay_ms": _delay_percentile(95, "packets", "95th-percentile packet delay"),
    "p99_packet_delay_ms": _delay_percentile(
        99, "packets", "99th-percentile packet delay", "packet 99%, ms", plotted=True
    ),
    "packet_loss_share": Metric(
        "Share of packets lost",
        "",
        "The `lost_packets` over the `offered_packets`. Those still queued are not lost.",
        lambda s: ratio(s["lost_packets"], s["offered_packets"]),
        "packets lost",
        most=1,
        of="both",
    ),
    "queued_bits": Metric(
        "Left in the queues",
        "bit",
        "What is still queued at the end.",
        lambda s: s.queued_bits,
        "queued, bit",
        plotted=False,
        of="both",
        tells=_with_queues,
    ),
    "outage": Metric(
        "Outage",
        "share of codewords",
        "The failed codewords over the sent ones.",
        lambda s: ratio(s["failed_codewords"], s["codewords"]),
        "outage",
        most=1,
        of="both",
    ),
    "block_error_rate": _of_transport_blocks(
        "Block error rate",
        "block errors",
        "the share of transport blocks whose first transmission failed.",
        lambda s: ratio(s["first_errors"], s["transport_blocks"]),
    ),
    "residual_error_rate": _of_transport_blocks(
        "Residual error rate",
        "residual errors",
        "of the transport blocks that were decoded or failed their last transmission, the latter.",
        lambda s: ratio(
            s["residual_errors"], s["residual_errors"] + s["codewords"] - s["failed_codewords"]
        ),
    ),
    "retransmission_share": _of_transport_blocks(
        "Share of retransmissions",
        "sent again",
        "the share of transmissions that were not a transport block's first.",
        lambda s: ratio(s["codewords"] - s["transport_blocks"], s["codewords"]),
    ),
    "mean_mcs": _of_transport_blocks(
        "Mean MCS",
        "MCS",
        "the mean over the transport blocks of their index in the MCS table.",
        lambda s: ratio(s["mcs_sum"], s["transport_blocks"]),
        most=math.inf,
    ),
    "jain_fairness": Metric(
        "Jain fairness",
        "",
        "Jain's index of the users' `throughput_present_mbps`: 1 if all are equal.",
        lambda s: ratio(s.user_bits.sum() ** 2, s.user_bits.size * (s.user_bits**2).sum()),
        "fairness",
        least=lambda scenario: 1 / scenario.users.count,
        most=1,
        tells=_with_lasting_users,
        misleads=_ALL_ALIKE,
    ),
    "energy_per_bit": Metric(
        "Energy per bit",
        ENERGY_UNIT,
        "The energy of the source and the relays over the delivered bits.",
        lambda s: ratio(s["source_energy"] + s["relay_energy"], s["delivered_bits"]),
        plotted=False,
    ),
    "decision_us": Metric(
        "Decision time",
        "µs",
        "The controller's median time. It is in comparisons and `Result.decision_us` only.",
        short="decision, µs",
    ),
    "x_m": _for_maps("x", "m", "The user's x when it was last present.", lambda s: s.place_m(0)),
    "y_m": _for_maps("y", "m", "Likewise its y.", lambda s: s.place_m(1)),
    "distance_m": _for_maps(
        "Distance",
        "m",
        "Its mean distance from the source, on the ground, while present.",
        lambda s: s.if_placed(ratio(s["distance_m"], s["active"])),
    ),
    "serving_relay": _for_maps(
        "Serving relay",
        "",
        "The most frequent value of its column `relay`, if it was ever relayed.",
        lambda s: int(s.relayed.argmax()) if s.relayed.any() else None,
    ),
    "relayed_share": _for_maps(
        "Share relayed",
        "",
        "Of the blocks in which it was served, the share in which a relay took part.",
        lambda s: ratio(s.relayed.sum(), s["served"]),
    ),
    "arrived_bits": _total("arrived_bits", "bit", "both"),
    "delivered_bits": _total("delivered_bits", "bit", "both"),
    "dropped_bits": _total("dropped_bits", "bit", "both"),
    "source_energy": _total("source_energy", ENERGY_UNIT),
    "relay_energy": _total("relay_energy", ENERGY_UNIT),
}
_OF_DELAY = "delay_bound_ms", "delay_excess_ms"
_OF_FAIRNESS = "share_of_fairness_bound", "fairness_bound_mbps", "guarantee_cost"
OF_HINDSIGHT = *_OF_DELAY, *_OF_FAIRNESS


def summarise(totals: Totals, delays: Columns) -> dict[str, Any]:
    """The run's figures, and under `users` and `relays` those of each."""

    def figures(user: int | None) -> dict[str, float | None]:
        sums = Sums(totals, delays, user)
        return {
            name: metric.compute(sums)
            for name, metric in METRICS.items()
            if metric.compute and metric.of != ("user" if user is None else "cell")
        }

    users = [{"user": user, **figures(user)} for user in range(totals.scenario.users.count)]
    more = {"energy_unit": energy_unit(totals.scenario), "users": users, "relays": _relays(totals)}
    return figures(None) | more


RELAY_FIGURES = "pair_share", "mean_power", "on_share", "x_m", "y_m"


def _relays(totals: Totals) -> list[dict[str, Any]]:
    cell, sums = Sums(totals, {}, None), totals.of_relays
    slots_s = cell.blocks * cell.system.block_ms / 2000

    def figures(relay: int) -> tuple[float | None, ...]:
        return (
            ratio(sums["pairs"][relay], sums["pairs"].sum()),
            ratio(sums["energy"][relay], slots_s),
            ratio(sums["enabled"][relay], cell.blocks),
            *map(cell.if_placed, totals.relay_places[:, relay]),
        )

    return [
        {"relay": relay, **dict(zip(RELAY_FIGURES, figures(relay), strict=True))}
        for relay in range(totals.scenario.relay.count)
    ]


def least_values(scenarios: Sequence[Scenario]) -> dict[str, float]:
    """Of the figures that stay above zero in all of these scenarios."""
    least = {name: min(map(metric.least, scenarios)) for name, metric in METRICS.items()}
    return {name: value for name, value in least.items() if value}


def energy_unit(scenario: Scenario, varied: Sequence[str] = ()) -> str:
    swept_in_watts = any(key.endswith(".power_dbm") for key in varied)
    return "J" if swept_in_watts or in_watts(scenario) else "noise power x s"


def unit_name(subcarriers_per_unit: int) -> str:
    """What each of the K units of an allocation is."""
    return {1: "subcarrier", 12: "resource block"}.get(subcarriers_per_unit, "subcarrier group")


def in_units_of(scenario: Scenario, text: str) -> str:
    """The text, with "subcarriers" replaced by what the scenario allocates."""
    return text.replace("subcarriers", f"{unit_name(scenario.system.subcarriers_per_unit)}s")


def label_of(name: str, scenario: Scenario, varied: Sequence[str] = ()) -> str:
    """Words and the unit. A figure of the user's own goes by its name."""
    if name not in METRICS:
        return name
    label, unit = in_units_of(scenario, METRICS[name].label), METRICS[name].unit
    unit = energy_unit(scenario, varied) if unit == ENERGY_UNIT else unit
    return f"{label} ({unit})" if unit else label


def worth_showing(rows: Rows, scenario: Scenario) -> list[str]:
    """The figures that say something about these rows, first those to judge them by."""
    fairness = [_OF_FAIRNESS[0], "geometric_mean_mbps", *_OF_FAIRNESS, "shortfall_mbps"]
    first = [*fairness * _is_about_fairness(rows), "delay_cost_ms", *_OF_DELAY]
    return [
        name
        for name in dict.fromkeys([*first, *METRICS])
        if any(row.get(name) is not None for row in rows) and METRICS[name].tells(rows, scenario)
    ]
