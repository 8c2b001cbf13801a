"""The error for bad input, and the wording its messages share."""

import os
import sysconfig
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

_NOT_THE_USERS = (
    "<",
    *(f"{Path(__file__).parents[2] / name}{os.sep}" for name in ("ofdma_sim", "envs")),
    sysconfig.get_path("purelib"),
    sysconfig.get_path("stdlib"),
)


class InputError(ValueError):
    """A file, value or name from the user cannot be used. The message says what would be right."""


class SimulationError(RuntimeError):
    """A run stopped early. The message gives the block and the cause."""

    result: Any = None
    """From `simulate`: the `Result` of the blocks that were finished."""


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Put the file or key that they are about in front of the errors raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error.__cause__


def suggest(wrong: object, names: Iterable[str]) -> str:
    """A sentence that offers the nearest of `names`, or all of them where none is near."""
    by_folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(str(wrong).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}."


def is_users_file(path: str) -> bool:
    """As opposed to one of Python, of this project or of an installed package."""
    return not path.startswith(_NOT_THE_USERS)


def describe(error: BaseException) -> str:
    """An exception on one line, with the last place in a user's own file that it passed."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{text} ({frame.filename}, line {frame.lineno})"
    return text


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn of input that is valid but unlikely to be meant, at the caller's own line if any."""
    frames = reversed(traceback.extract_stack(limit=50))
    level = next((n for n, frame in enumerate(frames, 1) if is_users_file(frame.filename)), 1)
    warnings.warn(text, category, stacklevel=level)
