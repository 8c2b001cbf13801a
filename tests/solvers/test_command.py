"""The powers, tables and caps of `ofdma-sim solve`."""

import json

import numpy as np
import pytest
from running import flat_trace

import ofdma_sim as ofdma


def mean_wsr(cli, flags):
    printed = cli("solve", "flat.npz", "--json", *flags.split())
    return json.loads(printed.out)["mean_wsr"]


@pytest.mark.parametrize(
    ("flags", "wsr"),
    [
        ("--source-limit-db 10 --relay-limit-db 0", np.log2(11)),
        ("--source-limit-db 10 --protocol direct", np.log2(11)),
        ("--source-limit-db 10 --power-db 10", np.log2(6)),
        ("--power-db 10 --rates 1,2,3", 2.5),
        ("--power-db 10 --rates 1:0,2:9 --tolerance 1e-6", 1.5),
        ("--power-db 30 --rates CQI1", 6 * 948 / 1024),
        ("--max-rates 0.75", 0.75),
    ],
)
def test_limits_tables_and_caps(cli, here, flags, wsr):
    flat_trace(here, 0, 1, 0)
    assert mean_wsr(cli, flags) == pytest.approx(wsr)


def test_physical_gains_get_a_scenarios_noise(cli, here):
    path = flat_trace(here, 0, 1e-6, 0)
    keys = {
        "channel.trace": str(path),
        "system.power_dbm": 10,
        "users.weight_range": [1, 1],
        "blocks": 1,
    }
    simulated = ofdma.simulate(ofdma.load_scenario({}, keys)).blocks.wsr_bound[0]
    assert mean_wsr(cli, "--power-dbm 10") == pytest.approx(simulated)
    snr_db = 10 - 120 - (-174 + 60 + 3)
    wide = mean_wsr(cli, "--power-dbm 10 --bandwidth-khz 1000 --noise-figure-db 3")
    assert wide == pytest.approx(np.log2(1 + 10 ** (snr_db / 10) / 2))


@pytest.mark.filterwarnings("default")
def test_gains_in_the_wrong_unit_get_a_warning(cli, here):
    flat_trace(here, 1e-6, 1e-6, 1e-6)
    assert "give --power-dbm" in cli("solve", "flat.npz").err
    assert "Warning" not in cli("solve", "flat.npz", "--power-dbm", 10).err
    flat_trace(here, 2, 2, 2)
    assert "give --power-db." in cli("solve", "flat.npz", "--power-dbm", 10).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--power-db 1 --relay-limit-dbm 1", "all in dBm"),
        ("--noise-figure-db 3", "need powers in dBm"),
        ("--power-dbm 1 --bandwidth-khz 0", "--bandwidth-khz 0"),
        ("--relay-limit-db 1", "unbounded"),
        ("--source-limit-dbm inf", "--source-limit-dbm inf"),
        ("--rates 2,1", "must rise"),
        ("--rates 1,x", "--rates 1,x"),
        ("--max-rates -1", "max_rates"),
        ("--rates cqi1 --method bisection", "knows no rates"),
    ],
)
def test_bad_flags_are_refused(cli, here, flags, message):
    flat_trace(here, 1, 1, 1)
    status, _, error = cli("solve", "flat.npz", *flags.split())
    assert status == 2 and message in " ".join(error.split())
