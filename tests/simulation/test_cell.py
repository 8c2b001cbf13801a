"""A whole cell: standard losses, neighbours and several relays, against link budgets by hand."""

import pickle

import numpy as np
import pytest
from running import event, observations, run, scenario

import ofdma_sim as ofdma
from ofdma_sim.channel.propagation import hexagonal_sites, urban_loss_db
from ofdma_sim.simulation.records import tabulate_relays


def flat(rng, frequencies_hz, block_s, settings):
    return lambda doppler_hz: np.ones(frequencies_hz.size)


STEADY = {"channel__model": flat, "blocks": 2, "users__count": 1, "user__0__position_m": [600, 0]}
NOISE_DBM = -174 + 7 + 10 * np.log10(30e3)


def db(gains):
    return 10 * np.log10(gains)


@pytest.mark.parametrize(
    ("name", "mast_m", "ground_m", "loss_db"),
    # At 3.5 GHz, to 1.5 m. The breakpoints are at 560 m and 210 m.
    [
        ("uma-los", 25, 100, 28 + 22 * 2.01167 + 10.8814),
        ("uma-los", 25, 1000, 28 + 40 * 3.00012 + 10.8814 - 9 * 5.49774),
        ("uma-nlos", 25, 1000, 13.54 + 39.08 * 3.00012 + 10.8814),
        ("umi-los", 10, 100, 32.4 + 21 * 2.00156 + 10.8814),
        ("umi-los", 10, 1000, 32.4 + 40 * 3.00002 + 10.8814 - 9.5 * 4.64575),
        ("umi-nlos", 10, 100, 22.4 + 35.3 * 2.00156 + 21.3 * 0.54407),
    ],
)
def test_a_link_budget_under_each_standard_loss(name, mast_m, ground_m, loss_db):
    keys = STEADY | {"user__0__position_m": [0, ground_m], "channel__su__path_loss": name}
    gains = observations(scenario(**keys, system__power_dbm=40))[0].gains
    assert db(gains.su) - 30 == pytest.approx(-loss_db - NOISE_DBM, abs=0.005)
    distances = np.linspace(10, 5000, 20_000)
    steps = np.diff(urban_loss_db(name, distances, 3.5, mast_m, 1.5))
    assert 0 < steps.min() <= steps.max() < 0.3  # no jump at the breakpoint


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"system__carrier_ghz": 0.4}, "system.carrier_ghz from 0.5 to 100, but it is 0.4"),
        ({"users__height_m": 15, "relay__enabled": False}, "height_m from 1.5 to 13, but it is 15"),
        ({"users__center_m": [5400, 0]}, "length in m from 10 to 5000, but it is 5450"),
        ({"system__power_dbm": None, "system__power_db": 150}, "is a physical loss"),
        ({"channel__path_loss_exponent": 3}, "channel.path_loss sets the loss"),
    ],
)
def test_a_standard_loss_warns_outside_its_range(keys, message):
    with pytest.warns(UserWarning, match=message):
        scenario(**{"channel__path_loss": "uma-nlos", "system__power_dbm": 46} | keys)


def test_users_fill_a_ring_evenly():
    keys = {"center_m": [0, 0], "radius_m": 500, "inner_radius_m": 300, "redraw": "block"}
    users = run(blocks=300, users=keys, controller="round-robin", system__subcarriers=6).users
    share_of_area = (users.x_m**2 + users.y_m**2 - 300**2) / (500**2 - 300**2)
    assert np.sort(share_of_area) == pytest.approx(np.linspace(0, 1, 1500), abs=0.04)


def test_sites_lie_on_a_hexagonal_grid():
    sites = hexagonal_sites(2, 100)
    assert sites[0] == 100
    assert np.sort(abs(sites)) == pytest.approx(np.repeat([100, 100 * 3**0.5, 200], 6))
    assert np.sort(abs(sites[:, None] - sites))[:, 1] == pytest.approx(100)


NEIGHBOURS = STEADY | {"neighbours": {"rings": 1, "distance_m": 1500}, "system__power_db": 30}


def interference(at):
    """Over the noise, from six sites that each put 1000 / 2 / 32 on a unit."""
    return (
        1000
        / 64
        * sum((abs(1500 * np.exp(1j * np.pi * n / 3) - at) / 1000) ** -2.5 for n in range(6))
    )


def test_users_and_relays_have_their_gains_over_noise_and_interference():
    gains = observations(scenario(**NEIGHBOURS))[1].gains
    assert gains.su == pytest.approx(0.6**-2.5 / (1 + interference(600)))
    assert gains.ru == pytest.approx(0.1**-2.5 / (1 + interference(600)))
    assert gains.sr == pytest.approx(0.5**-2.5 / (1 + interference(500)))


def test_neighbours_do_not_follow_our_sources_power():
    seen = observations(scenario(**NEIGHBOURS, events=[event(1, system__power_db=10)]))
    assert seen[0].gains == seen[1].gains


@pytest.mark.parametrize(("load", "fading"), [(0.3, False), (1, True)])
def test_interference_is_drawn_at_its_load_and_held(load, fading):
    keys = {"neighbours__load": load, "neighbours__fading": fading, "neighbours__hold_ms": 3}
    loaded = scenario(**NEIGHBOURS | keys | {"blocks": 300})
    heard = np.array([0.6**-2.5 / now.gains.su[0] - 1 for now in observations(loaded)])
    assert heard.mean() == pytest.approx(load * interference(600), rel=0.04)
    assert (np.diff(heard, axis=0).any(axis=1) == (np.arange(1, 300) % 3 == 0)).all()
    idle = observations(loaded, lambda seen: ofdma.Allocation.idle(32))
    assert 0.6**-2.5 / idle[-1].gains.su[0] - 1 == pytest.approx(heard[-1], abs=0)


def test_reports_are_as_late_for_interference():
    keys = NEIGHBOURS | {"neighbours__load": 0.5, "neighbours__hold_ms": 1, "blocks": 5}
    late = observations(scenario(**keys, csi__delay_ms=2, link__backoff_db=3))
    assert late[4].gains == observations(scenario(**keys))[2].gains != late[3].gains


def test_a_replayed_export_has_the_same_neighbours(here):
    keys = {"blocks": 5, "neighbours": {"rings": 2, "load": 0.5}, "channel__shadowing_db": 4}
    first = ofdma.simulate(scenario(**keys), export_channels="h.npz")
    assert run(**keys, channel__trace="h.npz").blocks.equals(first.blocks)


def idle_outcomes(loaded):
    simulation = ofdma.Simulation(loaded, bound=False)
    return [simulation.step(ofdma.Allocation.idle(32)) for _ in range(loaded.blocks)]


def test_relays_stand_on_a_circle_and_each_can_move_and_fail():
    relay = {"count": 4, "position_m": [0, 400], "2": {"position_m": [50, 50]}}
    events = [event(1, relay__1__enabled=False, relay__position_m=[0, 300])]
    moving = {"model": "line", "speed_mps": 10, "heading_deg": 0}
    loaded = scenario(
        blocks=2, relay=relay, relay__3__mobility=moving, events=events, channel__model=flat
    )
    table = tabulate_relays(idle_outcomes(loaded), loaded)
    places = [400j, -400, 50 + 50j, 400, 300j, -300, 50 + 50j, 300]
    assert table["x_m"] + 1j * table["y_m"] == pytest.approx(places)
    assert table["enabled"].tolist() == [True] * 5 + [False, True, True]


def test_further_relays_leave_the_other_links_as_they_were():
    keys = {"channel__shadowing_db": 5, "mobility__model": "line", "channel__sr__doppler_hz": 1}
    keys["neighbours"] = {"rings": 1, "load": 0.5, "fading": True}
    one, three = (
        ofdma.Simulation(scenario(**keys, relay__count=n)).observation.gains for n in (1, 3)
    )
    assert ofdma.Gains(three.sr[0], three.su, three.ru[0]) == one
    assert not np.array_equal(three.sr[1], three.sr[2])


def test_each_pair_goes_through_its_own_relay():
    relay = {"count": 2, "1": {"position_m": [500, 100], "blockage_db": 3, "antenna_gain_db": 2}}
    loaded = scenario(**STEADY | {"system__subcarriers": 2}, relay=relay, system__protocol="bp1")
    allocation = ofdma.Allocation([1, 0], [0, 0], [0, 0], [20, 30], [0, 0], [0.1, 0.2], [0, 1])
    outcome = ofdma.Simulation(loaded, bound=False).step(allocation)
    su, sr, ru = 0.6**-2.5, [0.5**-2.5, 0.26**-1.25 * 10**-0.1], [0.1**-2.5, 0.02**-1.25 * 10**0.2]
    snrs = min(20 * sr[1], 20 * su + 0.2 * ru[1]), min(30 * sr[0], 30 * su + 0.1 * ru[0])
    assert outcome.delivered_bits[0] == pytest.approx(14 * np.log2(np.add(1, snrs)).sum())
    table = tabulate_relays([outcome], loaded)
    assert table["pairs"].tolist() == [1, 1]
    assert table["energy"] == pytest.approx([0.1 * 0.5e-3, 0.2 * 0.5e-3])


def test_relay_tables_are_stored_and_an_older_pickle_gets_the_new_keys(here):
    loaded = scenario(relay={"count": 3, "2": {"power_db": 3}, "power_db": 5}, source__power_db=9)
    (here / "saved.toml").write_text(loaded.to_toml())
    assert ofdma.Simulation("saved.toml").observation.relay_limit == pytest.approx(
        10 ** np.array([0.5, 0.5, 0.3])
    )
    older = scenario(blocks=2, relay__blockage_db=1)
    del vars(older)["neighbours"], vars(older.relay)["count"], vars(older.relay)["0"]
    assert ofdma.simulate(pickle.loads(pickle.dumps(older))).summary["blocks"] == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"relay__2__enabled": False}, "relay.2: with relay.count = 1, the last is 0"),
        ({"relay__16__enabled": False}, "relay.16: .* at most 16"),
        ({"relay__0__count": 2}, "Did you mean 'relay.count'"),
        (
            {"relay__count": 2, "source__power_db": 9, "relay__0__power_db": 3},
            "nothing bounds the relay",
        ),
        ({"events": [event(1, relay__count=2)]}, "relay.count is fixed for a run"),
        ({"users__inner_radius_m": 60}, "at most users.radius_m"),
        ({"source__antennas": 4}, "source.antennas: several antennas are not modelled"),
        ({"uplink__enabled": True}, "uplink: the uplink is not modelled"),
        ({"mobility__handover": True}, "handover is not modelled"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(ofdma.InputError, match=message):
        scenario(**keys)
