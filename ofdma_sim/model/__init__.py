"""The allocation problem: gains, allocations, protocols, feasibility and scoring."""
