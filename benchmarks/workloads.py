"""Work that both this checkout and the release can do, timed on request. See `release`.

A workload returns a function that does the work once, and the number of things that it does.
"""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import ofdma_sim as ofdma

Workload = tuple[Callable[[], Any], int]


def solves(arrays: list[tuple], options: dict[str, Any]) -> Workload:
    """Its result is the WSR and the bound of each system, given as (sr, su, ru, weights, power)."""
    systems = [(ofdma.Gains(*links), weights, power) for *links, weights, power in arrays]

    def work() -> list[tuple[float, float]]:
        return [((s := ofdma.solve(*system, **options)).wsr, s.bound) for system in systems]

    return work, len(systems)


def blocks(name: str, overrides: list[dict[str, Any]]) -> Workload:
    with warnings.catch_warnings(action="ignore"):  # of keys that an override leaves idle
        scenarios = [ofdma.load_scenario(name, keys) for keys in overrides]

    def work() -> None:
        for scenario in scenarios:
            ofdma.simulate(scenario)

    return work, sum(scenario.blocks for scenario in scenarios)


def steps(name: str, count: int, options: dict[str, Any]) -> Workload:
    """With random actions, and with the resets."""
    import gymnasium

    env = gymnasium.make(f"ofdma_envs:{name}", **options)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(count)]

    def work() -> None:
        for action in actions:
            if env.step(action)[3]:
                env.reset()

    return work, count


def serve() -> None:
    """A request names a workload, or is None to run the last one again."""
    workloads = {workload.__name__: workload for workload in (solves, blocks, steps)}
    while sys.stdin.buffer.peek(1):
        if request := pickle.load(sys.stdin.buffer):
            work, count = workloads[request[0]](*request[1:])
        start = time.process_time()
        result = work()
        pickle.dump(((time.process_time() - start) / count, result), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
