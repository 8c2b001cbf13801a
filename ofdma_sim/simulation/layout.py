"""Where the relays and the users are, and what the users weigh."""

from collections import deque
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..channel.propagation import Places, in_disc
from ..scenario.schema import Mobility, Settings, mobility_of, named_relays, relays_of, user_of
from ..support.arrays import Floats
from ..support.errors import InputError
from ..support.plugins import BUILT_IN, blamed, find
from .streams import Purpose, stream

_DRAWS = 3  # uniform numbers for a user: two for the place, one for the weight


class Tracks(NamedTuple):
    """For some blocks. The nodes are the relays, and then the users."""

    places: Places
    speeds_mps: Floats
    weights: Floats


class _Mover:
    """One node under way. It is read a block ahead, which gives its speed."""

    def __init__(
        self, rng: np.random.Generator, start: complex, block_s: float, mobility: Mobility
    ) -> None:
        self._model, self._rng = mobility.model, rng
        self._begin = rng.bit_generator.state, ((start.real, start.imag), block_s, mobility)
        self._start_model()
        self._ahead = self._read(1)  # its places that are read, from the next block's on
        self._last, self._blocks = self._ahead, 0

    @property
    def can_rewind(self) -> bool:
        """A model of the user's own may hang on more than its arguments."""
        return self._model in BUILT_IN["mobility"]

    def advance(self, blocks: int) -> Places:
        """Its places in the next blocks, and in the one after."""
        if (missing := blocks + 1 - self._ahead.size) > 0:
            self._ahead = np.append(self._ahead, self._read(missing))
        self._last, self._ahead = self._ahead, self._ahead[blocks:]
        self._blocks += blocks
        return self._last[: blocks + 1]

    def rewind(self, used: int, unused: int) -> complex:
        """Take back the unused blocks of the last `advance`; return its place in the next."""
        self._ahead, self._blocks = self._last[used:], self._blocks - unused
        return complex(self._ahead[0])

    def stop(self) -> None:
        """Leave the random stream as if no place had been read that was then taken back."""
        if self._ahead.size > 1:
            self._rng.bit_generator.state = self._begin[0]
            self._start_model()
            deque(islice(self._points, self._blocks + 1), maxlen=0)

    def _start_model(self) -> None:
        with blamed("Mobility model", self._model):
            self._points = iter(find("mobility", self._model)(self._rng, *self._begin[1]))

    def _read(self, blocks: int) -> Places:
        with blamed("Mobility model", self._model):
            points = np.array(list(islice(self._points, blocks)), dtype=float)
            if points.shape != (blocks, 2) or not np.isfinite(points).all():
                raise InputError("it must yield a finite (x, y) for every block, without end.")
        return points[:, 0] + 1j * points[:, 1]


class Layout:
    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings, self._seed = settings, seed
        users, self._relays = settings.users.count, relays_of(settings)
        self._first_user = len(self._relays)
        self._draws = [stream(seed, Purpose.PLACE, user) for user in range(users)]
        self._drawn_places, self._drawn_weights = self._draw(1)
        self._bearings: dict[int, tuple[np.random.Generator, float]] = {}
        self._movers: dict[int, _Mover] = {}
        self._mobility: list[Mobility | None] = [None] * (self._first_user + users)
        self.places = np.array([self._home(node) for node in range(len(self._mobility))])
        """As the next block will find them."""
        self.update(settings, ())

    @property
    def anybody_moves(self) -> bool:
        return bool(self._movers)

    def update(self, settings: Settings, changed_keys: Collection[str]) -> None:
        self._settings, self._relays = settings, relays_of(settings)
        placing = named_relays(settings, "position_m")
        for node, before in enumerate(self._mobility):
            if (user := node - self._first_user) >= 0:
                tables, mobility = [f"user.{user}"], mobility_of(settings, user)
            else:
                tables, mobility = [f"relay.{node}", placing[node][0]], self._relays[node].mobility
            keys = tuple(f"{table}.position_m" for table in tables)
            if put := any(changed.startswith(keys) for changed in changed_keys):
                self.places[node] = self._home(node)
            if put or (mobility is not before and mobility != before):
                self._mobility[node] = mobility
                self._set_off(node, mobility)

    def advance(self, blocks: int) -> Tracks:
        settings = self._settings
        places, speeds = np.tile(self.places, (blocks, 1)), np.zeros((blocks, self.places.size))
        if settings.users.redraw == "block":
            places[:, self._first_user :], weights = self._draw(blocks)
        else:
            weights = np.tile(self._drawn_weights, (blocks, 1))
        for index, user in settings.user.items():
            if user.position_m is not None:
                places[:, self._first_user + index] = self.places[self._first_user + index]
            if user.weight is not None or not user.active:
                weights[:, index] = user.weight if user.active else 0
        for node, mover in self._movers.items():
            track = mover.advance(blocks)
            places[:, node], self.places[node] = track[:-1], track[-1]
            speeds[:, node] = np.abs(np.diff(track)) * 1000 / settings.system.block_ms
        return Tracks(places, speeds, weights)

    @property
    def can_rewind(self) -> bool:
        return all(mover.can_rewind for mover in self._movers.values())

    def rewind(self, used: int, unused: int) -> None:
        """Take back the unused blocks of the last `advance`."""
        for rng in self._draws if self._settings.users.redraw == "block" else ():
            rng.bit_generator.advance(-_DRAWS * unused)  # type: ignore[attr-defined]
        for node, mover in self._movers.items():
            self.places[node] = mover.rewind(used, unused)

    def _draw(self, blocks: int) -> tuple[Places, Floats]:
        users = self._settings.users
        uniforms: NDArray = np.stack([rng.random((blocks, _DRAWS)) for rng in self._draws], axis=1)
        low, high = users.weight_range
        places = in_disc(complex(*users.center_m), users.radius_m, uniforms, users.inner_radius_m)
        return places, low + (high - low) * uniforms[..., 2]

    def _home(self, node: int) -> complex:
        user = node - self._first_user
        given = (user_of(self._settings, user) if user >= 0 else self._relays[node]).position_m
        return complex(self._drawn_places[0, user]) if given is None else complex(*given)

    def _set_off(self, node: int, mobility: Mobility) -> None:
        if node in self._movers:
            self._movers.pop(node).stop()
        if mobility.model == "still":
            return
        user = node - self._first_user
        if node not in self._bearings:  # drawn once, so that a change of speed is no turn
            address = [1 + user] if user >= 0 else [0, node] if node else [0]
            rng = stream(self._seed, Purpose.MOVEMENT, *address)
            self._bearings[node] = rng, rng.uniform(0, 360)
        (rng, heading_deg), settings = self._bearings[node], self._settings
        usual = {
            "heading_deg": heading_deg,
            "center_m": settings.users.center_m if user >= 0 else self._relays[node].position_m,
            "radius_m": settings.users.radius_m,
        }
        unset = {key: item for key, item in usual.items() if getattr(mobility, key) is None}
        block_s, start = settings.system.block_ms / 1000, complex(self.places[node])
        self._movers[node] = _Mover(rng, start, block_s, mobility.model_copy(update=unset))
