from .store import read_scenario, write_scenario  # noqa: F401
