"""A job is a callable that gives JSON data. It travels pickled, so each run of it starts afresh."""

import pickle
from collections.abc import Callable, Generator, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import cloudpickle

from ..support.errors import Caution, InputError, SimulationError, describe, held_warnings

Job = Callable[[], dict[str, Any]]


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


def pack(job: Job, shared: Sequence[object] = ()) -> bytes:
    """`shared` holds large objects that each worker is sent once. The job only refers to them."""
    places = {id(item): place for place, item in enumerate(shared)}

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> int | None:
            return places.get(id(item))

    try:
        (Pickler if shared else cloudpickle.Pickler)(packed := BytesIO()).dump(job)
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
