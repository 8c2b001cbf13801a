"""Takes noise out of channel reports, by dropping the delays at which no echo arrives.

The noise is spread over all K delays, and a channel over few. Which ones is learned from the
reports. A channel that fills all delays passes unchanged.
"""

import math

import numpy as np

from ..support.arrays import Complexes, Floats
from ..support.jit import kernel
from .history import mean_power
from .reception import power_of

_MEMORY = 200  # reports
_LEAST_ECHO = 0.1  # of the noise at one delay
_DEVIATIONS = 2.0  # by which noise alone may pass its mean power, in an average of reports


class Denoiser:
    """Powers are shares of a report's power."""

    def __init__(self, shape: tuple[int, ...], noise: float) -> None:
        self._noise = noise
        self._profile, self._samples = np.zeros(shape), np.zeros(shape[0])
        self.noise_left = np.full(shape[0], noise)
        """By link."""
        self.echoes_lost = np.zeros(shape[0])
        """By link: the channel's own power at the dropped delays."""

    def __call__(self, report: Complexes) -> Complexes:
        taps = np.fft.ifft(report)
        _drop_empty_delays(
            taps, self._noise, self._profile, self._samples, self.noise_left, self.echoes_lost
        )
        return np.fft.fft(taps, out=taps)


@kernel
def _drop_empty_delays(
    taps: Complexes,
    noise: float,
    profile: Floats,
    samples: Floats,
    noise_left: Floats,
    echoes_lost: Floats,
) -> None:
    delays = taps.shape[1]
    for link in range(len(taps)):
        power = mean_power(taps[link])
        if not power > 0:
            samples[link] = 0.0
            continue
        samples[link] += samples[link] < _MEMORY
        # Never above 1, the mean over the delays, so that the strongest one stays.
        least = min(noise * (1 + _LEAST_ECHO + _DEVIATIONS / math.sqrt(samples[link])), 0.999)
        kept, lost = 0, 0.0
        for delay in range(delays):
            sample = power_of(taps[link, delay]) / power
            profile[link, delay] += (sample - profile[link, delay]) / samples[link]
            if profile[link, delay] > least:
                kept += 1
            else:
                taps[link, delay] = 0j
                lost += profile[link, delay] - noise
        noise_left[link] = noise * kept / (delays - noise * (delays - kept))
        echoes_lost[link] = lost / delays if lost > 0 else 0.0
