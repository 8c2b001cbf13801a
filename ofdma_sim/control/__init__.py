"""Observations and controllers. Private: programs import from `ofdma_sim`."""
