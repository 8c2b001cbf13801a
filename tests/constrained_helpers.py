"""Optima under limits, tables and caps, found with SciPy and not with the solvers."""

import itertools
import math

import numpy as np
from allocation_helpers import broken_rule, by_relay
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import ofdma_sim as ofdma
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.model.rates import rate_table


def random_limits(rng, power, relays=1):
    """A shared budget, limits on all transmitters, or some of each."""
    source, relay = power * 10 ** rng.uniform(-0.8, -0.2), power * 10 ** rng.uniform(-2.5, -0.3)
    relay = relay if relays == 1 else relay * 10 ** rng.uniform(-1, 0, relays)
    return [
        {"power": power},
        {"power": None, "source_limit": source, "relay_limit": relay},
        {"power": None, "source_limit": source, "relay_limit": relay},
        {"power": power, "source_limit": source, "relay_limit": relay},
        {"power": power, "relay_limit": relay},
        {"power": power, "source_limit": source},
    ][rng.integers(6)]


def check_constrained(solution, gains, weights, protocol, power=None, **options):
    """The allocation is feasible, and has the WSR and the rates that are claimed."""
    allocation, (users, subcarriers) = solution.allocation, gains.su.shape
    limits = options.get("source_limit"), options.get("relay_limit")
    assert (
        broken_rule(allocation, subcarriers, users, power, protocol, *limits, relays=gains.relays)
        is None
    )
    assert 0 <= solution.wsr <= solution.bound < math.inf
    scored = ofdma.score(gains, weights, allocation, **options)
    assert math.isclose(scored, solution.wsr, rel_tol=1e-11, abs_tol=1e-200)
    counted = np.minimum(solution.rates, options.get("max_rates", np.inf))
    assert math.isclose(counted @ weights, solution.wsr, rel_tol=1e-11, abs_tol=1e-200)
    assert np.array_equal(allocation.user_slot1 >= 0, allocation.source_power_slot1 > 0)
    second_slot = allocation.source_power_slot2 + allocation.relay_power
    assert np.array_equal(allocation.user_slot2 >= 0, second_slot > 0)


def all_plans(subcarriers, users, protocol):
    """Every pairing with every choice of users, as `water_fill` takes them."""
    idle = ofdma.Allocation.idle(subcarriers)
    for partner in itertools.product(range(-1, subcarriers), repeat=subcarriers):
        for chosen in itertools.product(range(users), repeat=2 * subcarriers):
            plan = partner, chosen[:subcarriers], chosen[subcarriers:]
            trial = idle.replace(partner=plan[0], user_slot1=plan[1], user_slot2=plan[2])
            if broken_rule(trial, subcarriers, users, None, protocol) is None:
                yield plan


def all_relays(partner, relays):
    """Every choice of a relay on the second-slot subcarriers of the pairs."""
    return itertools.product(
        *(range(relays) if k in partner else [-1] for k in range(len(partner)))
    )


def _budgets(power, source_limit, relay_limit, relays):
    """Rows over the transmitters' powers, and the most that each may come to."""
    limits = np.array(
        [source_limit, source_limit, *np.broadcast_to(relay_limit, relays), power], float
    )
    rows = np.vstack([np.eye(2 + relays), np.ones(2 + relays)])
    return rows[limits < np.inf], limits[limits < np.inf]  # None has become NaN


def convex_optimum(
    gains,
    weights,
    plan,
    protocol,
    power,
    source_limit=None,
    relay_limit=None,
    max_rates=None,
    relay=None,
):
    """The best WSR of one plan under Shannon's rates, by SLSQP on powers and rates."""
    partner, first, second = map(np.array, plan)
    size, paired = len(partner), partner >= 0
    every, mate = np.arange(size), partner[paired]
    sends, (sr, ru) = (
        np.zeros(size, int) if relay is None else np.maximum(relay, 0),
        by_relay(gains),
    )
    rows, limits = _budgets(power, source_limit, relay_limit, gains.relays)
    caps = np.full(len(weights), 1e3) if max_rates is None else np.minimum(max_rates, 1e3)
    beamforms, users = PROTOCOLS[protocol].beamforms, np.concatenate([first, second])

    def slack(x):
        (first_slot, second_slot, relay), rates = x[: 3 * size].reshape(3, size), x[3 * size :]
        snr1 = gains.su[first, every] * first_slot * units[0]
        snr2 = gains.su[second, every] * second_slot * units[1]
        from_relay = ru[sends, second, every] * relay * units[2 + sends]
        snr1[paired] += (np.sqrt(snr2 * beamforms) + np.sqrt(from_relay))[mate] ** 2
        snr2[mate] = 0
        at_relay = sr[sends[partner], every] * first_slot * units[0]
        spent = [first_slot.sum(), second_slot.sum(), *np.bincount(sends, relay, gains.relays)]
        return np.concatenate(
            [
                np.log2(1 + np.concatenate([snr1, snr2])) / 2 - rates,
                (np.log2(1 + at_relay) / 2 - rates[:size])[paired],
                1 - rows @ (units * spent) / limits,
                caps - np.bincount(users, rates, len(weights)),
            ]
        )

    units = np.array([limits[row > 0].min() for row in rows.T])
    start = np.concatenate([np.full(3 * size, 0.25 / size), np.zeros(2 * size)])
    slope = np.concatenate([np.zeros(3 * size), -weights[users] / weights.max()])
    for accuracy in (1e-12, 1e-10, 1e-8):  # SLSQP may stall short of the finest
        found = minimize(
            lambda x: slope @ x,
            start,
            jac=lambda x: slope,
            bounds=[(1e-10, 1)] * (3 * size) + [(0, None)] * (2 * size),
            constraints={"type": "ineq", "fun": slack},
            method="SLSQP",
            options={"ftol": accuracy, "maxiter": 150},
        )
        if slack(found.x).min() > -1e-7:
            return -found.fun * weights.max()
        if found.status == 9:  # out of iterations, so the same start would end in the same way
            start = found.x
    raise AssertionError(f"SLSQP found nothing feasible: {found.message}")


def _splits(gains, r, user, k, mate, beamforms):
    """Powers that give a pair through relay r an SNR of 1. Any mixture of them does so too."""
    (sr, ru), su = by_relay(gains), gains.su[user, k]
    sr, ru = sr[r, k], ru[r, user, mate]
    if not sr > su:
        return []
    angles = np.linspace(0, np.pi / 2, 65) if beamforms else np.array([np.pi / 2])
    source, relay = np.sqrt(gains.su[user, mate]), np.sqrt(ru)
    if beamforms:  # with the split that is best under a shared budget
        angles = np.append(angles, np.arctan2(relay, source))
    hop = (1 - su / sr) / (source * np.cos(angles) + relay * np.sin(angles)) ** 2
    relayed = zip(hop * np.cos(angles) ** 2, hop * np.sin(angles) ** 2, strict=True)
    return [(1 / su, 0, 0), *((1 / sr, *powers) for powers in relayed)]


def milp_optimum(
    gains, weights, protocol, power, rates, source_limit=None, relay_limit=None, max_rates=None
):
    """The best WSR under a table. With beamforming and limits, the splits come from a grid."""
    table, traits, (users, size) = rate_table(rates), PROTOCOLS[protocol], gains.su.shape
    channels = []  # the user, the subcarriers of both slots that it takes, its relay and splits
    for u, k in itertools.product(range(users), range(size)):
        channels += [(u, [k], 0, [(1 / gains.su[u, k], 0, 0)])]
        channels += [(u, [size + k], 0, [(0, 1 / gains.su[u, k], 0)])]
        for mate in (range(size) if traits.pairs_across else [k]) if traits.relays else []:
            for r in range(gains.relays):
                channels += [
                    (u, [k, size + mate], r, _splits(gains, r, u, k, mate, traits.beamforms))
                ]

    # The variables: each user's counted rate, whether a channel is at a step, its splits' SNRs.
    steps = len(table.snrs)
    count = users + sum(steps + len(splits) for *_, splits in channels)
    counted, spent = np.eye(users, count), np.zeros((2 + gains.relays, count))
    taken, supplied = np.zeros((users, 2 * size, count)), np.zeros((len(channels), count))
    whole, start = np.zeros(count), users
    for n, (user, places, r, splits) in enumerate(channels):
        at_step = slice(start, start + steps)
        shares = slice(at_step.stop, start := at_step.stop + len(splits))
        whole[at_step] = taken[user, places, at_step] = 1
        counted[user, at_step] = -table.efficiencies / 2
        supplied[n, at_step], supplied[n, shares] = -table.snrs, 1
        spent[[0, 1, 2 + r], shares] = np.reshape(splits, (-1, 3)).T
    rows, limits = _budgets(power, source_limit, relay_limit, gains.relays)
    constraints = [
        LinearConstraint(counted, ub=0),
        LinearConstraint(taken.sum(axis=0), ub=1),
        LinearConstraint(supplied, lb=0),
        LinearConstraint(rows @ spent / limits[:, None], ub=1),
    ]
    if traits.one_user:
        others = taken[:, size:].sum(axis=0) - taken[:, size:]
        constraints += [LinearConstraint((taken[:, :size] + others).reshape(-1, count), ub=1)]
    most = np.where(whole, 1, np.inf)
    most[:users] = np.inf if max_rates is None else max_rates
    objective = np.concatenate([-np.asarray(weights), np.zeros(count - users)])
    options = {"integrality": whole, "bounds": Bounds(0, most), "options": {"mip_rel_gap": 0}}
    return -milp(objective, constraints=constraints, **options).fun
