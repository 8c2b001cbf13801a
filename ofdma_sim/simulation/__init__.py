"""The SimPy engine. Private: programs import from `ofdma_sim`."""
