"""Channel files. Private: programs import from `ofdma_sim`."""
