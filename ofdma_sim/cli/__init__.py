"""The commands. Private: programs import from `ofdma_sim`."""
