"""Rates for an uncertain channel, against a search over channels drawn at random."""

from itertools import pairwise

import numpy as np
import pytest
from running import observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.link.goodput import choose_goodput_rates
from ofdma_sim.model.rates import rate_table, steps_of


@pytest.mark.parametrize("rates", ["shannon", "cqi2"])
@pytest.mark.parametrize("relayed", [False, True])
def test_the_chosen_rate_has_nearly_the_highest_goodput(rates, relayed):
    rng, table = np.random.default_rng(1), rate_table(rates)
    shares = []
    for _ in range(40):
        mean = rng.uniform(0.3, 2, (3, 1)) * np.exp(2j * np.pi * rng.random((3, 1)))
        variance = 10 ** rng.uniform(-4, 0.3, (3, 1))
        powers = (
            10 ** rng.uniform(0, 2.5) * rng.uniform(0.2, 1, (3, 1)) * [[1], [relayed], [relayed]]
        )
        indices = np.array([[0], [0], [0]] if relayed else [[-1], [0], [-1]])
        needed, chosen = np.empty((2, 2, 1))
        steps = reversed(steps_of(table))
        choose_goodput_rates(mean, variance, indices, powers, np.ones(1), *steps, needed, chosen)

        def drawn(row, mean=mean, variance=variance):
            """With the phase of the mean taken off, as beamforming does."""
            return abs(mean[row, 0]) + np.sqrt(variance[row, 0] / 2) * (
                rng.normal(size=(20_000, 2)) @ [1, 1j]
            )

        first, source, relay = powers[:, 0]
        snr = first * abs(drawn(1)) ** 2
        if relayed:
            second = abs(np.sqrt(source) * drawn(1) + np.sqrt(relay) * drawn(2)) ** 2
            snr = np.minimum(first * abs(drawn(0)) ** 2, snr + second)
        snr = np.sort(snr)
        efficiency = table.efficiency(snr) if table else np.log2(1 + snr)
        best = (efficiency * np.linspace(1, 0, snr.size)).max()
        shares.append(chosen[0, 0] * np.mean(snr >= needed[0, 0]) / best if best else 1)
        assert chosen[1, 0] == 0
    assert min(shares) > 0.96 and np.mean(shares) > 0.99


@pytest.mark.parametrize("link", [{}, {"target_error_rate": 0.1}, {"rates": "cqi1"}])
def test_as_the_error_vanishes_the_share_rises_to_that_of_perfect_reports(link):
    keys = {"blocks": 60, "channel.doppler_hz": 20, "link": link | {"adaptation": "goodput"}}
    shares = [
        run(keys, csi__error_db=db).summary["share_of_bound"] for db in (0, -10, -20, -40, -100)
    ]
    assert all(lower < higher for lower, higher in pairwise(shares))
    assert 0.99 < shares[-1] <= 1


def test_a_slow_channel_known_late_loses_next_to_nothing():
    keys = {
        "blocks": 400,
        "channel.doppler_hz": 0.1,
        "csi.delay_ms": 1,
        "link.adaptation": "goodput",
    }
    assert run(keys).summary["share_of_bound"] > 0.98


def test_the_outer_loop_holds_goodputs_failures_to_its_target():
    keys = {"link__adaptation": "goodput", "blocks": 1500}
    with pytest.warns(UserWarning, match="link.step_db has no effect"):
        without = run("stale-csi", link={"target_error_rate": "none", "backoff_db": 0}, **keys)
    assert without.summary["outage"] > 0.15
    assert run("stale-csi", **keys).summary["outage"] == pytest.approx(0.1, abs=0.015)


def test_a_link_that_is_poorly_known_counts_for_less():
    def unsure_of_user_0(rng, block_s, settings):
        variance = np.array([[0], [0.5], [0], [0], [0]])
        return lambda reports, block: (
            np.sqrt([[0], [1.1], [1], [0], [0]] - variance) * np.ones(32),
            variance,
        )

    keys = {
        "users.count": 2,
        "users.weight_range": [1, 1],
        "blocks": 1,
        "csi.error_db": -9,
        "link.backoff_db": 1,
    }
    (observation,) = observations(scenario(keys, csi__predictor=unsure_of_user_0))
    assert (observation.gains.su[0] > observation.gains.su[1]).all()
    assert (observation.optimum.allocation.user_slot1 == 1).all()


def test_a_controller_sees_the_last_blocks_failures_and_may_set_the_back_off():
    met = []

    def cautious(observation):
        met.append(observation)
        return ofdma.Decision(
            observation.optimum.allocation, np.arange(5.0) + observation.block % 2
        )

    keys = {"blocks": 30, "channel.doppler_hz": 30, "csi.delay_ms": 4, "link.backoff_db": 4}
    users = ofdma.simulate(scenario(keys), cautious).users
    assert np.array_equal(users.backoff_db, users.user + users.block % 2)
    for name in ("codewords", "failed_codewords", "backoff_db"):
        told = np.concatenate([getattr(observation, name) for observation in met[1:]])
        assert told.any() and np.array_equal(told, users[name][:-5])


@pytest.mark.parametrize("backoff_db", [41, -11, np.nan, [1, 2], "much"])
def test_a_faulty_back_off_is_refused(backoff_db):
    with pytest.raises(ofdma.SimulationError, match="backoff_db"):
        ofdma.simulate("paper", lambda now: ofdma.Decision(now.optimum.allocation, backoff_db))
