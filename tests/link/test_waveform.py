import numpy as np
import pytest

import ofdma_sim as ofdma
from ofdma_sim import Allocation, InputError, Trace, measure_snr

K, U, TAPS = 8, 2, 4

# Three pairs (one without the source's help), direct use of both slots, and idle subcarriers.
ALLOCATION = Allocation(
    partner=[5, -1, 2, 0, -1, -1, -1, -1],
    user_slot1=[0, 1, 1, 0, 0, -1, 1, 0],
    user_slot2=[0, 1, 1, 0, -1, 0, 0, 1],
    source_power_slot1=[9, 30, 4, 12, 50, 0, 70, 25],
    source_power_slot2=[0, 40, 20, 60, 0, 35, 45, 80],
    relay_power=[15, 0, 25, 0, 0, 30, 0, 0],
)


def multipath(seed, subcarriers=K, users=U):
    taps = np.random.default_rng(seed).normal(size=(1 + 2 * users, TAPS, 2)) @ [1, 1j]
    h = np.fft.fft(taps / np.sqrt(2 * TAPS), subcarriers)
    return Trace(h[0], h[1 : 1 + users], h[1 + users :])


def formula(a, channel, known):
    """The SNRs at the users and the relay, one subcarrier at a time."""
    (sr,), (su,), (ru,) = channel.h_sr, channel.h_su, channel.h_ru
    user = np.zeros((2, len(sr)))
    for k, (u, m) in enumerate(zip(a.user_slot1, a.partner, strict=True)):
        user[0, k] = a.source_power_slot1[k] * abs(su[u, k]) ** 2
        if m >= 0:
            source = su[u, m] * abs(known.h_su[0, u, m]) / known.h_su[0, u, m]
            relay = ru[u, m] * abs(known.h_ru[0, u, m]) / known.h_ru[0, u, m]
            beam = a.source_power_slot2[m] ** 0.5 * source + a.relay_power[m] ** 0.5 * relay
            user[0, k] += abs(beam) ** 2
        if k not in a.partner:
            user[1, k] = a.source_power_slot2[k] * abs(su[a.user_slot2[k], k]) ** 2
    return user, a.source_power_slot1 * abs(sr) ** 2


def error_db(measured, expected):
    sent = expected > 0
    assert (measured[~sent] == 0).all()
    return abs(10 * np.log10(measured[sent] / expected[sent]))


@pytest.mark.parametrize("known_seed", [1, 2], ids=["fresh", "stale"])
def test_snr_is_within_a_fifth_of_a_decibel_of_the_formula(known_seed):
    channel, known = multipath(1), multipath(known_seed)
    measured = measure_snr(ALLOCATION, channel, known, symbols=30_000)
    user, relay = formula(ALLOCATION, channel, known)
    assert error_db(measured.user, user).max() < 0.2
    assert error_db(measured.relay, relay).max() < 0.2


def test_a_pair_worked_by_hand():
    # 4 · 1² + (√4 · 1.5 + √9 · 2)² = 85. With the relay's phase turned round, 4 + (3 − 6)² = 13.
    flat = Allocation([0], [0], [0], [4], [4], [9])
    pair = Allocation([1, -1], [0, -1], [-1, 0], [4, 0], [0, 4], [0, 9])
    channel = Trace([3j, 1], [[-1, 1.5j]], [[1, -2]])
    turned = Trace([3j, 1], [[-1, 1.5j]], [[1, 2]])
    assert measure_snr(pair, channel).user[0, 0] == pytest.approx(85, rel=0.04)
    assert measure_snr(pair, channel, turned).user[0, 0] == pytest.approx(13, rel=0.04)
    assert measure_snr(pair, channel).relay[0] == pytest.approx(36, rel=0.04)
    assert measure_snr(flat, Trace([1], [[1]], [[1]])).user[0, 0] == pytest.approx(29, rel=0.04)


def test_the_prefix_must_cover_the_taps():
    channel = multipath(1)
    user, _ = formula(ALLOCATION, channel, channel)
    enough, short = (
        measure_snr(ALLOCATION, channel, symbols=30_000, prefix=prefix).user
        for prefix in (TAPS - 1, TAPS - 2)
    )
    assert error_db(enough, user).max() < 0.2
    assert error_db(short, user).max() > 1


def test_the_waveform_carries_the_rate_that_the_solver_promises():
    channel = multipath(3, subcarriers=16, users=3)
    channel = Trace(4 * channel.h_sr, channel.h_su, 4 * channel.h_ru)
    gains = ofdma.Gains(*(abs(h[0]) ** 2 for h in (channel.h_sr, channel.h_su, channel.h_ru)))
    solution = ofdma.solve(gains, np.ones(3), 30.0)
    paired = solution.allocation.partner >= 0
    assert paired.any()
    measured = measure_snr(solution.allocation, channel)
    snr = measured.user.copy()
    snr[0, paired] = np.minimum(snr[0], measured.relay)[paired]
    assert np.log2(1 + snr).sum() / 2 == pytest.approx(solution.wsr, rel=0.01)


def two_relays(*seeds, users=U):
    """Each seed gives one relay's links, and the first also the direct ones."""
    each = [multipath(seed, users=users) for seed in seeds]
    sr, ru = (np.stack([getattr(own, name) for own in each], axis=1) for name in ("h_sr", "h_ru"))
    return Trace(sr, each[0].h_su, ru)


def test_each_relay_beams_its_own_pairs_through_its_own_taps():
    allocation = ALLOCATION.replace(relay=[1, -1, 0, -1, -1, 1, -1, -1])
    channel, known = two_relays(1, 3), two_relays(2, 4)
    measured = measure_snr(allocation, channel, known, symbols=30_000, prefix=TAPS - 1)
    first, second = (
        formula(allocation, *(Trace(h.h_sr[:, r], h.h_su, h.h_ru[:, r]) for h in (channel, known)))
        for r in range(2)
    )
    user = np.where(np.isin(allocation.partner, [0, 5]), second[0], first[0])
    assert error_db(measured.user, user).max() < 0.2 < error_db(measured.user, first[0]).max()
    assert error_db(measured.relay, np.array([first[1], second[1]])).max() < 0.2


def test_two_relays_give_the_snrs_of_the_simulator():
    # Each user has one pair, so its bits tell that pair's SNR.
    each, channel = np.arange(K), two_relays(5, 6, users=K)
    powers = np.full((3, K), [[40], [2], [4]])
    allocation = Allocation(each[::-1], each, each[::-1], *powers, relay=each % 2)
    scenario = ofdma.load_scenario({"channel.trace": channel, "system.power_db": 30})
    bits = ofdma.Simulation(scenario, bound=False).step(allocation).delivered_bits
    measured = measure_snr(allocation, channel, symbols=30_000)
    at_user, at_relay = measured.user[0], measured.relay[each[::-1] % 2, each]
    assert (at_user < at_relay).any() and (at_relay < at_user).any()
    assert error_db(np.minimum(at_user, at_relay), 2 ** (bits / 14) - 1).max() < 0.2


def test_the_seed_decides_the_noise():
    first, again, other = (
        measure_snr(ALLOCATION, multipath(1), symbols=257, seed=seed).user for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()


def test_silence_measures_zero():
    measured = measure_snr(Allocation.idle(K), multipath(1), symbols=2)
    assert not measured.user.any()
    assert not measured.relay.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"allocation": None}, "must be an Allocation"),
        ({"allocation": Allocation.idle(4)}, "4 subcarriers"),
        ({"allocation": ALLOCATION.replace(user_slot1=[7] * K)}, r"user_slot1\[0\] is 7"),
        ({"channel": np.ones(K)}, "must be a Trace"),
        ({"channel": Trace(np.ones((2, K)), *np.ones((2, 2, U, K)))}, r"channel.block\(n\)"),
        ({"known": multipath(1, users=3)}, "does not match"),
        ({"known": two_relays(1, 2)}, "relays=2.*does not match"),
        ({"allocation": ALLOCATION.replace(relay=[1] * K)}, "relay index must be from 0 to 0"),
        ({"symbols": 1}, "symbols must be an integer from 2"),
        ({"prefix": K + 1}, "prefix must be an integer from 0 to 8"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        measure_snr(**{"allocation": ALLOCATION, "channel": multipath(1)} | change)
