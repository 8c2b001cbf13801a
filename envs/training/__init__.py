"""Training with Stable-Baselines3, and its models' files."""
