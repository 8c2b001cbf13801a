"""Random systems, and optima found without the solvers, for the allocator's tests."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

import ofdma_sim as ofdma
from ofdma_sim.model.allocation import indices_of, powers_of
from ofdma_sim.model.constraints import Constraints
from ofdma_sim.model.feasibility import violation
from ofdma_sim.model.gains import links_of
from ofdma_sim.model.links import link_rows, rows_of
from ofdma_sim.model.score import codeword_snrs


def broken_rule(allocation, subcarriers, users, power, protocol, *limits, relays=1):
    power, source, relay = (math.inf if x is None else x for x in (power, *limits, None, None)[:3])
    relay = tuple(np.broadcast_to(relay, relays).astype(float))
    constraints = Constraints(protocol, float(power), float(source), relay)
    return violation(allocation, link_rows(users, subcarriers, relays), constraints)


def by_relay(gains):
    """sr [R, K] and ru [R, U, K], also for one relay."""
    return gains.sr.reshape(gains.relays, -1), gains.ru.reshape(-1, *gains.su.shape)


def snr_of(gains, allocation):
    links = links_of(gains)
    return codeword_snrs(links, rows_of(links), indices_of(allocation), powers_of(allocation))


class System(NamedTuple):
    gains: ofdma.Gains
    weights: np.ndarray
    power: float


def paper_system(rng, subcarriers=None, power_db=None, users=5):
    """The paper's random system. What is not given is drawn as in its 10⁴ trials."""
    subcarriers = subcarriers or int(rng.choice([8, 16, 32, 64, 128]))
    power_db = rng.uniform(0, 45) if power_db is None else power_db
    relay = rng.uniform(0.1, 0.9)
    places = 1 + 0.05 * np.sqrt(rng.random(users)) * np.exp(2j * np.pi * rng.random(users))
    km = np.abs(np.concatenate([[relay], places, places - relay]))
    taps = rng.normal(size=(km.size, 6, 2)) @ [1, 1j] * np.sqrt(km[:, None] ** -2.5 / 12)
    phases = np.exp(-2j * np.pi * np.outer(range(6), range(subcarriers)) / subcarriers)
    links = np.abs(taps @ phases) ** 2
    gains = ofdma.Gains(links[0], links[1 : users + 1], links[users + 1 :])
    return System(gains, rng.uniform(0.8, 1.2, users), 10 ** (power_db / 10))


def small_system(rng, subcarriers, users, relays=1):
    """Weights spread up to 100:1, with the light users favoured so that every choice is close."""
    weights = 100 ** rng.choice([0, 1, rng.random(), rng.random()], users, replace=users > 4)
    strength = (weights[:, None] / weights.min()) ** -rng.uniform(0, 2)
    shape = (users, subcarriers)
    sr = rng.exponential(10 ** rng.uniform(0, 2), (relays, subcarriers))
    su = rng.exponential(1, shape) * strength
    ru = rng.exponential(10 ** rng.uniform(0, 2), (relays, *shape)) * strength
    return System(ofdma.Gains(sr, su, ru), weights, 10 ** rng.uniform(-1.5, 3))


def flat_gains(subcarriers, sr, su, ru):
    across = np.ones(subcarriers)
    return ofdma.Gains(sr * across, np.outer(su, across), np.outer(ru, across))


def water_filled_wsr(weight, gain, power):
    """The best WSR of each row of parallel channels: the best over all sets of first onsets."""
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.argsort(-weight * gain, axis=-1)
        weight, gain = np.take_along_axis(weight, order, -1), np.take_along_axis(gain, order, -1)
        level = (power + np.cumsum(1 / gain, -1)) / np.cumsum(weight, -1)
        wsr = np.cumsum(weight * np.log(weight * gain), -1) + np.cumsum(weight, -1) * np.log(level)
        return np.where(level * weight * gain >= 1, wsr, 0).max(axis=-1) / math.log(4)


def best_pair_gain(sr, su, hop):
    """max over x in [0, 1] of min(sr·x, su·x + hop·(1 − x)): at x = 1, or where the lines meet."""
    with np.errstate(divide="ignore", invalid="ignore"):
        meet = np.nan_to_num(hop / (sr - su + hop)).clip(0, 1)
    return np.maximum(np.minimum(sr, su), np.minimum(sr * meet, su * meet + hop * (1 - meet)))


def enumerate_optimum(gains, weights, power, protocol):
    """The highest WSR over every pairing and every choice of users, each pair at its best gain."""
    users, subcarriers = gains.su.shape
    sr, ru = by_relay(gains)
    hop = gains.su + ru if protocol == "proposed" else ru
    paired = best_pair_gain(sr[:, None, :, None], gains.su[:, :, None], hop[:, :, None]).max(axis=0)
    table = np.concatenate([gains.su.ravel(), paired.ravel(), [0.0]])
    user, channel = _all_plans(subcarriers, users, protocol)
    return water_filled_wsr(np.asarray(weights, float)[user], table[channel], power).max()


@functools.cache
def _all_plans(subcarriers, users, protocol):
    """The user and the place in the table of gains, [plans, 2K], of each codeword of each plan."""
    everyone = range(subcarriers)
    plans = []
    for partner in itertools.product(range(-1, subcarriers), repeat=subcarriers):
        pairs = [(k, mate) for k, mate in enumerate(partner) if mate >= 0]
        if len({mate for _, mate in pairs}) < len(pairs) or (pairs and protocol == "direct"):
            continue
        if protocol == "bp2" and any(k != mate for k, mate in pairs):
            continue
        first = [k for k in everyone if partner[k] < 0]
        direct = first + [k for k in everyone if k not in partner]
        options = [[(u, u * subcarriers + k) for u in range(users)] for k in direct]
        options += [
            [(u, (users + u * subcarriers + k) * subcarriers + mate) for u in range(users)]
            for k, mate in pairs
        ]
        for plan in itertools.product(*options):
            if protocol != "bp2" or plan[: len(first)] == plan[len(first) : len(direct)]:
                plans.append(plan + ((0, -1),) * len(pairs))
    return np.moveaxis(np.array(plans), -1, 0)


def check_solution(solution, gains, weights, power, protocol, *, spends_all=True):
    """The allocation is feasible, has the WSR claimed, and leaves unpowered subcarriers idle."""
    allocation = solution.allocation
    users, subcarriers = gains.su.shape
    assert broken_rule(allocation, subcarriers, users, power, protocol, relays=gains.relays) is None
    assert 0 <= solution.wsr <= solution.bound < math.inf
    assert 0 <= solution.gap <= 1
    scored = ofdma.score(gains, weights, allocation)
    assert math.isclose(scored, solution.wsr, rel_tol=1e-11, abs_tol=1e-200)
    assert scored <= solution.bound + 1e-300
    assert np.array_equal(allocation.user_slot1 >= 0, allocation.source_power_slot1 > 0)
    second_slot = allocation.source_power_slot2 + allocation.relay_power
    assert np.array_equal(allocation.user_slot2 >= 0, second_slot > 0)
    if spends_all and solution.bound > 0:
        assert math.isclose(allocation.total_power, power, rel_tol=1e-12)
