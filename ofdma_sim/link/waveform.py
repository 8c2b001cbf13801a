"""One frame sent sample by sample, to measure the SNRs that the rest of the model computes."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import NDArray
from scipy.signal import oaconvolve

from ..model.allocation import RELAY, Allocation, check_is_allocation, transmitter_powers
from ..model.constraints import Constraints
from ..model.feasibility import violation
from ..support.errors import InputError
from ..traces.trace import Trace, channels_of, rows_of_trace

Samples = NDArray[np.complex128]

_BURST_SYMBOLS = 256  # a long frame goes in bursts, so that memory does not grow with it
_MAX_SYMBOLS = 10**7
_QPSK = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))


@dataclass(frozen=True, eq=False)
class MeasuredSnr:
    """Linear SNRs, 0 where no codeword is sent.

    Attributes:
        user: [2, K], at each codeword's user. Row 0 is the codeword that starts on first-slot
            subcarrier k, after combining if it is relayed. Row 1 is the direct codeword on
            second-slot subcarrier l.
        relay: [K], of first-slot subcarrier k at the relay, or [R, K] at each of several.
    """

    user: NDArray[np.float64]
    relay: NDArray[np.float64]


def measure_snr(
    allocation: Allocation,
    channel: Trace,
    known: Trace | None = None,
    *,
    symbols: int = 10_000,
    prefix: int | None = None,
    seed: int = 0,
) -> MeasuredSnr:
    """Send one frame of OFDM symbols through multipath and noise of power 1, and measure it.

    Args:
        allocation: the pairs, users, relays and powers. A relay is taken to decode every codeword.
        channel: one block, such as `trace.block(5)`. Its inverse FFT gives each link's taps.
        known: the block whose phases the source and relay beamform with; by default `channel`.
        symbols: OFDM symbols in each slot. An SNR s has a standard error of about
            4.3·√((1 + 2/s) / symbols) dB.
        prefix: samples of cyclic prefix, 0 to K. The default, K − 1, covers any channel.
        seed: of the data and the noise.
    """
    known = channel if known is None else known
    _check_frame(allocation, channel, known)
    prefix = channel.subcarriers - 1 if prefix is None else prefix
    _check_count("symbols", symbols, 2, _MAX_SYMBOLS)
    _check_count("prefix", prefix, 0, channel.subcarriers)
    _check_count("seed", seed, 0, 2**128)

    frame = _Frame(allocation, channel, known, prefix, np.random.default_rng(seed))
    bursts = -(-symbols // _BURST_SYMBOLS)
    signal = np.zeros((2 + channel.relays, channel.subcarriers), np.complex128)
    noise = np.zeros(signal.shape)
    for burst in range(bursts):
        count = (symbols + burst) // bursts
        # With the data divided out, a decision variable's mean is signal and its scatter is noise.
        ratios = frame.send(count)
        signal += ratios.sum(axis=1) / symbols
        noise += ratios.var(axis=1) * count / (symbols - bursts)
    snr = np.divide(np.abs(signal) ** 2, noise, out=np.zeros_like(noise), where=noise > 0)
    return MeasuredSnr(user=snr[:2], relay=snr[2] if channel.relays == 1 else snr[2:])


class _Frame:
    """The transmitters, the air and the receivers. Symbols are [N, K] arrays."""

    def __init__(
        self,
        allocation: Allocation,
        channel: Trace,
        known: Trace,
        prefix: int,
        rng: np.random.Generator,
    ) -> None:
        self._prefix, self._rng, self._subcarriers = prefix, rng, channel.subcarriers
        self._first_users, self._second_users = allocation.user_slot1, allocation.user_slot2
        self._relayed = np.flatnonzero(allocation.partner >= 0)
        self._partners = allocation.partner[self._relayed]
        rows = rows_of_trace(channel)
        true, expected = (rows.by_relay(channels_of(trace)[0]) for trace in (channel, known))
        self._sr_taps, self._su_taps, self._ru_taps = map(np.fft.ifft, true)
        (_, su, ru), (_, known_su, known_ru) = true, expected

        def to_user(h: Samples, users: NDArray[np.int64]) -> Samples:
            return h[..., users, np.arange(self._subcarriers)]

        def beam(power: NDArray[np.float64], h: Samples) -> Samples:
            return np.sqrt(power) * np.exp(-1j * np.angle(to_user(h, self._second_users)))

        self._source_first = np.sqrt(allocation.source_power_slot1)
        self._source_second = beam(allocation.source_power_slot2, known_su)
        self._relays_second = beam(transmitter_powers(allocation, rows.relays)[RELAY:], known_ru)

        # A user knows the gain with which each slot arrives, stale phases and all.
        self._first_gain = self._source_first * to_user(su, self._first_users)
        self._second_gain = self._source_second * to_user(su, self._second_users)
        self._second_gain += (self._relays_second * to_user(ru, self._second_users)).sum(axis=0)

    def send(self, count: int) -> Samples:
        """Decision variables over the data sent, [2 + R, N, K]: the users', then the relays'."""
        first, second = self._rng.choice(_QPSK, (2, count, self._subcarriers))
        second[:, self._partners] = first[:, self._relayed]

        source = self._modulate(first * self._source_first)
        is_sent = self._source_first > 0
        at_relays = [self._receive([(source, taps)]) * is_sent for taps in self._sr_taps]
        heard_first = self._at_users(self._first_users, [(source, self._su_taps)])

        paths = [(self._modulate(second * self._source_second), self._su_taps)]
        for beam, taps in zip(self._relays_second, self._ru_taps, strict=True):
            paths.append((self._modulate(second * beam), taps))
        heard_second = self._at_users(self._second_users, paths)

        # Maximum-ratio combining
        heard_first *= self._first_gain.conj()
        heard_second *= self._second_gain.conj()
        heard_first[:, self._relayed] += heard_second[:, self._partners]
        heard_second[:, self._partners] = 0
        return np.stack([heard_first / first, heard_second / second, *(at_relays / first)])

    def _modulate(self, symbols: Samples) -> Samples:
        """A row of time samples for each OFDM symbol, its cyclic prefix in front."""
        samples = np.fft.ifft(symbols, norm="ortho")
        return np.hstack([samples[:, self._subcarriers - self._prefix :], samples])

    def _receive(self, paths: list[tuple[Samples, Samples]]) -> Samples:
        """The symbols at one antenna, from each transmitter's samples and its taps to there."""
        shape = paths[0][0].shape
        size = shape[0] * shape[1]
        stream = self._rng.normal(scale=np.sqrt(0.5), size=2 * size).view(np.complex128)
        for samples, taps in paths:
            # One linear convolution over the whole stream, so that symbols spill into the next.
            stream += oaconvolve(samples.ravel(), taps)[:size]
        return np.fft.fft(stream.reshape(shape)[:, self._prefix :], norm="ortho")

    def _at_users(self, users: NDArray[np.int64], paths: list[tuple[Samples, Samples]]) -> Samples:
        """Each subcarrier as its own user receives it, given taps [U, K] to all users."""
        heard = np.zeros((len(paths[0][0]), self._subcarriers), np.complex128)
        for user in np.unique(users[users >= 0]):
            own = users == user
            received = self._receive([(samples, taps[user]) for samples, taps in paths])
            heard[:, own] = received[:, own]
        return heard


def _check_frame(allocation: Allocation, channel: Trace, known: Trace) -> None:
    check_is_allocation(allocation)
    for name, trace in (("channel", channel), ("known", known)):
        if not isinstance(trace, Trace):
            raise InputError(
                f"{name} must be a Trace(h_sr, h_su, h_ru) of complex amplitudes, "
                f"not {type(trace).__name__}."
            )
        if trace.blocks != 1:
            raise InputError(f"{name} has {trace.blocks} blocks. Pick one with {name}.block(n).")
    if rows_of_trace(known) != (rows := rows_of_trace(channel)):
        raise InputError(f"known is a {known}, which does not match channel, a {channel}.")
    if rule := violation(allocation, rows, Constraints(relays=rows.relays)):
        raise InputError(rule)


def _check_count(name: str, value: int, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(f"{name} must be an integer from {least} to {most:.8g}, not {value!r}.")
