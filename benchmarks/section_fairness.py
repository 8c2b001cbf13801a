"""The figures of docs/fairness.md: memory against waiting, guarantees, and the bound's time."""

import numpy as np
from measure import duration, interleaved, table

import ofdma_sim as ofdma
from ofdma_sim.control.optimal import optimal
from ofdma_sim.control.schedulers import proportional_fair

SEEDS = range(3)
EDGE_USER = 9


def play(scenario, controller):
    """The geometric mean, each user's Mbit/s, and in each block how long each has had nothing."""
    simulation, bits, idle = ofdma.Simulation(scenario, bound=False), [], [0]
    while not simulation.finished:
        outcome = simulation.step(controller(simulation.observation))
        bits.append(outcome.delivered_bits)
        idle.append((idle[-1] + scenario.system.block_ms) * (bits[-1] == 0))
    mbps = np.mean(bits[scenario.warmup_blocks :], axis=0) / scenario.system.block_ms / 1000
    return np.prod(mbps ** (outcome.weights / outcome.weights.sum())), mbps, np.array(idle[1:])


def memory() -> str:
    figures = {}
    for seed in SEEDS:
        keys = {"blocks": 1500, "seed": seed}
        bound = ofdma.fairness_bound(ofdma.load_scenario("urban-cell", keys))
        runs = {
            f"`proportional-fair`, memory {blocks:,}": (proportional_fair, blocks)
            for blocks in (3, 10, 100, 10_000)
        }
        runs["the bound's prices"] = (lambda seen, at=bound.prices: seen.solve(at).allocation), 100
        runs["`optimal`"] = optimal, 100
        for name, (controller, blocks) in runs.items():
            scenario = ofdma.load_scenario("urban-cell", keys | {"control.average_blocks": blocks})
            mean, _, idle = play(scenario, controller)
            figures.setdefault(name, []).append((mean / bound.bound_mbps, idle.mean(), idle.max()))
    rows = []
    for name, by_seed in figures.items():
        shares, waits, longest = np.transpose(by_seed)
        spread = f"{shares.mean():.3f} ({shares.min():.3f} to {shares.max():.3f})"
        rows.append((name, spread, f"{waits.mean():.1f}", f"{longest.max():.0f}"))
    return table(("controller", "share of the bound", "mean wait, ms", "longest, ms"), rows)


def guarantees() -> str:
    rows = []
    for key, promised in (
        *((f"user.{EDGE_USER}.guaranteed_mbps", mbps) for mbps in (10, 20, 40)),
        ("users.guaranteed_mbps", 5.5),
    ):
        keys = {"blocks": 3000, "warmup_blocks": 1500, "control.average_blocks": 1000}
        scenario = ofdma.load_scenario("urban-cell", keys | {key: promised})
        bound, (mean, mbps, _) = ofdma.fairness_bound(scenario), play(scenario, proportional_fair)
        least = mbps.min() if key.startswith("users") else mbps[EDGE_USER]
        share = "infeasible" if bound.infeasible else f"{mean / bound.bound_mbps:.2f}"
        figures = f"{bound.costs.sum():.2f}", f"{least:.2f}", f"{bound.bound_mbps:.2f}", share
        rows.append((f"`{key} = {promised}`", *figures))
    return table(("guarantee", "cost", "delivered, Mbit/s", "bound, Mbit/s", "share of it"), rows)


def times() -> str:
    rows = []
    for name, blocks in (
        ("paper", 2000),
        ("paper", 8000),
        ("harq", 2000),
        ("nr-100mhz", 120),
        ("urban-cell", 200),
        ("urban-cell", 20),
    ):
        scenario = ofdma.load_scenario(name, {"blocks": blocks})
        run, bound = interleaved(
            lambda scenario=scenario: ofdma.simulate(scenario),
            lambda scenario=scenario: ofdma.fairness_bound(scenario),
            rounds=3,
        )
        rows.append((f"`{name}`", blocks, duration(run), duration(bound), f"{bound / run:.1f}"))
    return table(("scenario", "blocks", "run", "bound", "ratio"), rows)


def run() -> str:
    return "\n\n".join([memory(), guarantees(), times()])
