"""`solve` against the published bisection, on the same systems."""

from measure import duration, table
from systems import against_bisection, sample, solving

CASES = [(32, 5, 20, 200), (128, 5, 20, 40), (273, 20, 30, 10)]  # K, U, dB, systems


def run() -> str:
    rows = []
    for subcarriers, users, power_db, count in CASES:
        systems = sample(count, subcarriers, users, power_db)
        repeated = systems * 20
        fast, bisection = against_bisection(solving(repeated), len(repeated), systems, rounds=3)
        times = duration(bisection), duration(fast), f"{bisection / fast:.0f}x"
        rows.append((subcarriers, users, f"{power_db} dB", *times))
    return table(("K", "U", "power", "bisection", "fast", "ratio"), rows)
