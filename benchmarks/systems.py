"""The paper's random systems, and the bisection's time on them: the unit of every ratio."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from measure import interleaved

import ofdma_sim as ofdma


class System(NamedTuple):
    gains: ofdma.Gains
    weights: np.ndarray
    power: float


def draw(
    rng: np.random.Generator, subcarriers: int, users: int, power_db: float, relay_km: float
) -> System:
    """Users in a 50 m disc 1 km out, the relay on the way, and six equal Rayleigh taps a link."""
    places = 1 + 0.05 * np.sqrt(rng.random(users)) * np.exp(2j * np.pi * rng.random(users))
    km = np.abs(np.concatenate([[relay_km], places, places - relay_km]))
    taps = rng.normal(size=(km.size, 6, 2)) @ np.array([1, 1j]) * np.sqrt(km[:, None] ** -2.5 / 12)
    phases = np.exp(-2j * np.pi * np.outer(range(6), range(subcarriers)) / subcarriers)
    links = np.abs(np.einsum("lt,tk->lk", taps, phases)) ** 2  # BLAS would leave threads spinning
    gains = ofdma.Gains(links[0], links[1 : users + 1], links[users + 1 :])
    return System(gains, rng.uniform(0.8, 1.2, users), 10 ** (power_db / 10))


def sample(count: int, subcarriers: int = 32, users: int = 5, power_db: float = 20) -> list[System]:
    """The same systems each time, with relay positions spread evenly over 0.1 to 0.9 km."""
    rng = np.random.default_rng(0)
    positions = 0.1 + 0.8 * (np.arange(count) + rng.random(count)) / count
    return [draw(rng, subcarriers, users, power_db, relay_km) for relay_km in positions]


def of_scenario(name: str, keys: dict[str, Any], count: int, fair: bool = False) -> list[System]:
    """Every fifth block of a run, from the twentieth. `fair` gives proportional-fair weights."""
    scenario = ofdma.load_scenario(name, keys | {"blocks": 20 + 5 * count})
    systems = []

    def record(now: ofdma.Observation) -> ofdma.Allocation:
        weights = now.weights / np.maximum(now.average_rate, 1e-6) if fair else now.weights
        systems.append(System(now.gains, weights, now.power))
        return now.solve(weights).allocation

    ofdma.simulate(scenario, record)
    return systems[20::5]


def wide_carrier(count: int, keys: dict[str, Any] | None = None) -> list[System]:
    """The hard case: nearly every subcarrier is relayed, and the users compete closely."""
    return of_scenario("nr-100mhz", keys or {}, count, fair=True)


def epa(count: int) -> list[System]:
    keys = {"system.subcarriers": 600, "system.subcarrier_spacing_khz": 15, "system.power_db": 22}
    return of_scenario("paper", keys | {"channel.profile": "EPA", "users.count": 10}, count)


def solving(systems: Sequence[System], **options: Any) -> Callable[[], None]:
    """Work that solves each system once. Anything it needs is compiled or imported here."""
    ofdma.solve(*systems[0], **options)

    def work() -> None:
        for system in systems:
            ofdma.solve(*system, **options)

    return work


def against_bisection(
    work: Callable[[], object],
    count: int,
    systems: Sequence[System] | None = None,
    rounds: int = 5,
) -> tuple[float, float]:
    """Seconds for one of the `count` things that `work` does, and for one bisection, in turns.

    The bisection runs on `systems`: by default the paper's, at K = 32, U = 5 and 20 dB.
    """
    systems = systems or sample(40)
    work()
    own, baseline = interleaved(work, solving(systems, method="bisection"), rounds=rounds)
    return own / count, baseline / len(systems)
