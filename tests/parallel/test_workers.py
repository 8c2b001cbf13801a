import os
import sys
from functools import partial

import pytest

from ofdma_sim.parallel.jobs import pack
from ofdma_sim.parallel.workers import Workers
from ofdma_sim.support.plugins import find


def results(workers, jobs):
    data = {}
    workers.run(jobs, data.__setitem__)
    return data


@pytest.mark.parametrize("count", [1, 2])
def test_a_job_that_exits_fails_alone(count):
    jobs = {0: partial(sys.exit, 0), 1: partial(dict, fine=True), 2: sys.exit}
    data = results(Workers(count), jobs)
    assert data[1] == {"fine": True}
    assert "SystemExit" in data[0]["error"] and "SystemExit" in data[2]["error"]


def test_a_shared_object_is_not_copied_for_each_job():
    large = bytearray(10**6)

    def job():
        return {"size": len(large), "copy": (os.getpid(), id(large))}

    assert len(pack(job, [large])) < 10**4
    data = results(Workers(2, shared=[large]), dict.fromkeys(range(6), job)).values()
    assert {each["size"] for each in data} == {10**6} and len({each["copy"] for each in data}) <= 2


def test_what_a_worker_prints_stays_off_standard_output(capfd):
    assert results(Workers(2), {0: lambda: print("noise") or {}}) == {0: {}}
    assert capfd.readouterr() == ("", "noise\n")


def test_a_cached_function_of_a_file_that_no_worker_has_imported_travels(here):
    (here / "mine.py").write_text(
        "import functools\n@functools.cache\n"
        "def factorial(n): return n * factorial(n - 1) if n else 1"
        "\ndef job(): return {'value': factorial(5)}"
    )
    assert results(Workers(2), {0: find("jobs", "mine.py:job")}) == {0: {"value": 120}}
