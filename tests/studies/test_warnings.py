"""A study gives each warning once, wherever it arose."""

import warnings

import numpy as np
import pytest
from running import flat_trace, scenario

import ofdma_sim as ofdma
from ofdma_sim.scenario.advice import NoEffectWarning


@pytest.fixture
def warned(here):
    def sweep(base, vary, seeds=1, workers=1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ofdma.sweep(base, vary, "direct", seeds, out="out", workers=workers, overwrite=True)
        return caught

    return sweep


@pytest.mark.parametrize("workers", [1, 2])
def test_a_warning_during_the_runs_comes_once_and_names_the_callers_line(warned, workers):
    (warning,) = warned({"blocks": 2}, {"channel.doppler_hz": [900, 1000]}, 2, workers)
    assert (warning.category, warning.filename) == (ofdma.CoherenceWarning, __file__)


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_comparison_warns_once_on_one_line(cli):
    arguments = ("--set", "blocks=2", "--set", "channel.doppler_hz=900", "--seeds", 2)
    for _ in range(2):
        lines = cli("compare", "paper", "-c", "direct,greedy", *arguments).err.splitlines()
        assert [line[:16] for line in lines[:-1]] == ["Warning: A block"]


@pytest.mark.parametrize("base", ["learning", "relay-on-demand"])
def test_a_key_warns_only_if_it_has_no_effect_at_any_point(warned, base):
    """With a script, that is known only when a run has ended."""
    keys = {"extends": base, "blocks": 2, "relay.enabled": True}
    keys["traffic"] = {"model": "constant", "packet_bytes": 10}
    assert not warned(keys, {"traffic.model": ["on-off", "poisson"]})
    (warning,) = warned(keys, {"traffic.model": ["on-off", "constant"]})
    assert warning.category is NoEffectWarning
    assert str(warning.message).startswith("traffic.packet_bytes has no effect")


def test_keys_that_are_idle_for_one_reason_are_judged_one_by_one(warned):
    keys = {
        "blocks": 1,
        "traffic": {"model": "constant", "on_ms": 1, "off_ms": 2, "packet_bytes": 9},
    }
    (warning,) = warned(keys, {"traffic.model": ["constant", "poisson"]})
    assert "traffic.on_ms" in str(warning.message) and "traffic.off_ms" in str(warning.message)
    assert "packet_bytes" not in str(warning.message)


@pytest.mark.filterwarnings("always::UserWarning")
def test_the_command_line_judges_a_key_by_all_points_too(cli):
    arguments = ("paper", "--set", "blocks=1", "--seeds", 1, "--workers", 1, "--vary")
    some = ("traffic.model=on-off,poisson", "--set", "traffic.packet_bytes=10", "--out", "a")
    assert "Warning" not in cli("sweep", *arguments, *some).err
    assert cli("sweep", *arguments, "link.step_db=3,4", "--out", "b").err.count("no effect") == 1


def test_a_warning_about_a_file_is_not_lost(warned, here):
    np.savez("alone.npz", h_su=np.ones((3, 2, 4)))
    (warning,) = warned({"channel.trace": "alone.npz"}, {"system.power_db": [1, 2]})
    assert "no relay" in str(warning.message)


def test_seeds_that_cannot_differ_get_a_warning(warned, here):
    replay = scenario(channel__trace=flat_trace(here, [1, 2, 3], 1, 1), blocks=2)
    replay = ofdma.load_scenario(replay, {"users.weight_range": [1, 1]})
    assert not warned(replay, {}, seeds=1)
    assert not warned(replay, {"channel.trace_start": ["random"]}, seeds=2)
    (warning,) = warned(replay, {"system.power_db": [1, 2]}, seeds=2)
    assert 'channel.trace_start = "random"' in str(warning.message)
    assert not warned(replay, {"users.weight_range": [[1, 2]]}, seeds=2)


def test_a_sweep_of_the_deadline_warns_unless_the_penalty_for_a_drop_is_set(warned):
    keys, vary = {"blocks": 2, "traffic.model": "constant"}, {"traffic.deadline_ms": [2, 5, 50]}
    (warning,) = warned(keys, vary)
    assert "traffic.drop_penalty_ms is unset" in str(warning.message)
    assert "from 4 to 100 ms" in str(warning.message)
    assert not warned(keys | {"traffic.drop_penalty_ms": 100}, vary)
    assert not warned(keys | {"traffic.deadline_ms": 5}, {"system.power_db": [1, 2]})


def test_a_value_that_counts_as_another_warns_once_for_all_points(warned):
    late = {"blocks": 2, "channel.doppler_hz": 5, "link.backoff_db": 3}
    (warning,) = warned(late, {"csi.period_ms": [2, 2.5, 3.5, 10.25]})
    assert "2.5 counts as 2 and 3" in str(warning.message)
