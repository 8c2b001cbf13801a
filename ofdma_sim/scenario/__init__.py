"""The scenario schema and its loading. Private: programs import from `ofdma_sim`."""
