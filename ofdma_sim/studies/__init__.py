"""Comparisons and sweeps, with their statistics and tables."""
