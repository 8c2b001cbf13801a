"""Trained networks as plain arrays, which run without PyTorch, and those that we ship."""
