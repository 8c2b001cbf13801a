"""Limits on each transmitter, antennas and rate tables, in a run."""

import numpy as np
import pytest
from running import event, observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.support.plugins import registered

LIMITS = {"source.power_db": 12, "relay.power_db": 3, "blocks": 12}
OWN_TABLE = [[0.5, -2], [1, 4], [3, 9], [4, 20]]


@pytest.mark.parametrize("controller", registered("controllers"))
@pytest.mark.parametrize("more", [{}, {"system.power_db": 10, "link.rates": "cqi1"}])
@pytest.mark.filterwarnings("ignore:.*-late-csi is trained for")
def test_every_controller_keeps_within_the_limits_also_as_they_change(controller, more):
    events = [event(6, source__power_db=5, relay__power_db=-20)]
    blocks = run(LIMITS | more, controller=controller, events=events).blocks
    source, relay = 10 ** (np.repeat([[12, 5], [3, -20]], 6, axis=1) / 10) * 0.5e-3 * (1 + 1e-9)
    assert (blocks.source_energy <= 2 * source).all() and (blocks.relay_energy <= relay).all()
    assert (blocks.wsr <= blocks.wsr_bound).all() and blocks.wsr.sum() > 0


@pytest.mark.parametrize("rates", ["shannon", "cqi1", "cqi2", OWN_TABLE, [1, 2, 4]], ids=str)
@pytest.mark.parametrize(
    "power", [LIMITS, {"system.power_db": 10, "blocks": 12}], ids=["limits", "budget"]
)
def test_optimal_reaches_the_bound_under_any_table_and_limits(rates, power):
    assert 0.99 < run(power, link__rates=rates).summary["share_of_bound"] <= 1


def test_knowing_the_table_and_the_back_off_beats_rounding_shannons_optimum_down():
    keys = {"link.rates": "cqi1", "link.backoff_db": 2, "blocks": 40}
    planned = sum(now.solve().wsr for now in observations(scenario("learning", **keys)))
    aware, unaware = (
        run("learning", controller=name, **keys).blocks.wsr.sum()
        for name in ("optimal", "optimal-shannon")
    )
    assert aware == pytest.approx(planned) and aware > 1.1 * unaware


def test_an_allocation_that_breaks_a_limit_is_refused_naming_it():
    def by_the_total(now):
        return ofdma.solve(now.gains, now.weights, now.power).allocation

    with pytest.raises(ofdma.SimulationError, match="relay.*limit"):
        ofdma.simulate(LIMITS | {"source.power_db": 18, "relay.power_db": -20}, by_the_total)


@pytest.mark.filterwarnings("ignore:.* has no effect")
def test_the_shared_budget_applies_only_if_it_is_set_or_the_run_began_with_it(here):
    assert run(LIMITS | {"source.power_db": 30}).blocks.power[0] == pytest.approx(2000 + 10**0.3)
    assert run(LIMITS, system__power_db=10).blocks.power[0] == pytest.approx(10)
    later = run(blocks=3, events=[event(1, relay__power_db=0)]).blocks
    assert (later.power == 100).all() and later.relay_energy[2] <= 0.5e-3 * (1 + 1e-9)
    (here / "saved.toml").write_text(scenario(LIMITS).to_toml())
    assert scenario("saved.toml").system.power_db is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"relay.power_db": 3}, "source.power_db: nothing bounds"),
        ({"source.power_dbm": 40}, "relay.power_dbm: nothing bounds"),
        ({"source.power_dbm": 40, "relay.power_db": 3}, "relay.power_db, source.power_dbm"),
        (
            {
                "source.power_db": 9,
                "relay.enabled": False,
                "events": [event(1, relay__enabled=True)],
            },
            "relay.power_db",
        ),
        (LIMITS | {"events": [event(1, source__power_dbm=30, relay__power_dbm=9)]}, "began with"),
        ({"link.rates": [2, 1]}, "link.rates.*rise"),
        ({"link.rates": "cqi3"}, "link.rates.*cqi"),
    ],
)
def test_unbounded_or_mixed_powers_and_faulty_tables_are_refused(keys, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.load_scenario(keys)


def test_antenna_gains_and_the_relays_noise_figure_scale_their_own_links():
    plain = {"system.power_dbm": 40, "blocks": 1}
    more = {
        "source.antenna_gain_db": 10,
        "relay.antenna_gain_db": 5,
        "users.antenna_gain_db": 1,
        "relay.noise_figure_db": 4,
    }
    (before,), (after,) = (observations(scenario(keys)) for keys in (plain, plain | more))
    for link, db in {"sr": 10 + 5 + 3, "su": 10 + 1, "ru": 5 + 1}.items():
        assert getattr(after.gains, link) == pytest.approx(
            getattr(before.gains, link) * 10 ** (db / 10)
        )


def test_the_sources_repeat_cannot_pass_the_bound_by_climbing_a_step():
    one = np.ones((1, 1, 1), complex)
    keys = {
        "channel.trace": ofdma.Trace(0 * one[0], one, one),
        "source.power_db": 0,
        "relay.power_db": 0,
        "link.rates": [[1, 2]],
        "csi.error_db": -9,
        "link.backoff_db": 0.1,
    }

    def trusting(rng, block_s, settings):
        return lambda reports, block: (np.array([[9], [1], [0]]), 0)

    pair = ofdma.Allocation([0], [0], [0], [1], [1], [0])
    block = run(keys, csi__predictor=trusting, controller=lambda now: pair).blocks.iloc[0]
    assert block.codewords == 1 and block.wsr == block.wsr_bound == 0
