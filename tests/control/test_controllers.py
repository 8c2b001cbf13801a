import sys

import numpy as np
import pytest
from running import run, scenario

import ofdma_sim as ofdma

MINE = """
import ofdma_sim as ofdma

def mine(observation):
    return ofdma.solve(observation.gains, observation.weights, observation.power, "bp1").allocation
"""


def test_the_mean_wsr_of_the_papers_system_agrees_with_an_independent_implementation():
    wsr = run("paper", blocks=4000).blocks.wsr
    reference, its_error = 74.940, 0.218  # plain NumPy bisection, 1,000 draws
    assert abs(wsr.mean() - reference) < 4 * np.hypot(its_error, wsr.sem())


def test_the_built_in_controllers_rank_as_they_should():
    names = ["optimal", "bisection", "bp1", "bp2", "direct", "greedy", "random", "round-robin"]
    wsr = {name: run("learning", blocks=60, controller=name).blocks.wsr for name in names}
    for name in names:
        assert (wsr[name] <= wsr["optimal"] * (1 + 1e-3)).all()
    assert (wsr["bisection"] <= wsr["optimal"] * (1 + 1e-12)).all()
    order = ["optimal", "bp1", "greedy", "bp2", "direct", "random", "round-robin"]
    assert order == sorted(order, key=lambda name: -wsr[name].mean())


def test_round_robin_gives_each_user_the_same_number_of_subcarriers():
    result = run(blocks=5, controller="round-robin")
    assert result.users.groupby("user").codewords.sum().tolist() == [64] * 5


def test_max_weight_serves_a_queue_beside_a_full_buffer():
    queue = {"model": "constant", "rate_mbps": 0.8}
    users = run(blocks=1500, controller="max-weight", user__0__traffic=queue).summary["users"]
    assert users[0]["throughput_mbps"] == pytest.approx(0.8, rel=0.02)
    assert users[1]["throughput_mbps"] > 0.1


@pytest.mark.parametrize("name", ["my ctl é.py:mine", "my_own_module:mine", "BP1"])
def test_a_controller_by_file_module_or_name(here, name, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    for file in ("my ctl é.py", "my_own_module.py"):
        (here / file).write_text(MINE)
    short = scenario(blocks=5)
    assert ofdma.simulate(short, name).blocks.equals(ofdma.simulate(short, "bp1").blocks)


def test_a_class_is_instantiated_anew_for_each_run():
    class FirstOnly:
        used = False

        def __call__(self, seen):
            used, self.used = self.used, True
            return ofdma.Allocation.idle(32) if used else seen.optimum.allocation

    for _ in range(2):
        assert (ofdma.simulate({"blocks": 2}, FirstOnly).blocks.wsr > 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("optimel", "Did you mean 'optimal'"),
        ("mine.py", "'mine.py:function'"),
        ("mine.py:mnie", "Did you mean 'mine'"),
        ("mine.py:ofdma", "must be callable"),
        ("gone.py:mine", "no file .*gone.py"),
        ("broken.py:mine", "ZeroDivisionError.*broken.py, line 2"),
        ("no_such_module:mine", "No module named"),
        ("agent.npz", "takes a prefix: .*policy:"),
        ("alocator:mine.py:mine", "Did you mean 'allocator'"),
        (5, "must be callable"),
    ],
)
def test_a_controller_that_cannot_be_found(here, name, message):
    (here / "mine.py").write_text(MINE)
    (here / "broken.py").write_text("\n1 / 0")
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.simulate("paper", name)


def doubled(allocation):
    return allocation.replace(source_power_slot1=2 * allocation.source_power_slot1)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda seen: 1 / 0, "raised ZeroDivisionError.*test_controllers.py, line"),
        (lambda seen: sys.exit(3), "raised SystemExit"),
        (lambda seen: None, "returned NoneType, not an Allocation"),
        (lambda seen: seen.optimum, r"Return its `.allocation`"),
        (lambda seen: doubled(seen.optimum.allocation), "infeasible.*budget"),
        (lambda seen: ofdma.Allocation.idle(31), "infeasible.*31"),
    ],
)
def test_a_faulty_controller_stops_the_run_and_the_blocks_so_far_are_kept(here, fault, message):
    def controller(seen):
        return fault(seen) if seen.block == 7 else seen.optimum.allocation

    with pytest.raises(ofdma.SimulationError, match=f"Block 7: .*{message}") as stopped:
        ofdma.simulate("paper", controller, out="out")
    for result in (stopped.value.result, ofdma.load_result("out")):
        assert result.blocks.equals(run("paper", blocks=7).blocks)
        assert result.summary["partial"]
        assert result.summary["stopped_by"] == str(stopped.value)


@pytest.mark.parametrize("protocol", ["bp1", "bp2", "direct"])
@pytest.mark.parametrize("controller", ["bp1", "bp2", "direct"])
def test_a_narrower_controller_keeps_to_the_scenarios_protocol_too(controller, protocol):
    keys = {"system.protocol": protocol, "system.power_db": 8, "link.rates": "cqi1", "blocks": 20}
    pairs = ofdma.simulate(keys, controller).blocks.relay_pairs
    assert pairs.any() == ("direct" not in (controller, protocol))
