"""Compile every kernel ahead of its first use, by running a little of everything."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..support.errors import InputError, held_warnings
from .console import note, progress_bar

_WIDE = {"system.subcarriers": 96}
_TRAFFIC = {"traffic.model": "poisson", "traffic.rate_mbps": 0.5}
_BLOCKS = {"blocks": 40, "warmup_blocks": 0}  # enough for a predictor to start
_RUNS: list[tuple[str, dict[str, Any]]] = [
    ("paper", {}),
    ("paper", _WIDE),
    ("paper", {"controller": "greedy"}),
    ("paper", {"controller": "round-robin", "link.rates": "cqi1"}),
    ("stale-csi", {"link.rates": "cqi2"}),
    ("stale-csi", {"csi.period_ms": 2.5, "csi.predictor": "wiener"}),
    ("predicted-csi", {}),
    ("predicted-csi", {"link.rates": "cqi2"}),
    ("harq", {}),
    ("harq", {"system.power_db": -10}),
    ("harq", {"csi.predictor": "wiener", "link.adaptation": "goodput", **_TRAFFIC}),
    ("macro-cell", {"csi.delay_ms": 2, **_TRAFFIC}),
    ("learning", {"controller": "learned"}),
    ("bursty-traffic", {"controller": "learned-queues"}),
    ("predicted-csi", {"controller": "learned-late-csi"}),
]


def compile_ahead() -> None:
    """Compile all kernels now and not on first use, as for a container or a cluster."""
    from ..support.jit import can_cache

    if not can_cache():
        raise InputError("No folder can hold the kernels. Set NUMBA_CACHE_DIR to a writable one.")
    jobs: list[Callable[[], object]] = [_call_functions, *(partial(_simulate, *r) for r in _RUNS)]
    with progress_bar("compile") as update, held_warnings():
        for done, job in enumerate(jobs):
            update(done, len(jobs))
            job()
    note("All kernels are compiled.")


def _simulate(name: str, keys: dict[str, Any]) -> None:
    from .. import load_scenario, simulate

    simulate(load_scenario(name, _BLOCKS | keys))


def _call_functions() -> None:
    """Those with kernels that no run uses."""
    import numpy as np

    from .. import block_error_rate, hindsight, load_scenario, solve_batch

    for subcarriers in (1, *_WIDE.values()):
        gains = np.ones((1, 1, subcarriers))
        solve_batch(gains[0], gains, gains, [1], 1)
    block_error_rate(0, 0, 1000)
    hindsight(load_scenario("bursty-traffic", _BLOCKS | {"traffic.deadline_ms": 5}))
