import pytest

from ofdma_sim import InputError
from ofdma_sim.cli.options import parse_grid


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:20:5", [0, 5, 10, 15, 20]),
        ("10:30:10", [10, 20, 30]),  # which TOML would read as a time of day
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("5:-5:-5", [5, 0, -5]),
        ("1e2:2e2:1e2, 1000,none", [100, 200, 1000, "none"]),
        ("7:7:1", [7]),
        ("a.py:f,b.py:g", ["a.py:f", "b.py:g"]),
        ('"0:20:5"', ["0:20:5"]),
    ],
)
def test_a_range_includes_its_end(text, values):
    assert repr(parse_grid([f"key={text}"])) == repr({"key": values})


@pytest.mark.parametrize("text", ["0:20", "0:5:20", "0:20:0", "20:0:5", "0:1:2:3", "0:1e99:1e-99"])
def test_a_range_that_leads_nowhere_is_refused(text):
    with pytest.raises(InputError, match="START:END:STEP|limit"):
        parse_grid([f"key={text}"])


def test_a_range_that_misses_its_end_says_so():
    with pytest.warns(UserWarning, match="ends at 9"):
        assert parse_grid(["key=0:10:3"]) == {"key": [0, 3, 6, 9]}
