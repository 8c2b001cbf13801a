import numpy as np
import pytest
from running import channels, event, observations, run, scenario
from scipy.special import j0

import ofdma_sim as ofdma
from ofdma_sim.channel.profiles import taps_of
from ofdma_sim.channel.propagation import Shadowing

PROFILES = ["uniform", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E", "EPA", "EVA", "ETU"]
NO_PATH_LOSS = {"channel__path_loss_exponent": 0}


def autocorrelation(h, lags):
    products = [np.mean(h[lag:] * h[: len(h) - lag].conj()) for lag in lags]
    return np.array(products) / np.mean(np.abs(h) ** 2)


@pytest.mark.parametrize("subcarriers", [1, 2, 4, 32])
def test_the_papers_mean_gains_follow_the_path_loss_also_with_fewer_subcarriers_than_taps(
    here, subcarriers
):
    trace = channels(
        here,
        blocks=6000,
        system__subcarriers=subcarriers,
        relay__position_m=[300, 0],
        users__radius_m=0,
    )
    for h, km in ((trace.h_sr, 0.3), (trace.h_su, 1), (trace.h_ru, 0.7)):
        assert np.mean(np.abs(h) ** 2) == pytest.approx(km**-2.5, rel=0.05)


def test_the_papers_channel_is_six_equal_independent_taps_drawn_anew_each_block(here):
    h = channels(here, blocks=3000, users__radius_m=0).h_su
    tap_powers = np.mean(np.abs(np.fft.ifft(h)) ** 2, axis=(0, 1))
    assert tap_powers == pytest.approx([1 / 6] * 6 + [0] * 26, abs=0.006)
    assert np.abs(autocorrelation(h, [1, 2])).max() < 0.02
    assert np.mean(np.abs(h) ** 4) == pytest.approx(2, rel=0.04)  # Rayleigh


def test_the_papers_users_fill_the_disc_evenly_with_weights_in_range():
    users = run("paper", blocks=2000).users
    radius = np.hypot(users.x_m - 1000, users.y_m)
    assert radius.max() <= 50
    assert np.mean(radius < 25) == pytest.approx(0.25, abs=0.02)
    assert users.weight.quantile([0, 0.25, 1]).tolist() == pytest.approx([0.8, 0.9, 1.2], abs=0.01)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_autocorrelation_is_j0_past_its_second_zero_and_the_relay_has_its_own_doppler(here, seed):
    trace = channels(
        here,
        seed=seed,
        blocks=8000,
        users__count=1,
        system__subcarriers=8,
        channel__doppler_hz=50,
        channel__sr__doppler_hz=20,
    )
    for h, doppler_hz in ((trace.h_su, 50), (trace.h_ru, 50), (trace.h_sr, 20)):
        lags = np.arange(int(6.5 / (2 * np.pi * doppler_hz * 1e-3)))
        expected = j0(2 * np.pi * doppler_hz * 1e-3 * lags)
        assert np.abs(autocorrelation(h, lags) - expected).max() < 0.03


@pytest.mark.filterwarnings("ignore:.*frozen")
def test_doppler_follows_speed_and_carrier(here):
    keys = {"mobility__model": "line", "mobility__speed_mps": 6, "system__carrier_ghz": 2}
    trace = channels(
        here, blocks=8000, users__count=2, system__subcarriers=8, **keys, **NO_PATH_LOSS
    )
    lags = np.arange(26)
    expected = j0(2 * np.pi * 40.03 * 1e-3 * lags)  # 6 m/s over a wavelength of 0.1499 m
    assert np.abs(autocorrelation(trace.h_su, lags) - expected).max() < 0.03
    assert (trace.h_sr == trace.h_sr[0]).all()  # neither of its ends moves


@pytest.mark.parametrize("profile", PROFILES)
def test_correlated_fading_keeps_its_mean_power(profile):
    from ofdma_sim.channel.fading import TappedDelayLine, steering

    response = steering(taps_of(profile, 6, 1e-6, 300, None), np.arange(16) * 625e2 * 5)
    rng = np.random.default_rng(0)
    cycles = np.full(1001, 0.03)
    h = np.empty((3, 700, 16), complex)
    for link in range(700):
        line = TappedDelayLine(rng, response)
        line.respond(line.correlated(cycles, 0 * cycles)[[0, 1, 1000]], np.ones((3, 700)), h, link)
    assert np.mean(np.abs(h) ** 2, axis=(1, 2)) == pytest.approx([1, 1, 1], abs=0.08)


@pytest.mark.parametrize(
    ("profile", "rms_ns"),
    # The standards' own figures: TDL delays are normalised to the RMS spread that is asked for.
    [*((f"TDL-{p}", 300) for p in "ABCDE"), ("EPA", 43), ("EVA", 357), ("ETU", 991)],
)
@pytest.mark.filterwarnings("ignore:.* has no effect")
def test_each_profile_has_its_power_delay_spread_and_frequency_correlation(here, profile, rms_ns):
    taps = taps_of(profile, 6, 1e-6, 300, None)
    delays, powers = np.append(taps.delays_s, 0), np.append(taps.powers, taps.line_of_sight)
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(
        rms_ns * 1e-9, rel=0.01
    )

    keys = {"channel__profile": profile, "channel__delay_spread_ns": 300, **NO_PATH_LOSS}
    h = channels(here, blocks=3000, system__subcarriers_per_unit=12, **keys).h_su
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.03)
    expected = np.exp(-2j * np.pi * np.outer(np.arange(20) * 360e3, delays)) @ powers
    assert np.abs(autocorrelation(h.T, range(20)) - expected).max() < 0.03


@pytest.mark.parametrize("doppler_hz", [None, 100])
@pytest.mark.parametrize(
    ("keys", "k_db"),
    [
        ({"channel__k_factor_db": 3}, 3),
        ({"channel__su__k_factor_db": 10}, 10),
        ({"channel__profile": "TDL-D", "channel__delay_spread_ns": 3000}, 8.98),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cyclic prefix")
def test_the_rician_k_factor_by_the_moment_estimator(here, keys, k_db, doppler_hz):
    h = channels(here, blocks=3000, channel__doppler_hz=doppler_hz, **keys, **NO_PATH_LOSS).h_su
    power = np.abs(h) ** 2
    steady = np.sqrt(1 - power.var() / power.mean() ** 2)
    assert 10 * np.log10(steady / (1 - steady)) == pytest.approx(k_db, abs=0.4)


def test_shadowing_has_unit_variance_and_exponential_correlation():
    rng, distances = np.random.default_rng(0), np.array([0, 10, 50, 100])
    starts = rng.uniform(0, 5000, (200, 1)) + 1j * rng.uniform(0, 5000, (200, 1))
    places = starts + distances * np.exp(0.7j)
    fields = np.concatenate([Shadowing(rng, 50)(0 * places, places) for _ in range(100)])
    assert (fields * fields[:, :1]).mean(axis=0) == pytest.approx(np.exp(-distances / 50), abs=0.03)


def test_shadowing_and_path_loss_are_set_per_link(here):
    keys = {"channel__su__shadowing_db": 6, "channel__ru__path_loss_exponent": 4}
    keys |= {"channel__k_factor_db": 100, "channel__su__path_loss_exponent": 0}
    trace = channels(here, "paper", blocks=1000, users__radius_m=3000, **keys)
    assert np.std(20 * np.log10(np.abs(trace.h_su))) == pytest.approx(6, rel=0.1)
    assert np.abs(trace.h_sr) ** 2 == pytest.approx(0.5**-2.5, rel=1e-3)
    near = channels(here, blocks=1, users__radius_m=0, **keys)
    assert np.abs(near.h_ru) ** 2 == pytest.approx(0.5**-4, rel=1e-3)


def test_a_link_budget_worked_by_hand():
    # Noise in 360 kHz: -174 + 55.56 + 7 = -111.44 dBm. Loss at 1 km and 3.5 GHz: 43.33 + 90 dB.
    # So 30 dBm on one resource block gives 30 - 133.33 + 111.44 = 8.11 dB.
    keys = {"system__subcarriers": 1, "system__subcarriers_per_unit": 12, "system__power_dbm": 30}
    keys |= {"channel__k_factor_db": 100, "channel__path_loss_exponent": 3, "users__radius_m": 0}
    loaded = scenario(blocks=1, users__count=1, system__protocol="direct", **keys)
    (seen,) = observations(loaded)
    assert 10 * np.log10(seen.gains.su[0, 0] * seen.power) == pytest.approx(8.11, abs=0.01)
    summary = ofdma.simulate(loaded).summary
    assert summary["source_energy"] == pytest.approx(0.5e-3)  # 1 W, shared by two slots of 0.5 ms
    assert summary["delivered_bits"] == pytest.approx(
        2 * 14 * 12 * np.log2(1 + 10**0.811 / 2), rel=1e-3
    )


@pytest.mark.filterwarnings("ignore:.* counts as")
def test_a_user_on_top_of_a_transmitter_counts_as_ten_metres_away():
    keys = {"user__0__position_m": [0, 0], "user__1__position_m": [500, 0]}
    (seen,) = observations(scenario(blocks=1, channel__k_factor_db=100, **keys))
    assert seen.gains.su[0] == pytest.approx(0.01**-2.5, rel=1e-3)
    assert seen.gains.ru[1] == pytest.approx(0.01**-2.5, rel=1e-3)


def test_a_block_that_is_long_against_the_coherence_time_warns(recwarn):
    run(blocks=2, channel__doppler_hz=100)
    assert not recwarn
    with pytest.warns(ofdma.CoherenceWarning, match="frames_per_block"):
        run(blocks=2, channel__doppler_hz=100, system__frames_per_block=5)


@pytest.mark.parametrize(
    "keys", [{}, {"mobility__model": "random-waypoint", "channel__shadowing_db": 4}]
)
@pytest.mark.filterwarnings("ignore:.* counts as", "ignore:.*frozen", "ignore:.*sets how fast")
def test_channels_do_not_depend_on_the_length_on_events_or_on_further_users(here, keys):
    plain = channels(here, blocks=300, **keys)
    joining = [event(at, user__5__active=True) for at in (1, 7.5, 100)]
    other = channels(
        here, blocks=290, users__count=6, user__5__active=False, events=joining, **keys
    )
    assert np.array_equal(other.h_sr, plain.h_sr[:290])
    assert np.array_equal(other.h_su[:, :5], plain.h_su[:290])
    assert np.array_equal(other.h_ru[:, :5], plain.h_ru[:290])


def test_a_fading_model_of_ones_own():
    def tone(rng, frequencies_hz, block_s, settings):
        return lambda doppler_hz: np.full(
            frequencies_hz.size, settings.options["size"] * doppler_hz
        )

    keys = {"channel__sr__model": tone, "channel__sr__options__size": 0.5, "channel__doppler_hz": 6}
    assert observations(scenario(blocks=2, **keys))[1].gains.sr == pytest.approx(9 * 0.5**-2.5)
    with pytest.raises(ofdma.SimulationError, match=r"Block 0: Fading model .* 32 finite"):
        run(channel__model=lambda *_: lambda hz: [np.nan] * 32)
