"""Copies of a run's state, in memory or as bytes.

They go through cloudpickle, which takes a user's functions and closures too. Its protocol 5 keeps
sealed arrays read-only, which `copy.deepcopy` would not.
"""

import io
import pickle
from types import GeneratorType
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from ..model.gains import Gains
from ..scenario.fields import Table

State = TypeVar("State")

_PROTOCOL = 5


def as_bytes(state: object) -> bytes:
    """What `pickle.loads` takes."""
    file = io.BytesIO()
    _Pickler(file, _PROTOCOL).dump(state)
    return file.getvalue()


def copied(state: State) -> State:
    """It shares with the original all that cannot change, such as a trace."""
    shared: list[object] = []

    def share(item: object) -> int | None:
        read_only = type(item) is np.ndarray and not item.flags.writeable
        if not (read_only or isinstance(item, _IMMUTABLE)):
            return None
        shared.append(item)
        return len(shared) - 1

    file = io.BytesIO()
    pickler = _Pickler(file, _PROTOCOL)
    pickler.persistent_id = share
    pickler.dump(state)
    file.seek(0)
    unpickler = _Unpickler(file)
    unpickler.persistent_load = shared.__getitem__  # type: ignore[method-assign]
    return unpickler.load()


_IMMUTABLE = Table, Gains, type


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, GeneratorType):
            raise TypeError(
                f"This run cannot be copied or pickled, as the generator {item.__qualname__} "
                "cannot. Write that model as a class with __iter__ and __next__."
            )
        return super().reducer_override(item)


class _Unpickler(pickle.Unpickler):
    """A subclass, whose instances take attributes."""
