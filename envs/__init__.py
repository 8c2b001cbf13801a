"""Gymnasium environments for ofdma-sim."""
