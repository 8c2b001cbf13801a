"""Gains, allocations and solvers. Private: programs import from `ofdma_sim`."""
