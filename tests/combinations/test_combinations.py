"""A part of the sample of combinations. large.py runs all of it, for longer."""

from itertools import combinations, islice, product

import pytest
from combinations.axes import ANTENNAS, QUICK, REFUSED
from combinations.invariants import faults_of
from combinations.orderings import ORDERINGS, Ordering, applies, cases, loss
from combinations.sample import AXIS_OF, VALUES, Combination, sample

SAMPLE, BLOCKS = sample(seed=0), 16
# The first combinations hold the most new pairs. large.py runs the others too.
FIRST = 38
SUBSET = [(n, c) for n, c in enumerate(SAMPLE) if n < FIRST or c.refusal]

# Where more than two features must meet for an ordering to be at risk. The bound is not.
DELICATE = [
    Combination.of(
        "reports=late", "predictor=wiener", "adaptation=goodput", "back-off=loop", "warm-up=most"
    ),
    Combination.of("reports=late", "rates=cqi1", "back-off=loop", "units=real carrier"),
    Combination.of("controller=max-weight", "traffic=on-off", "deadline=long", "warm-up=most"),
]
OF_DELIVERY = [ordering for ordering in ORDERINGS if ordering.figure != "mean_wsr_bound"]
CASES = [case for case in product(OF_DELIVERY, DELICATE) if applies(*case)]
CASES += islice(cases(SAMPLE, seed=0), len(ORDERINGS))


def assert_sound(keys, refusal=None):
    for check, error in faults_of(keys, refusal).items():
        raise AssertionError(f"{check}: {error}") from error


def test_every_pair_of_values_meets_in_a_scenario_that_runs_or_is_refused_for_that_pair():
    met = set(map(frozenset, REFUSED))
    for combination in SAMPLE:
        if not combination.refusal:
            idle = [axis for axis in VALUES if combination.idles(axis)]
            if all(combination[axis] == VALUES[axis][0] for axis in idle):
                met.update(map(frozenset, combinations(combination.values(), 2)))
            else:  # a feature has nothing to do here, so only the pair that is the cause counts
                assert len(combination.pairs_met) == 1
                met.update(combination.pairs_met)
    for one, other in combinations(VALUES.values(), 2):
        assert not [pair for pair in product(one, other) if frozenset(pair) not in met]


def test_the_subset_holds_every_value_and_most_pairs():
    assert {name for _, combination in SUBSET for name in combination.values()} == set(AXIS_OF)
    met, every = (set().union(*(c.pairs_met for c in some)) for some in (SAMPLE[:FIRST], SAMPLE))
    assert len(met) > 0.75 * len(every)


def test_refusals_are_few_and_each_is_tried_once():
    refused = [combination for combination in SAMPLE if combination.refusal]
    assert all(any(combination.has(*pair) for combination in refused) for pair in REFUSED)
    assert len(refused) == len(REFUSED) <= len(SAMPLE) / 20


def test_no_value_is_overwritten_by_one_of_another_axis():
    def keys_of(combination):
        keys = combination.scenario(BLOCKS, seed=0)
        return str(keys | {"channel.trace": "channel.trace" in keys})

    for combination, names in product(SAMPLE[:12], VALUES.values()):
        assert len({keys_of(combination.but(name)) for name in names}) == len(names), combination


@pytest.mark.parametrize(("seed", "combination"), SUBSET, ids=str)
def test_what_must_always_hold_does(seed, combination):
    assert_sound(combination.scenario(BLOCKS, seed) | QUICK, combination.refusal)


def test_it_holds_too_while_a_back_off_keeps_users_out_for_long():
    keys = Combination.of("rates=cqi1", "back-off=loop from 20 dB").scenario(120, 0)
    assert_sound(keys | QUICK | dict.fromkeys(ANTENNAS, 0))


@pytest.mark.parametrize(("ordering", "combination"), CASES, ids=str)
def test_what_is_better_does_not_lose(ordering, combination):
    assert not loss(ordering, combination, 300 if combination in DELICATE else 60, QUICK)


def test_power_that_buys_no_higher_step_makes_up_for_late_reports():
    spare = Combination.of("power=ample", "rates=cqi1", "back-off=loop", "warm-up=most")
    late = Ordering("late reports cost nothing", "reports=perfect", "reports=late", "mean_wsr")
    assert not loss(late, spare, 200, {"users.antenna_gain_db": 30})


def test_a_true_loss_is_seen():
    for figure, better, worse in (
        ("mean_wsr", "power=usual", "power=low"),
        ("delay_cost_ms", "load=light", "load=heavy"),
    ):
        backwards = Ordering("backwards", better, worse, figure)
        assert figure in loss(backwards, Combination.of("traffic=constant", "load=heavy"), 30, {})
