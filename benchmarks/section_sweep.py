"""Wall time of one sweep on one worker and on two, start-up and figure included."""

import tempfile

from commands import cost_of
from measure import duration, table

SWEEP = "sweep paper --set blocks=10000 --vary system.power_db=0,5,10,15,20,25 --seeds 16"


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        cost_of("sweep paper --set blocks=1 --out warm", folder)
        one, two = (cost_of(f"{SWEEP} --workers {n} --out {n}", folder).seconds for n in (1, 2))
    row = f"`{SWEEP}`", duration(one), duration(two), f"{one / two:.2f}x"
    return table(("command", "one worker", "two workers", "ratio"), [row])
