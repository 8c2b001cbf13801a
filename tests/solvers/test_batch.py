import multiprocessing
import threading

import numpy as np
import pytest
from allocation_helpers import small_system

import ofdma_sim as ofdma


def stack(count):
    """Systems of which some branch, one has no power and one has next to none."""
    rng = np.random.default_rng(15)
    systems = [small_system(rng, 4, 3) for _ in range(count)]
    systems[:2] = systems[0]._replace(power=0.0), systems[1]._replace(power=1e-30)
    arrays = {name: [getattr(s.gains, name) for s in systems] for name in ("sr", "su", "ru")}
    arrays |= {"weights": [s.weights for s in systems], "power": [s.power for s in systems]}
    return systems, {name: np.array(values) for name, values in arrays.items()}


@pytest.mark.parametrize(
    ("protocol", "method", "workers"),
    [("proposed", "fast", None), ("bp2", "fast", 1), ("bp1", "exact", 3), ("bp1", "bisection", 2)],
)
def test_a_batch_equals_one_by_one(protocol, method, workers):
    systems, arrays = stack(11 if method == "bisection" else 203)
    threads = threading.active_count()
    batch = ofdma.solve_batch(**arrays, protocol=protocol, method=method, workers=workers)
    assert batch == [ofdma.solve(*system, protocol, method) for system in systems]
    assert threading.active_count() == threads


def test_weights_and_power_may_be_shared_and_the_stack_empty():
    systems, arrays = stack(20)
    arrays = {name: np.asfortranarray(arrays[name]) for name in ("sr", "su", "ru")}
    batch = ofdma.solve_batch(**arrays, weights=[1, 2, 3], power=5)
    assert batch == [ofdma.solve(system.gains, [1, 2, 3], 5) for system in systems]
    assert ofdma.solve_batch(*(array[:0] for array in arrays.values()), [1, 2, 3], 5) == []


def solve_and_send(arrays, connection):
    connection.send(ofdma.solve_batch(**arrays, workers=2))


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_child_forked_after_a_batch_can_run_one():
    arrays = stack(40)[1]
    expected = ofdma.solve_batch(**arrays, workers=2)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=solve_and_send, args=(arrays, sender), daemon=True)
    child.start()
    assert receiver.poll(120) and receiver.recv() == expected
    child.join()
    assert child.exitcode == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sr": np.ones(4)}, r"sr must have shape \[N, K\]"),
        ({"su": np.ones((3, 3, 4))}, r"su must have shape \[N, U, K\]"),
        ({"ru": np.full((2, 3, 4), np.nan)}, r"ru\[0, 0, 0\] is nan"),
        ({"weights": np.ones(2)}, r"weights must have shape \(2, 3\), or shape \(3,\)"),
        ({"weights": [[1, 1, 1], [1, -1, 1]]}, r"weights\[1, 1\] is -1"),
        ({"power": [1, 2, 3]}, r"power must have shape \(2,\), or be one number"),
        ({"power": [1, np.inf]}, r"power\[1\] is inf"),
        ({"method": "quick"}, "Unknown method"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.solve_batch(**stack(2)[1] | change)
