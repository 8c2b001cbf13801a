"""The modelled channel of every link: path loss, shadowing and fading."""

from typing import Any

import numpy as np

from ..channel.fading import TappedDelayLine, steering
from ..channel.profiles import taps_of
from ..channel.propagation import LIGHT_MPS, Places, Shadowing, close_in_loss_db, urban_loss_db
from ..model.links import KINDS, LinkRows
from ..scenario.schema import (
    Propagation,
    Settings,
    System,
    heights_m,
    in_watts,
    propagation_of,
    unit_hz,
)
from ..support.arrays import Complexes, Floats, sealed
from ..support.errors import InputError, warn
from ..support.plugins import blamed, find
from .layout import Tracks
from .streams import Purpose, link_ends, link_streams, links_in, stream

_COHERENCE_CYCLES = 0.423  # the usual coherence time is this over the Doppler frequency


class CoherenceWarning(UserWarning):
    """A block is too long for the channel to be taken as constant within it."""


class _OwnFading:
    """A user's fading model, called once a block."""

    def __init__(self, rng: np.random.Generator, system: System, link: Propagation) -> None:
        assert link.model is not None
        self._model, self._size = link.model, system.subcarriers
        with blamed("Fading model", self._model):
            start = find("fading", self._model)
            self._step = start(rng, _frequencies_hz(system), system.block_ms / 1000, link)

    def responses(self, dopplers_hz: Floats) -> Complexes:
        with blamed("Fading model", self._model):
            rows = [np.array(self._step(hz), dtype=complex) for hz in dopplers_hz.tolist()]
            if any(row.shape != (self._size,) or not np.isfinite(row).all() for row in rows):
                raise InputError(f"each call must return {self._size} finite complex numbers.")
        return np.array(rows)


class PathLoss:
    """In dB, with shadowing."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self._settings, self._in_watts = settings, in_watts(settings)
        self._links = {kind: propagation_of(settings, kind) for kind in KINDS}
        source_m, *relays_m, user_m = heights_m(settings)
        self._heights_m = np.array([*relays_m, *[user_m] * settings.users.count, source_m])
        rng = stream(seed, Purpose.SHADOWING)
        self._shadowing = Shadowing(rng, settings.channel.shadowing_distance_m)

    def __call__(self, kind: str, senders: Places, receivers: Places, nodes: Any) -> Floats:
        """For links of one kind. `nodes` are those at either end, as in `link_ends`."""
        link, carrier_ghz = self._links[kind], self._settings.system.carrier_ghz
        distance_m = np.maximum(np.abs(receivers - senders), self._settings.channel.min_distance_m)
        if link.path_loss == "exponent":
            decades = np.log10(distance_m / link.reference_m)
            loss_db = self._reference_db(link) + 10 * link.path_loss_exponent * decades
        else:
            mast_m, user_m = (self._heights_m[end] for end in nodes)
            loss_db = urban_loss_db(link.path_loss, distance_m, carrier_ghz, mast_m, user_m)
        if link.shadowing_db:
            loss_db = loss_db + link.shadowing_db * self._shadowing(senders, receivers)
        return loss_db

    def _reference_db(self, link: Propagation) -> float:
        if link.reference_loss_db is not None or not self._in_watts:
            return link.reference_loss_db or 0.0
        carrier_hz = self._settings.system.carrier_ghz * 1e9
        return close_in_loss_db(link.reference_m, carrier_hz, link.path_loss_exponent)


class Links:
    """Channels [blocks, links, K], before blockage and noise."""

    def __init__(self, settings: Settings, seed: int, rows: LinkRows) -> None:
        self._system, self._nodes = settings.system, link_ends(rows)
        self._path_loss, self._warned = PathLoss(settings, seed), False
        self._kinds = np.array([kind for kind, _, _ in links_in(rows)])
        by_kind = {kind: propagation_of(settings, kind) for kind in KINDS}
        responses = {kind: self._steering(link) for kind, link in by_kind.items()}
        self._links = [by_kind[kind] for kind in self._kinds]
        self._fading: list[TappedDelayLine | _OwnFading] = [
            _OwnFading(rng, self._system, by_kind[kind])
            if by_kind[kind].model
            else TappedDelayLine(rng, responses[kind])
            for kind, rng in zip(self._kinds, link_streams(seed, Purpose.FADING, rows), strict=True)
        ]

    def advance(self, tracks: Tracks, mobile: bool) -> Complexes:
        """The next blocks. Unless `mobile`, a link with no Doppler of its own is drawn anew."""
        blocks = len(tracks.places)
        channel = np.empty((blocks, len(self._links), self._system.subcarriers), complex)
        self._before = tracks, mobile, [getattr(fading, "state", None) for fading in self._fading]
        # Rounded, so that a steady speed is steady to the last digit.
        ends_hz = self._ends(tracks.speeds_mps) * (self._system.carrier_ghz * 1e9 / LIGHT_MPS)
        faster_hz, slower_hz = ends_hz.max(axis=0).round(4), ends_hz.min(axis=0).round(4)
        block_s, amplitudes = self._system.block_ms / 1000, self._amplitudes(tracks)
        for row, (link, fading) in enumerate(zip(self._links, self._fading, strict=True)):
            faster, slower = faster_hz[:, row], slower_hz[:, row]
            if link.doppler_hz is not None:
                faster[:], slower[:] = link.doppler_hz, 0.0
            if isinstance(fading, _OwnFading):
                channel[:, row] = (
                    fading.responses(np.hypot(faster, slower)) * amplitudes[:, row, None]
                )
            elif mobile or link.doppler_hz is not None:
                taps = fading.correlated(faster * block_s, slower * block_s)
                fading.respond(taps, amplitudes, channel, row)
            else:
                fading.respond(fading.independent(blocks), amplitudes, channel, row)
        self._check_coherence(np.hypot(faster_hz, slower_hz).max())
        return channel

    @property
    def can_rewind(self) -> bool:
        return not any(link.model for link in self._links)

    def rewind(self, used: int) -> None:
        """Take back all but the first `used` blocks of the last `advance`."""
        tracks, mobile, states = self._before
        for fading, state in zip(self._fading, states, strict=True):
            assert isinstance(fading, TappedDelayLine)
            fading.state = state
        self.advance(Tracks._make(values[:used] for values in tracks), mobile)

    def _amplitudes(self, tracks: Tracks) -> Floats:
        anybody_moves = (tracks.places != tracks.places[0]).any()
        ends = self._ends(tracks.places if anybody_moves else tracks.places[:1])
        loss_db = np.empty((len(tracks.places), len(self._links)))
        for kind in KINDS:
            rows = self._kinds == kind
            senders, receivers = ends[..., rows]
            loss_db[:, rows] = self._path_loss(kind, senders, receivers, self._nodes[:, rows])
        return 10 ** (-loss_db / 20)

    def _ends(self, by_node: np.ndarray) -> np.ndarray:
        """From [blocks, nodes] to either end of each link, [2, blocks, links]. The source has 0."""
        return np.pad(by_node, [(0, 0), (0, 1)])[:, self._nodes].swapaxes(0, 1)

    def _steering(self, link: Propagation) -> Floats:
        sample_s = 1 / (self._system.subcarriers * unit_hz(self._system))
        taps = taps_of(link.profile, link.taps, sample_s, link.delay_spread_ns, link.k_factor_db)
        return sealed(steering(taps, _frequencies_hz(self._system)))

    def _check_coherence(self, doppler_hz: float) -> None:
        block_ms = self._system.block_ms
        if not self._warned and doppler_hz * block_ms / 1000 > _COHERENCE_CYCLES / 2:
            self._warned = True
            warn(
                f"A block of {block_ms:g} ms is over half the coherence time "
                f"({1000 * _COHERENCE_CYCLES / doppler_hz:.3g} ms at {doppler_hz:.0f} Hz Doppler), "
                "yet the channel is held constant within it. "
                "Lower system.slot_ms or system.frames_per_block.",
                CoherenceWarning,
            )


def _frequencies_hz(system: System) -> Floats:
    return np.arange(system.subcarriers, dtype=float) * unit_hz(system)
