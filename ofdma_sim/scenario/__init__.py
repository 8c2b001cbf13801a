"""The keys of a scenario, and how a file becomes a checked `Scenario`."""
