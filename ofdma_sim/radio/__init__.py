"""Geometry, fading, traces and the link. Private: programs import from `ofdma_sim`."""
