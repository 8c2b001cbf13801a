"""What holds in every run. Each check takes a `Run`."""

import pickle
import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pytest
from combinations.sample import only_advice
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import ofdma_sim as ofdma
from ofdma_sim.control.lookup import start_controller
from ofdma_sim.model.rates import rate_table

ROUNDING = 1 + 1e-9
LOST_IN_ROUNDING_BITS = 1e-12  # so few, as pass a blocked link, leave a queue as it was
TABLES = "blocks", "users", "relays", "delays", "packets"
SHARES = re.compile("share|outage|fairness")

# A figure may be null only where the sum of this column after the warm-up is zero.
NULL_WITHOUT = {
    "share_of_bound": "wsr_bound",
    "delay_cost_ms": "offered_bits",
    "drop_share": "arrived_bits",
    "throughput_present_mbps": "active",
    "outage": "codewords",
    "jain_fairness": "delivered_bits",
    "energy_per_bit": "delivered_bits",
    **{f"{which}_delay_ms": "timed_bits" for which in ("mean", "p50", "p95", "p99")},
    **{f"{which}_packet_delay_ms": "timed_packets" for which in ("mean", "p50", "p95", "p99")},
    "packet_loss_share": "offered_packets",
    "geometric_mean_mbps": "weight",
    **dict.fromkeys(("x_m", "y_m", "distance_m"), "placed"),
    "serving_relay": "relayed",
    "relayed_share": "codewords",
    **dict.fromkeys(("guaranteed_mbps", "shortfall_mbps"), "guaranteed_bits"),
    **dict.fromkeys(("block_error_rate", "retransmission_share", "mean_mcs"), "transport_blocks"),
    "residual_error_rate": "ended_transport_blocks",
}


class Run(NamedTuple):
    keys: dict
    result: ofdma.Result
    folder: Path | None = None


def faults_of(keys, refusal=None):
    """What is wrong with a scenario, by the name of the check that found it."""
    faults = {}
    with only_advice(), TemporaryDirectory() as temporary:
        if refusal:
            checks, subject = [it_is_refused_by_name], (keys, refusal)
        else:
            try:
                folder = Path(temporary, "run")
                result = ofdma.simulate(keys, out=folder, packets=True)
                checks, subject = CHECKS, [Run(keys, result, folder)]
            except Exception as error:
                return {"it_runs": error}
        for check in checks:
            try:
                check(*subject)
            except (Exception, pytest.fail.Exception) as error:
                faults[check.__name__] = error
    return faults


def it_is_refused_by_name(keys, words):
    with pytest.raises(ofdma.InputError, match=words):
        ofdma.simulate(keys)


def bits_are_delivered(run):
    """The axes are chosen so, as a run without them tests little."""
    assert run.result.blocks.delivered_bits.sum() > 1


def bits_are_conserved(run):
    users, summary = run.result.users, run.result.summary
    assert len(users) == run.keys["blocks"] * run.keys["users.count"]
    bits = users[["arrived_bits", "delivered_bits", "dropped_bits", "queued_bits"]]
    assert (bits >= 0).all(axis=None), "a negative number of bits"
    kept = (bits.arrived_bits - bits.delivered_bits - bits.dropped_bits).groupby(users.user)
    assert_allclose(kept.cumsum(), bits.queued_bits, atol=1e-4)
    assert not users.delivered_bits[~users.active].any(), "an absent user was served"
    for name in bits:
        assert_allclose(sum(user[name] for user in summary["users"]), summary[name], atol=1e-4)


def bits_after_the_warm_up_are_conserved(run):
    delays = run.result.delays
    for user, figures in enumerate(run.result.summary["users"]):
        if not _has_full_buffer(run.keys, user):
            delivered = delays.bits[(delays.user == user) & ~delays.warmup].sum()
            left = figures["arrived_bits"] * (1 - (figures["drop_share"] or 0)) - delivered
            assert -1e-4 <= left <= figures["queued_bits"] + 1e-4, f"{left} bits, user {user}"


def packets_are_conserved(run):
    """Each is delivered, lost or still queued, and the three tables that count them agree."""
    packets, users, delays = run.result.packets, run.result.users, run.result.delays
    assert not (packets.delivery_ms.notna() & packets.loss_ms.notna()).any()
    assert not (packets.loss_ms < packets.arrival_ms).any()
    counted = packets[~packets.warmup]
    for name, table, amounts in (
        ("offered_packets", counted, None),
        ("offered_bits", counted, counted.bits),
        ("lost_packets", counted, counted.loss_ms.notna()),
    ):
        assert_allclose(
            _by_user(run, table, amounts), _by_user(run, users, users[name]), 1e-9, 0, err_msg=name
        )
    delay_ms = packets.delivery_ms - packets.arrival_ms
    assert not (delay_ms <= 0).any()
    assert_array_equal(
        _by_user(run, packets, delay_ms.notna()), _by_user(run, delays, delays.packets)
    )
    waited_ms = _by_user(run, delays, delays.packets * delays.delay_ms)
    assert_allclose(_by_user(run, packets, delay_ms.fillna(0)), waited_ms, 5e-3)  # three digits
    left = users.queued_bits.to_numpy()[-run.keys["users.count"] :]
    undecided = _by_user(run, packets, packets.delivery_ms.isna() & packets.loss_ms.isna())
    assert left[undecided > 0].all(), "a packet is neither delivered, lost nor queued"


def the_packets_of_a_file_arrive(run):
    """At the start of the next frame, if their user is present."""
    if path := run.keys.get("traffic.file"):
        time_ms, bits, user = np.loadtxt(path, delimiter=",", skiprows=1).T
        system, users = run.result.scenario.system, run.result.users
        block = np.ceil(time_ms / system.frame_ms) // system.frames_per_block
        row = (block * run.keys["users.count"] + user).astype(int)
        due = np.bincount(row, bits, len(users))[: len(users)]
        assert_array_equal(users.arrived_bits, due * users.active)


def shares_lie_between_0_and_1(run):
    for user, figures in _figures(run):
        for name in filter(SHARES.search, figures):
            assert 0 <= (figures[name] or 0) <= ROUNDING, f"{name} is {figures[name]}, user {user}"


def powers_keep_their_limits(run):
    blocks, system = run.result.blocks, run.result.scenario.system
    slots_s = system.frames_per_block * system.slot_ms / 1000
    by_relay = run.result.relays.energy.to_numpy().reshape(len(blocks), -1)
    assert_allclose(by_relay.sum(axis=1), blocks.relay_energy)
    for time_ms, source, relays in zip(blocks.time_ms, blocks.source_energy, by_relay, strict=True):
        keys = _in_force(run.keys, time_ms)
        for what, energy, limit in (
            ("both", source + relays.sum(), _power(keys, "system")),
            ("the source", source, 2 * _power(keys, "source")),
            *((f"relay {n}", spent, _relay_limit(keys, n)) for n, spent in enumerate(relays)),
        ):
            power = energy / slots_s
            assert 0 <= power <= limit * ROUNDING, f"{what}: {power} of {limit} at {time_ms} ms"
    assert blocks.source_energy[blocks.delivered_bits > 0].all(), "bits came for nothing"


def no_bound_on_the_rate_is_passed(run):
    blocks, system = run.result.blocks, run.result.scenario.system
    link, users = run.result.scenario.link, run.result.users
    over = (blocks.wsr - blocks.wsr_bound).to_numpy()
    if link.coding == "ldpc":  # a retransmission delivers bits that earlier blocks carried
        over = np.append(over.cumsum(), over[run.result.scenario.warmup_blocks :].cumsum())
    assert over.max() <= 1e-300, f"passed by {over.max()}"
    weighted = np.bincount(users.block, users.weight * users.rate)
    assert (blocks.wsr <= weighted * ROUNDING + 1e-300).all(), "a WSR above its users' rates"
    if link.coding == "ideal" and (table := rate_table(link.rates)):
        subcarriers = system.subcarriers * system.subcarriers_per_unit
        symbols = subcarriers * 2 * system.symbols_per_slot * system.frames_per_block
        assert blocks.delivered_bits.max() <= symbols * table.efficiencies[-1] * ROUNDING


def queues_keep_their_buffer_and_deadline(run):
    keys, result = run.keys, run.result
    assert result.users.queued_bits.max() <= 8 * keys.get("traffic.buffer_bytes", np.inf) * ROUNDING
    assert (result.delays.delay_ms <= keys.get("traffic.deadline_ms", np.inf)).all()


def no_bound_on_the_delay_is_passed(run):
    keys, result = run.keys, run.result
    if "full-buffer" in keys.values():
        with pytest.raises(ofdma.InputError, match="always full"):
            ofdma.hindsight(result.scenario)
    elif (cost_ms := result.summary["delay_cost_ms"]) is None:
        with pytest.raises(ofdma.InputError, match="no bits arrive"):
            ofdma.hindsight(result.scenario)
    else:
        bound_ms = ofdma.hindsight(result.scenario).bound_ms
        assert cost_ms >= bound_ms, f"a cost of {cost_ms} ms, and a bound of {bound_ms} ms"


def no_bound_on_fairness_is_passed(run):
    """A controller that breaks a guarantee is still held by the bound without guarantees."""
    scenario, summary = run.result.scenario, run.result.summary
    if summary["shortfall_mbps"]:
        scenario = {key: value for key, value in run.keys.items() if "guaranteed" not in key}
    if (mean_mbps := summary["geometric_mean_mbps"]) is None:
        with pytest.raises(ofdma.InputError, match="no user has a weight"):
            ofdma.fairness_bound(scenario)
    elif mean_mbps or summary["shortfall_mbps"] == 0:
        bound = ofdma.fairness_bound(scenario)
        assert not bound.infeasible, "guarantees that were met are said to be beyond reach"
        assert mean_mbps <= bound.bound_mbps, f"{mean_mbps} Mbit/s, bound {bound.bound_mbps}"


def guarantees_are_counted(run):
    """Only while the user is present, and never short by more than was promised."""
    keys, users, scenario = run.keys, run.result.users, run.result.scenario
    for user, figures in enumerate(run.result.summary["users"]):
        mbps = keys.get(f"user.{user}.guaranteed_mbps", keys.get("users.guaranteed_mbps", 0))
        own = users[users.user == user]
        assert_allclose(own.guaranteed_bits, own.active * mbps * 1000 * scenario.system.block_ms)
        lacking = (
            max(mbps - (figures["throughput_present_mbps"] or 0), 0)
            * own.active.iloc[scenario.warmup_blocks :].any()
        )
        shortfall = figures["shortfall_mbps"] or 0
        least = lacking if _has_full_buffer(keys, user) else 0
        assert least - 1e-9 <= shortfall <= lacking + 1e-9, f"{shortfall} Mbit/s, user {user}"


def nothing_is_undefined_without_a_cause(run):
    result, users = run.result, run.result.users
    assert np.isfinite(result.blocks.to_numpy(float)).all()
    assert np.isfinite(users.drop(columns="delay_ms").to_numpy(float)).all()
    # Only bits that were delivered from a queue have a delay.
    full = users.user.map(lambda user: _has_full_buffer(run.keys, user))
    undefined = users.delay_ms.isna()
    assert undefined[(users.delivered_bits == 0) | full].all(), "a delay without queued bits"
    unexplained = users.delivered_bits[undefined & ~full].to_numpy().max(initial=0)
    assert unexplained <= LOST_IN_ROUNDING_BITS, f"{unexplained} bits have no delay"
    counted = users[users.block >= result.scenario.warmup_blocks]
    timed = result.delays[~result.delays.warmup]
    for user, figures in _figures(run):
        own, own_timed = (t if user is None else t[t.user == user] for t in (counted, timed))
        sums = own.sum().to_dict() | {"timed_bits": own_timed.bits.sum()}
        sums["timed_packets"] = own_timed.packets.sum()
        sums["placed"] = sums["active"] * ("channel.trace" not in run.keys)
        sums["relayed"] = (own.relay >= 0).sum()
        ended = sums["residual_errors"] + sums["codewords"] - sums["failed_codewords"]
        sums["ended_transport_blocks"] = ended if sums["transport_blocks"] else 0
        sums["wsr_bound"] = result.blocks.wsr_bound[result.scenario.warmup_blocks :].sum()
        for name, value in figures.items():
            if value is None and name != "stopped_by":
                assert name in NULL_WITHOUT and not sums[NULL_WITHOUT[name]], f"{name}, user {user}"
            elif isinstance(value, float):
                assert np.isfinite(value), f"{name} is {value}, user {user}"


def the_same_seed_gives_the_same_result(run):
    """Also if the controller gets a copy of its observation: what it returns is all that counts."""
    controller = _controller(run)
    again = ofdma.simulate(run.keys, lambda seen: controller(replace(seen)))
    _assert_same(again, run.result, TABLES[:-1])  # nor does keeping the packets change anything


def a_stored_run_repeats(run):
    _assert_same(ofdma.load_result(run.folder), run.result)
    _assert_same(ofdma.simulate(run.folder, packets=True), run.result)


def a_copy_goes_on_as_the_original(run):
    """With its controller. One is made between two blocks, and one after the next observation."""
    original = simulation, decide = ofdma.Simulation(run.result.scenario), _controller(run)
    for _ in range(half := run.keys["blocks"] // 2):
        simulation.step(decide(simulation.observation))
    copies = {"copied": deepcopy(original)}
    assert simulation.observation.block == half
    copies["pickled"] = pickle.loads(pickle.dumps(original))
    columns = ["wsr", "wsr_bound", "source_energy", "delivered_bits", "dropped_bits", "queued_bits"]
    expected = run.result.blocks[columns].to_numpy()[half:]
    # The original comes last, to show that its copies have left it alone.
    for name, (simulation, decide) in (copies | {"original": original}).items():
        rows = []
        while not simulation.finished:
            outcome = simulation.step(decide(simulation.observation))
            rows.append([np.sum(getattr(outcome, column)) for column in columns])
        assert_array_equal(rows, expected, f"the {name} simulation")


CHECKS = [
    bits_are_delivered,
    bits_are_conserved,
    bits_after_the_warm_up_are_conserved,
    packets_are_conserved,
    the_packets_of_a_file_arrive,
    shares_lie_between_0_and_1,
    powers_keep_their_limits,
    no_bound_on_the_rate_is_passed,
    queues_keep_their_buffer_and_deadline,
    no_bound_on_the_delay_is_passed,
    no_bound_on_fairness_is_passed,
    guarantees_are_counted,
    nothing_is_undefined_without_a_cause,
    the_same_seed_gives_the_same_result,
    a_stored_run_repeats,
    a_copy_goes_on_as_the_original,
]


def _controller(run):
    return start_controller(run.keys["controller"])


def _figures(run):
    """The cell's, as those of the user None, and then each user's."""
    return [(None, run.result.summary), *enumerate(run.result.summary["users"])]


def _by_user(run, table, amounts):
    return np.bincount(table.user, amounts, run.keys["users.count"])


def _in_force(keys, time_ms):
    for event in sorted(keys.get("events", ()), key=lambda event: round(event["at_ms"], 6)):
        if round(event["at_ms"], 6) <= time_ms:  # the clock counts nanoseconds
            keys = keys | event["set"]
    return keys


def _power(keys, table):
    """In watts or in noise powers."""
    if (dbm := keys.get(f"{table}.power_dbm")) is not None:
        return 10 ** (dbm / 10) / 1000
    return np.inf if (db := keys.get(f"{table}.power_db")) is None else 10 ** (db / 10)


def _relay_limit(keys, index):
    own = {
        key.replace(f"relay.{index}.", "relay."): keys[key]
        for key in keys
        if key.startswith(f"relay.{index}.")
    }
    keys = keys | own
    forwards = keys.get("relay.enabled", True) and keys.get("system.protocol") != "direct"
    return _power(keys, "relay") if forwards else 0


def _has_full_buffer(keys, user):
    return keys.get(f"user.{user}.traffic.model", keys["traffic.model"]) == "full-buffer"


def _assert_same(result, expected, tables=TABLES):
    for name in tables:
        table, wanted = getattr(result, name), getattr(expected, name)
        if not table.equals(wanted):  # far quicker than the call that says where they differ
            assert_frame_equal(table, wanted, check_exact=True, obj=name)
    assert result.summary | {"controller": ""} == expected.summary | {"controller": ""}
