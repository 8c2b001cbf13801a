"""Keys that must agree with each other and with physics."""

import numpy as np
import pytest
from running import channels, event, run, scenario
from scipy.special import j0

import ofdma_sim as ofdma
from ofdma_sim.channel.profiles import taps_of


@pytest.mark.parametrize("spacing_khz", [15, 30, 60, 120])
def test_the_spectral_efficiency_does_not_depend_on_the_spacing(spacing_khz):
    keys = {"system__power_db": 80, "link__rates": "cqi1", "controller": "direct", "blocks": 5}
    result = run(system__subcarrier_spacing_khz=spacing_khz, **keys)
    per_hz = result.summary["throughput_mbps"] * 1e3 / (32 * spacing_khz)
    assert per_hz == pytest.approx(6 * 948 / 1024 * 14 / 15)


def test_an_unset_slot_follows_a_later_spacing_and_a_set_one_stays():
    for first, slot_ms in (({}, 0.25), ({"system.slot_ms": 0.5}, 0.5)):
        loaded = ofdma.load_scenario(first | {"system.subcarrier_spacing_khz": 30})
        assert scenario(loaded, system__subcarrier_spacing_khz=60).system.slot_ms == slot_ms


@pytest.mark.parametrize("profile", ["TDL-A", "TDL-D", "TDL-E"])
@pytest.mark.parametrize("k_factor_db", [-50, 0, 3, 15, 20])
def test_a_k_factor_leaves_the_delay_spread_as_it_is_set(profile, k_factor_db):
    taps = taps_of(profile, 0, 0, 100, k_factor_db)
    delays, powers = np.append(taps.delays_s, 0), np.append(taps.powers, taps.line_of_sight)
    assert np.sqrt(np.cov(delays, aweights=powers, ddof=0)) == pytest.approx(100e-9)
    assert taps.line_of_sight / taps.powers.sum() == pytest.approx(10 ** (k_factor_db / 10))


@pytest.mark.parametrize(("relay_mps", "user_mps"), [(3, 3), (1, 4), (4, 1)])
def test_with_both_ends_moving_the_autocorrelation_is_the_product_of_theirs(
    here, relay_mps, user_mps
):
    keys = {"users__count": 2, "blocks": 3000, "channel__path_loss_exponent": 0}
    moving = {"model": "line", "speed_mps": user_mps}
    h = channels(
        here, mobility=moving, relay__mobility=moving | {"speed_mps": relay_mps}, **keys
    ).h_ru
    lags = np.arange(40)
    measured = [np.mean(h[lag:] * h[: len(h) - lag].conj()) for lag in lags]
    turn = 2 * np.pi * 3.5e9 / 299_792_458 * lags / 1000
    assert measured == pytest.approx(j0(turn * relay_mps) * j0(turn * user_mps), abs=0.07)


@pytest.mark.filterwarnings("ignore:.*frozen")
def test_the_channel_does_not_jump_when_the_second_end_starts_to_move(here):
    events = [event(10, relay__mobility__model="line")]
    h = channels(here, blocks=20, mobility__model="line", events=events).h_ru
    assert (np.abs(np.diff(h, axis=0)) ** 2).mean(axis=(1, 2)).max() < 0.03 * np.mean(
        np.abs(h) ** 2
    )


@pytest.mark.filterwarnings("ignore:.*frozen")
@pytest.mark.parametrize("controller", ["optimal", "round-robin", "proportional-fair"])
def test_a_back_off_that_stops_all_sending_comes_down_again(controller):
    users = run(
        users__count=1,
        system__power_db=0 if controller != "round-robin" else 10,
        link={"rates": "cqi1", "target_error_rate": 0.1},
        csi__delay_ms=2,
        mobility={"model": "line", "speed_mps": 15, "heading_deg": 90},
        events=[event(1000, mobility__model="still")],
        blocks=2500,
        controller=controller,
    ).users
    assert (users.delivered_bits[-1000:] > 0).mean() > 0.5
