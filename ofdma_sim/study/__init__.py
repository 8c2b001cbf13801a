"""Results, comparisons, sweeps and reports. Private: programs import from `ofdma_sim`."""
