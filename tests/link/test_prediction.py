"""The predictors, against the Wiener formula, on channels that are not the simulator's own."""

import copy
import pickle

import numpy as np
import pytest
from running import event, observations, run, scenario
from scipy.linalg import toeplitz
from scipy.special import j0

import ofdma_sim as ofdma
from ofdma_sim.link.prediction import shrunk_report, wiener
from ofdma_sim.link.wiener import TAPS
from ofdma_sim.model.gains import wrap_gains
from ofdma_sim.scenario.schema import Csi, block_ticks
from ofdma_sim.simulation.knowledge import Knowledge, Report


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def filtered_noise(rng, cycles, blocks=1500, links=3, subcarriers=16):
    """Gaussian, with exactly the autocorrelation J0: white noise through a Cholesky factor."""
    covariance = toeplitz(j0(2 * np.pi * cycles * np.arange(blocks))) + 1e-9 * np.eye(blocks)
    white = gaussian(rng, blocks, links * subcarriers)
    return (np.linalg.cholesky(covariance) @ white).reshape(blocks, links, subcarriers)


def wiener_error(cycles, ahead, noise, period=1):
    lags = period * np.arange(TAPS)
    among = toeplitz(j0(2 * np.pi * cycles * lags)) + noise * np.eye(TAPS)
    across = j0(2 * np.pi * cycles * (lags + ahead))
    return 1 - across @ np.linalg.solve(among, across)


def errors(predictor, channel, ahead, error_db, period=1, relative=False):
    """The true and the claimed error variance of each prediction."""
    noise = 10 ** (error_db / 20) * gaussian(np.random.default_rng(0), *channel.shape)
    if relative:  # to the link's power in that block, as in the simulator
        noise *= np.sqrt(np.mean(np.abs(channel) ** 2, axis=-1, keepdims=True))
    predict, found = predictor(None, 1e-3, Csi(error_db=error_db, period_ms=period)), []
    for block in range(0, len(channel) - ahead, period):
        mean, variance = predict([(block, channel[block] + noise[block])], block + ahead)
        found.append((np.mean(np.abs(channel[block + ahead] - mean) ** 2), np.mean(variance)))
    return np.array(found)


@pytest.mark.parametrize(
    ("cycles", "ahead", "error_db", "period"),
    [(0.03, 4, -20, 1), (0.03, 5, -20, 2), (0.1, 2, -30, 1), (0.01, 0, -10, 1), (0.06, 12, -15, 1)],
)
def test_on_filtered_noise_the_error_is_that_of_the_wiener_formula(cycles, ahead, error_db, period):
    channel = filtered_noise(np.random.default_rng(1), cycles)
    true, claimed = errors(wiener, channel, ahead, error_db, period)[300:].mean(axis=0)
    least = wiener_error(cycles, ahead, 10 ** (error_db / 10), period)
    assert 0.9 * least < true < 1.2 * least
    assert claimed == pytest.approx(true, rel=0.2)


def test_on_the_simulators_rays_it_is_too(here):
    loaded = scenario("predicted-csi", blocks=1500, channel__path_loss_exponent=0)
    met = []
    ofdma.simulate(
        loaded, lambda now: met.append(now) or ofdma.Allocation.idle(32), export_channels="h.npz"
    )
    true = ofdma.load_trace("h.npz").h_su
    error = np.mean([np.abs(true[now.block] - now.channel[1:6]) ** 2 for now in met[400::2]])
    noise = 0.01 * 6 / 32  # what falls on the delays of the six taps
    assert error == pytest.approx(wiener_error(0.03, 4, noise, period=2), rel=0.2)


@pytest.mark.parametrize("taps", [1, 4, 16])
def test_only_the_noise_at_the_channels_own_delays_counts(taps):
    channel = np.fft.fft(filtered_noise(np.random.default_rng(3), 0.03)[..., :taps], 16) / taps**0.5
    true, claimed = errors(wiener, channel, 4, -15, relative=True)[300:].mean(axis=0)
    assert true == pytest.approx(wiener_error(0.03, 4, 10**-1.5 * taps / 16), rel=0.2)
    assert claimed == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("predictor", [wiener, shrunk_report])
@pytest.mark.parametrize(("cycles", "period"), [(0.03, 50), (0.1, 20), (0.01, 100)])
def test_between_sparse_reports_the_variance_follows_the_jakes_correlation(
    predictor, cycles, period
):
    channel = filtered_noise(np.random.default_rng(6), cycles, 1000)
    predict, claimed = predictor(None, 1e-3, Csi(period_ms=period)), []
    for block, now in enumerate(channel):
        predict.hear_pilots(np.abs(now) ** 2)
        claimed.append(predict([] if block % period else [(block, now)], block)[1].mean())
    by_age = np.reshape(claimed, (-1, period))[4:].mean(axis=0)
    assert by_age == pytest.approx(1 - j0(2 * np.pi * cycles * np.arange(period)) ** 2, rel=0.25)


def test_pilots_count_only_once_their_report_has_arrived():
    channel = filtered_noise(np.random.default_rng(7), 0.01, 60)
    answers = []
    for later in (channel[41:], 9 * channel[:19]):
        predict = wiener(None, 1e-3, Csi(period_ms=20, delay_ms=19))
        for now in (*channel[:41], *later):
            predict.hear_pilots(np.abs(now) ** 2)
        answers.append(predict([(block, channel[block]) for block in (0, 20, 40)], 59))
    assert all(np.array_equal(one, two) for one, two in zip(*answers, strict=True))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))])
@pytest.mark.parametrize("predictor", ["none", "wiener"])
@pytest.mark.parametrize("period", [2, 5])
def test_a_copy_of_what_the_source_knows_goes_on_bit_for_bit(clone, predictor, period):
    loaded = scenario(
        "predicted-csi", users__count=1, csi__predictor=predictor, csi__period_ms=period
    )
    channel = np.fft.fft(filtered_noise(np.random.default_rng(8), 0.02, 200, 3, 4), 32)
    gains = [wrap_gains(np.abs(now) ** 2) for now in channel]

    def beliefs(knowledge, blocks):
        for block in blocks:
            knowledge.hear_pilots(gains[block])
            if (then := block - 4) >= 0 and then % period == 0:
                knowledge.receive(
                    Report(channel[then], gains[then], then * block_ticks(loaded.system))
                )
            belief = knowledge.belief(block)
            yield belief.channel.tobytes(), belief.variance.tobytes()

    original = Knowledge(loaded)
    before, twin = list(beliefs(original, range(111))), clone(original)
    after = list(beliefs(original, range(111, 200)))
    assert list(beliefs(twin, range(111, 200))) == after and after[-1] != before[-1]


@pytest.mark.parametrize("predictor", [wiener, shrunk_report])
def test_independent_blocks_are_known_to_be_unpredictable(predictor):
    true, claimed = errors(predictor, gaussian(np.random.default_rng(2), 800, 3, 32), 1, -30)[
        200:
    ].mean(axis=0)
    assert 0.99 < true < 1.06
    assert claimed == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("before", "after"), [(0.01, 0.08), (0.08, 0.01)])
def test_it_follows_a_change_of_speed(before, after):
    rng = np.random.default_rng(3)
    channel = np.concatenate([filtered_noise(rng, cycles, 900) for cycles in (before, after)])
    true = errors(wiener, channel, 3, -25)[1300:, 0].mean()
    assert true < 1.6 * wiener_error(after, 3, 10**-2.5)


def test_it_follows_a_failing_relay_a_user_who_joins_and_blockage():
    events = [
        event(200, relay__enabled=False),
        event(300, relay__enabled=True, user__0__active=True),
        event(500, user__1__source_blockage_db=25),
    ]
    loaded = scenario("predicted-csi", blocks=800, user__0__active=False, events=events)
    met = observations(loaded)
    assert not met[210].gains.sr.any() and not met[290].gains.su[0].any()
    for block, row in ((490, 0), (490, 1), (790, 2)):  # sr, the newcomer, the blocked user
        last = met[block - 60 : block]
        share = np.mean([now.error_variance[row] for now in last]) / np.mean(
            [np.abs(now.report[row]) ** 2 for now in last]
        )
        assert 0.01 < share < 0.15


@pytest.mark.parametrize("adaptation", ["backoff", "goodput"])
@pytest.mark.parametrize("jumps_db", [0, 2.5])  # from packet to packet, as a gain control makes
def test_with_uncorrected_phases_it_does_no_worse_than_the_plain_report(adaptation, jumps_db):
    rng = np.random.default_rng(4)
    h = filtered_noise(rng, 0.004, 600, 5) * np.exp(2j * np.pi * rng.random((600, 5, 1)))
    h *= 10 ** (jumps_db * rng.normal(size=(600, 5, 1)) / 20)
    keys = {
        "channel.trace": ofdma.Trace(h[:, 0], h[:, 1:3], h[:, 3:]),
        "system.power_db": 30,
        "link.adaptation": adaptation,
        "csi.delay_ms": 2,
        "link.target_error_rate": 0.1,
    }
    plain, predicted = (
        run(keys, csi__predictor=name).summary["mean_wsr"] for name in ("none", "wiener")
    )
    assert predicted > 0.95 * plain


def test_a_later_channel_has_no_bearing_on_what_is_predicted():
    h = filtered_noise(np.random.default_rng(5), 0.03, 80, 3)
    other = np.concatenate([h[:60], 9 * h[:20]])
    keys = {"csi.predictor": "wiener", "csi.delay_ms": 3, "link.adaptation": "goodput"}
    one, two = (
        observations(scenario(keys, channel__trace=ofdma.Trace(x[:, 0], x[:, 1:2], x[:, 2:])))
        for x in (h, other)
    )
    same = [np.array_equal(a.channel, b.channel) for a, b in zip(one, two, strict=True)]
    assert same.index(False) == 63


def test_prediction_covers_the_controllers_latency():
    keys = {"channel.doppler_hz": 30, "control.latency_ms": 5, "blocks": 600}
    plain, predicted = (
        run(keys, csi__predictor=name).summary["share_of_bound"] for name in ("none", "wiener")
    )
    assert plain < 0.9 and predicted > 0.97


def test_a_predictor_of_ones_own_is_asked_for_the_block_in_which_a_decision_takes_force():
    asked = []

    def own(rng, block_s, settings):
        def predict(reports, block):
            asked.append(([measured for measured, _ in reports], block))
            return np.full((11, 32), settings.options["h"]), 0.25

        return predict

    met = observations(
        scenario(
            "stale-csi",
            blocks=7,
            control__latency_ms=2,
            csi={"predictor": own, "options": {"h": 2}},
        )
    )
    assert asked[0] == ([0], 6) and ([2], 8) in asked
    assert (met[-1].gains.sr == 4.25).all()


@pytest.mark.parametrize(
    "answer", [(np.ones(3), 0), (np.ones((11, 32)), -1), (np.full((11, 32), np.nan), 0), None]
)
def test_a_faulty_predictor_is_named(answer):
    def faulty(rng, block_s, settings):
        return lambda reports, block: answer

    with pytest.raises(ofdma.SimulationError, match="Predictor .*faulty"):
        run("stale-csi", blocks=9, csi__predictor=faulty)


def error_over_variance(keys):
    """For each age of the latest report, in the second half of a run."""
    common = {"blocks": 1600, "channel.path_loss_exponent": 0, "users.count": 3}
    loaded, met = scenario("predicted-csi", **common | keys), []
    idle = ofdma.Allocation.idle(loaded.system.subcarriers)
    ofdma.simulate(loaded, lambda now: met.append(now) or idle, export_channels="h.npz")
    true = ofdma.load_trace("h.npz").h_su
    ahead, by_age = keys.get("control.latency_ms", 0), {}
    for now, channel in zip(met[800:], true[800 + ahead :], strict=False):
        error = np.mean(np.abs(channel - now.channel[1:4]) ** 2)
        by_age.setdefault(now.csi_age_ms, []).append((error, now.error_variance[1:4].mean()))
    return np.array([np.divide(*np.sum(pairs, axis=0)) for pairs in by_age.values()])


@pytest.mark.parametrize("predictor", ["none", "wiener"])
@pytest.mark.parametrize(
    "keys",
    [
        {"csi.period_ms": 1, "channel.taps": 1},
        {"channel.taps": 1, "csi.error_db": -60},
        {"channel.taps": 1, "system.subcarriers": 1},
        {"csi.period_ms": 15},
        {"csi.period_ms": 50},
        {"csi.period_ms": 50, "channel.taps": 1},
        {"csi.period_ms": 50, "channel.doppler_hz": 100, "csi.delay_ms": 0, "csi.error_db": -5},
        {"csi.period_ms": 50, "control.latency_ms": 5},
        {"csi.period_ms": 48, "system.frames_per_block": 4},
        {"csi.period_ms": 200, "channel.doppler_hz": 3},
    ],
    ids=str,
)
def test_the_variance_is_within_a_factor_of_two_of_the_error_at_every_age(here, keys, predictor):
    ratios = error_over_variance(keys | {"csi.predictor": predictor})
    assert ratios.min() > 0.5 and ratios.max() < 2


@pytest.mark.parametrize("predictor", ["none", "wiener"])
def test_fresher_reports_do_not_lose_and_goodput_beats_a_back_off(predictor):
    def share(period_ms, delay_ms, **keys):
        csi = {"period_ms": period_ms, "delay_ms": delay_ms, "predictor": predictor}
        keys |= {"blocks": 800, "warmup_blocks": 400, "csi": csi}
        runs = [run("predicted-csi", seed=seed, **keys) for seed in range(3)]  # one is too noisy
        return np.mean([result.summary["share_of_bound"] for result in runs])

    shares = [share(*times) for times in ((2, 4), (10, 4), (50, 4), (50, 100))]
    assert shares == sorted(shares, reverse=True)
    assert shares[2] > share(50, 4, link__adaptation="backoff")
