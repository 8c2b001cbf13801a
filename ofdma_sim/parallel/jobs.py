"""A job is a callable that gives JSON data. It travels pickled, so each run of it starts afresh."""

import pickle
from collections.abc import Callable, Generator, Sequence
from functools import lru_cache
from inspect import isfunction
from io import BytesIO
from typing import Any, NamedTuple

import cloudpickle

from ..support.errors import (
    Caution,
    InputError,
    SimulationError,
    describe,
    held_warnings,
    is_users_file,
)

Job = Callable[[], dict[str, Any]]

_CACHED: Any = type(lru_cache(print))


class Reply(NamedTuple):
    data: dict[str, Any]
    """What the job gave, or `{"error": cause}`."""
    warnings: Sequence[Caution] = ()


Replies = Generator[tuple[int, Reply], None, None]


def failed(cause: str) -> Reply:
    return Reply({"error": cause})


def attempt(job: Job) -> Reply:
    with held_warnings() as held:
        try:
            return Reply(job(), held)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # `sys.exit()` too ends only this job
            ours = isinstance(error, InputError | SimulationError)
            return Reply({"error": str(error) if ours else describe(error)}, held)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: BytesIO, shared: Sequence[object]) -> None:
        super().__init__(file)
        self._places = {id(item): place for place, item in enumerate(shared)}

    def persistent_id(self, item: object) -> int | None:
        return self._places.get(id(item))

    def reducer_override(self, item: Any) -> Any:
        """A function under `functools.cache` would go by name, which a worker may not know."""
        function = item.__wrapped__ if isinstance(item, _CACHED) else None
        if isfunction(function) and (
            function.__module__ == "__main__" or is_users_file(function.__code__.co_filename)
        ):
            return _cached, (function, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def pack(job: Job, shared: Sequence[object] = ()) -> bytes:
    """`shared` holds large objects that each worker is sent once. The job only refers to them."""
    try:
        _Pickler(packed := BytesIO(), shared).dump(job)
    except Exception as error:
        raise InputError(
            f"Your code cannot be copied for a run: {describe(error)}. Pass a class, which is "
            "instantiated for each run, and let it open files and the like itself."
        ) from error
    return packed.getvalue()


def attempt_packed(packed: bytes, shared: Sequence[object] = ()) -> Reply:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    try:
        job = Unpickler(BytesIO(packed)).load()
    except ModuleNotFoundError as error:
        return failed(f"The worker lacks the module '{error.name}'. Install it there.")
    except (Exception, SystemExit) as error:
        return failed(f"The worker could not load the job: {describe(error)}")
    return attempt(job)
