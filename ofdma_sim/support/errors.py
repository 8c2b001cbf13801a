"""Errors and warnings, and the wording that they share."""

import os
import re
import sysconfig
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

_NOT_THE_USERS = (
    "<",
    *(f"{Path(__file__).parents[2] / name}{os.sep}" for name in ("ofdma_sim", "envs")),
    sysconfig.get_path("purelib") + os.sep,
    sysconfig.get_path("stdlib") + os.sep,
)
# Wherever it was installed. Cython gives the paths of its sources relative to the package.
_OF_A_LIBRARY = re.compile(r"[/\\](site|dist)-packages[/\\]|\.(pyx|pxd|pxi)$")
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.,e+-]*")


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
    return not (path.startswith(_NOT_THE_USERS) or _OF_A_LIBRARY.search(path))


def describe(error: BaseException) -> str:
    """An exception on one line, with the last place in a user's own file that it passed."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{text} ({frame.filename}, line {frame.lineno})"
    return text


class Caution(NamedTuple):
    """The arguments of one call of `warn`."""

    message: str | Warning
    category: type[Warning]


def subject_of(message: str | Warning) -> str:
    """Alike for warnings that differ only in the values that they quote."""
    return _NUMBER.sub("", str(message))


# Not `warnings.catch_warnings`, which is unsafe in threads, such as those of a Dask worker.
_listener: ContextVar[Callable[[Caution], object] | None] = ContextVar("listener", default=None)


def warn(message: str | Warning, category: type[Warning] = UserWarning) -> None:
    """Warn of input that is valid but unlikely to be meant, at the caller's own line if any."""
    (_listener.get() or _issue)(Caution(message, category))


def _issue(caution: Caution) -> None:
    frames = reversed(traceback.extract_stack(limit=50))
    level = next((n for n, frame in enumerate(frames, 1) if is_users_file(frame.filename)), 1)
    warnings.warn(*caution, stacklevel=level)  # type: ignore[arg-type]


@contextmanager
def held_warnings() -> Iterator[list[Caution]]:
    """Within, `warn` only adds to the list that is yielded, once for each subject."""
    held: list[Caution] = []
    with _each_subject_once(held.append):
        yield held


@contextmanager
def each_warning_once() -> Iterator[None]:
    with _each_subject_once(_listener.get() or _issue):
        yield


@contextmanager
def _each_subject_once(pass_on: Callable[[Caution], object]) -> Iterator[None]:
    subjects: set[str] = set()

    def listen(caution: Caution) -> None:
        if (subject := subject_of(caution.message)) not in subjects:
            subjects.add(subject)
            pass_on(caution)

    token = _listener.set(listen)
    try:
        yield
    finally:
        _listener.reset(token)
