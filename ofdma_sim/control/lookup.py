"""From whatever names a controller to one that is ready for a run."""

from pathlib import Path

from ..support.errors import InputError, suggest
from ..support.plugins import Code, blamed, find, registered
from .observation import Controller


def load_controller(code: Code) -> Controller:
    """The callable or class that `code` is or names.

    `prefix:rest` goes to the loader that a package has registered under `prefix`, if any.
    """
    if isinstance(code, str):
        prefix, colon, rest = code.partition(":")
        if colon and prefix in registered("controller_loaders"):
            return find("controller_loaders", prefix)(rest)
        if len(prefix) > 1 and "." in rest and Path(rest.partition(":")[0]).is_file():
            hint = suggest(prefix, registered("controller_loaders"))
            raise InputError(f"'{prefix}:' is not a prefix for controllers. {hint}")
    return find("controllers", code)


def start_controller(code: Code) -> Controller:
    """A controller for one run. A class is instantiated, so that no state outlives the run."""
    found = load_controller(code)
    if not isinstance(found, type):
        return found
    with blamed("Controller", code):
        return find("controllers", found())
