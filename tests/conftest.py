import atexit
import os
import shutil
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# A fresh cache, so that no test runs machine code from before an edit. Workers inherit it.
if "OFDMA_TEST_CACHE" not in os.environ:
    os.environ["OFDMA_TEST_CACHE"] = tempfile.mkdtemp(prefix="ofdma-numba-")
    atexit.register(shutil.rmtree, os.environ["OFDMA_TEST_CACHE"], ignore_errors=True)
os.environ["NUMBA_CACHE_DIR"] = os.environ["OFDMA_TEST_CACHE"]
os.environ["MPLBACKEND"] = "Agg"
# A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("repeatable")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, monkeypatch, capsys):
    """Runs `ofdma-sim` in this process, in an empty folder."""
    from running import Printed

    from ofdma_sim.cli.main import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["ofdma-sim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Printed(ended.value.code or 0, *capsys.readouterr())

    return run
