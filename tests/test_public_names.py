"""Everything listed here must keep working. Add to it with care, and never take away."""

import importlib

import pytest

PUBLIC = {
    "ofdma_sim": """
        Allocation CoherenceWarning Comparison Decision Gains InputError Live Observation Outcome
        Result Scenario Simulation SimulationError Solution Sweep Trace block_error_rate compare
        fairness_bound hindsight
        load_result load_scenario load_trace measure_snr plots report score simulate solve
        solve_batch sweep water_fill
    """,
    "ofdma_sim.plots": """
        allocation_grid cell_map comparison_bars delay_distribution errors_over_time mcs_over_time
        one_column packet_delay_tail queues_over_time rate_distribution rate_over_time sweep_curves
        throughput_by_distance throughput_distribution user_colour
    """,
    "ofdma_envs": """
        AllocationEnv Benchmark SchedulingEnv SharedPolicy as_controller benchmark export_policy
        load_policy train
    """,
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_these_and_each_is_documented(name):
    if name == "ofdma_envs":
        pytest.importorskip("stable_baselines3")
    module = importlib.import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    assert all(getattr(module, public).__doc__ for public in module.__all__)
