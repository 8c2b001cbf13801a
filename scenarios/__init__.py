"""The ready scenarios, found by name."""
