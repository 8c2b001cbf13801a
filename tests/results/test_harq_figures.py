"""The figures of transport blocks."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from running import run

from ofdma_sim.plots.figures import panels_of

NAMES = "block_error_rate", "residual_error_rate", "retransmission_share", "mean_mcs"


def test_the_ideal_link_has_none():
    result = run(blocks=2)
    assert {each[n] for each in (result.summary, *result.summary["users"]) for n in NAMES} == {None}
    assert "Block errors" not in panels_of(result)


def test_without_harq_every_error_remains_and_nothing_is_sent_again():
    summary = run("harq", blocks=200, warmup_blocks=0, harq__transmissions=1).summary
    assert summary["block_error_rate"] == summary["residual_error_rate"] == summary["outage"] > 0
    assert summary["retransmission_share"] == 0


def test_with_two_transmissions_each_error_is_sent_again_once():
    result = run("harq", blocks=400, warmup_blocks=0, harq__transmissions=2)
    errors, residual, again, mcs = (result.summary[name] for name in NAMES)
    assert again == pytest.approx(errors / (1 + errors), rel=0.1)  # some wait at the end
    assert residual < errors
    of_users = [user["mean_mcs"] or 0 for user in result.summary["users"]]
    sent = result.users.groupby("user").transport_blocks.sum()
    assert mcs == pytest.approx(np.average(of_users, weights=sent))

    panels, by_ten = panels_of(result), result.blocks.groupby(result.blocks.block // 10).sum()
    drawn = panels["Block errors"]().lines[0].get_ydata()
    assert drawn == pytest.approx((by_ten.first_errors / by_ten.transport_blocks).to_numpy())
    assert 0 < np.nanmax([line.get_ydata() for line in panels["MCS"]().lines]) <= 27
    assert panels["Rate over time"]().get_ylim()[1] >= result.blocks.wsr.max()
    plt.close("all")
