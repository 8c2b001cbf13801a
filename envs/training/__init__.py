"""Learners, and the run that saves them. Most need optional packages."""

from collections.abc import Iterator
from contextlib import contextmanager

from ofdma_sim import InputError


class MissingExtra(InputError, ImportError):
    """An `ImportError` for programs, which the command line reports as it does bad input."""


@contextmanager
def needs_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"This needs the packages for learning, but {error.name} is not installed. "
            "Install them with: pip install 'ofdma-sim[rl]'"
        ) from error
