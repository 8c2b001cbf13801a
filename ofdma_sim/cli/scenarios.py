"""`list` and `show`."""

import sys

from ..support.plugins import registered
from .console import print_table
from .options import AllowCodeOption, ScenarioArgument, SetOption, scenario_from


def list_names() -> None:
    """List the ready scenarios, controllers and models."""
    from ..scenario.files import ready_scenarios

    questions = [
        (name, file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
        for name, file in ready_scenarios().items()
    ]
    print_table("Scenarios", ("", ""), questions)
    kinds = ("controllers", "traffic", "mobility", "fading", "predictors")
    names = [(kind, ", ".join(registered(kind))) for kind in kinds if registered(kind)]
    print_table("Controllers and models", ("", ""), names)


def show(
    scenario: ScenarioArgument, settings: SetOption = None, allow_code: AllowCodeOption = False
) -> None:
    """Check a scenario and print it in full, as TOML."""
    text = scenario_from(scenario, settings, allow_code).to_toml()
    sys.stdout.buffer.write(text.encode())  # TOML is UTF-8 whatever the terminal's code page
