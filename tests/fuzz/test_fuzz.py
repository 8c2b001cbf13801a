"""The quick run of fuzz.py."""

import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="it relies on Linux's cap on memory")
def test_damaged_files_are_read_rightly_or_refused():
    script = Path(__file__).with_name("fuzz.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    # In every format some damage is harmless and some is not, or the cases would test little.
    assert len(re.findall(r": [1-9]\d* read, [1-9]\d* refused, 0 faults", done.stdout)) == 11
