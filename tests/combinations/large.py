"""The whole sample of combinations, in longer runs, and some of them at full accuracy.

    python tests/combinations/large.py [--seed 0] [--blocks 100] [--minutes 5]

It checks the invariants on a sample in which every pair meets, and then tries orderings until
their minutes of CPU time are used. It lists the faults, for which the exit status is 1, and the ten
slowest combinations.
"""

import argparse
import sys
from pathlib import Path
from time import process_time

sys.path.insert(0, str(Path(__file__).parents[1]))

from combinations.axes import QUICK
from combinations.invariants import faults_of
from combinations.orderings import cases, loss
from combinations.sample import Combination, only_advice, sample

import ofdma_sim as ofdma

ORDERING_BLOCKS, TIMED_BLOCKS, PLAIN_BLOCKS = 300, 12, 1000


def block_ms(keys):
    """The CPU time for a block, without that for starting the run."""
    marks = []
    with only_advice():
        ofdma.simulate(keys, progress=lambda done, total: marks.append(process_time()))
    return 1000 * (marks[-1] - marks[0]) / keys["blocks"]


def check_invariants(combinations, blocks, first_seed):
    """The number of faults, and the time for a block of each combination that has none."""
    faults, empty, times = 0, 0, []
    for seed, combination in enumerate(combinations, first_seed):
        keys = combination.scenario(blocks, seed) | (QUICK if seed % 5 else {})
        found = faults_of(keys, combination.refusal)
        empty += bool(found.pop("bits_are_delivered", None))  # no fault where links are that weak
        for check, error in found.items():
            print(f"FAULT {check}, seed {seed}: {combination}\n  {error!r}", flush=True)
        faults += len(found)
        if not (found or combination.refusal):  # at full accuracy, with its kernels now compiled
            times.append((block_ms(combination.scenario(TIMED_BLOCKS, seed)), str(combination)))
    print(f"{len(combinations)} combinations of {blocks} blocks, {empty} empty, {faults} faults")
    return faults, times


def check_orderings(combinations, seed, until_s):
    faults = tried = 0
    for ordering, combination in cases(combinations, seed):
        if process_time() > until_s:
            break
        tried += 1
        if how := loss(ordering, combination, ORDERING_BLOCKS, QUICK, seed):
            print(f"FAULT {ordering}: {combination}\n  {how}", flush=True)
            faults += 1
    print(f"{tried} orderings of {ORDERING_BLOCKS} blocks, {faults} faults")
    return faults


def list_slowest(times):
    plain_ms = min(block_ms(Combination.of().scenario(PLAIN_BLOCKS, seed)) for seed in range(3))
    print(f"\nThe slowest, against {plain_ms:.3f} ms for a plain block of the same size:")
    for ms, name in sorted(times, reverse=True)[:10]:
        print(f"{ms / plain_ms:6.0f} times, {ms:6.1f} ms: {name}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0, help="of the sample and its scenarios")
    parser.add_argument("--blocks", type=int, default=100, help="of each combination")
    parser.add_argument("--minutes", type=float, default=5, help="of CPU time for orderings")
    options = parser.parse_args()
    combinations = sample(options.seed)
    faults, times = check_invariants(combinations, options.blocks, 1000 * options.seed)
    faults += check_orderings(combinations, options.seed, process_time() + 60 * options.minutes)
    list_slowest(times)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
