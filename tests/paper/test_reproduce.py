import numpy as np
import pandas as pd
import pytest

import ofdma_sim as ofdma
from ofdma_sim.paper.claims import DISTANCE, POWER, PROTOCOL, check_claims
from ofdma_sim.paper.reproduce import _Size

# (dB, metres, protocol): mean WSR and share of pairs, each with its standard error, from an
# independent NumPy implementation of the published algorithm on 1,000 draws.
REFERENCE = {
    (5, 100, "proposed"): (9.193, 0.042, 0.7381, 0.0027),
    (5, 100, "bp1"): (7.949, 0.040, 0.4314, 0.0049),
    (5, 400, "bp2"): (9.015, 0.043, 0.5384, 0.0047),
    (20, 300, "proposed"): (75.401, 0.211, 0.4589, 0.0041),
    (20, 900, "bp1"): (70.655, 0.241, 0.1707, 0.0035),
    (45, 500, "bp2"): (332.264, 0.673, 0.0005, 0.0001),
}


@pytest.mark.parametrize("point", REFERENCE)
def test_the_relay_position_curves_agree_with_the_reference(point):
    keys = dict(zip((POWER, DISTANCE, PROTOCOL), point, strict=True))
    blocks = ofdma.simulate(
        ofdma.load_scenario("paper", keys | {"blocks": 300}), "bisection"
    ).blocks
    wsr, wsr_error, share, share_error = REFERENCE[point]
    for ours, theirs, error in (
        (blocks.wsr, wsr, wsr_error),
        (blocks.relay_pairs / 32, share, share_error),
    ):
        assert abs(ours.mean() - theirs) < 4 * np.hypot(error, ours.sem())


def test_the_command_judges_each_claim_by_the_data_and_resumes(cli, here, monkeypatch):
    monkeypatch.setattr("ofdma_sim.paper.reproduce._QUICK", _Size(10, 2, 4))
    printed = cli("reproduce", "--quick", "--workers", 1, "--out", "out")
    assert printed.status == 0 and "1 km" in printed.out and "not held" in printed.out
    assert {"gap.png", "relay-position.pdf"} <= {path.name for path in (here / "out").iterdir()}
    monkeypatch.setattr("ofdma_sim.parallel.workers.attempt_packed", None)
    assert cli("reproduce", "--quick", "--workers", 1, "--out", "out").out == printed.out

    gaps, runs = pd.read_parquet("out/gaps.parquet"), ofdma.load_result("out/relay-position").runs
    held = {claim.claim: claim.held for claim in check_claims(gaps, runs)}
    assert held["45 dB: the protocols have a similar WSR"]
    assert held["20 dB: proposed has a higher WSR than bp2, wherever the relay is"]
    # Data of which nothing that the paper says is true.
    worse = runs[PROTOCOL].map({"proposed": 1, "bp1": 2, "bp2": 4})
    contrary = (
        worse
        * (1 + (runs[DISTANCE] - 500).abs())
        * np.where(runs[POWER] == 45, 1 + 9 * (worse == 1), 1)
    )
    runs = runs.assign(mean_wsr=contrary, relay_pair_share=contrary)
    assert not any(
        claim.held for claim in check_claims(gaps.assign(delta=0.04, iterations=29), runs)
    )
