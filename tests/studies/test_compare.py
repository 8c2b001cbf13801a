import pytest
from pandas.testing import assert_frame_equal
from running import scenario
from scipy import stats

import ofdma_sim as ofdma


@pytest.fixture(scope="module")
def short():
    return scenario("bursty-traffic", blocks=100, seed=10)


def half_width(interval):
    return (interval.high - interval.low) / 2


def test_intervals_are_students_over_seeds_and_differences_are_paired(short):
    comparison = ofdma.compare(short, ["optimal", "max-weight"], seeds=4)
    fixed, adaptive = (
        [ofdma.simulate(short, name, seed).summary["mean_delay_ms"] for seed in range(10, 14)]
        for name in ("optimal", "max-weight")
    )
    row, (paired,) = comparison.table.iloc[0], comparison.differences.itertuples()
    assert (row.controller, row.seeds, paired.controller) == ("optimal", 4, "max-weight")
    assert row.mean_delay_ms == pytest.approx(sum(fixed) / 4)
    assert row.mean_delay_ms_ci95 == pytest.approx(
        half_width(stats.ttest_1samp(fixed, 0).confidence_interval())
    )
    interval = stats.ttest_rel(adaptive, fixed).confidence_interval()
    assert paired.mean_delay_ms == pytest.approx((interval.low + interval.high) / 2)
    assert paired.mean_delay_ms_ci95 == pytest.approx(half_width(interval))
    assert (paired.mean_wsr_bound, paired.mean_wsr_bound_ci95) == (0, 0)
    assert row.decision_us > 0


def test_it_saves_and_loads_and_one_seed_has_no_interval(here, short):
    comparison = ofdma.compare(
        short, {"mine": lambda observation: observation.optimum.allocation}, seeds=[3]
    )
    comparison.save("out")
    loaded = ofdma.load_result("out")
    assert_frame_equal(loaded.table, comparison.table)
    assert loaded.summary == comparison.summary
    assert loaded.summary["table"][0]["mean_wsr_ci95"] is None


def test_a_failing_controller_is_reported_beside_the_others(short):
    comparison = ofdma.compare(short, [lambda observation: 1 / 0, "greedy"], seeds=2)
    assert comparison.table.seeds.tolist() == [0, 2]
    assert ["ZeroDivisionError" in f["error"] for f in comparison.summary["failures"]] == [True] * 2


@pytest.mark.parametrize("seeds", [0, -1, [], [1, 1], [-1], 1.5, "3", 10**12])
def test_wrong_seeds_are_refused(short, seeds):
    with pytest.raises(ofdma.InputError, match="seed|limit"):
        ofdma.compare(short, ["optimal"], seeds)


def test_an_object_starts_each_run_afresh(short):
    class Tiring:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            return ofdma.solve(
                observation.gains, observation.weights, observation.power / self.calls
            ).allocation

    table = ofdma.compare(short, [Tiring(), Tiring], seeds=3).table
    assert table.mean_wsr[0] == table.mean_wsr[1]


def test_two_folders_with_different_helpers_of_one_name_are_refused(here, short):
    for folder, share in (("v1", 1), ("v2", 0.1)):
        (here / folder).mkdir()
        (here / folder / "twin_helper.py").write_text(f"SHARE = {share}")
        (here / folder / "c.py").write_text("from twin_helper import SHARE\nf = print")
    with pytest.raises(ofdma.InputError, match="cannot both be imported"):
        ofdma.compare(short, ["v1/c.py:f", "v2/c.py:f"])
