import pytest

from ofdma_sim.support.errors import describe, each_warning_once, warn


@pytest.mark.parametrize(
    "library",
    [
        "/home/a/.local/lib/python3.12/site-packages/torch/nn.py",
        r"C:\Users\a\AppData\Roaming\Python\Python312\site-packages\torch\nn.py",
        "/usr/lib/python3/dist-packages/numpy/core.py",
        "pandas/_libs/index.pyx",
    ],
)
def test_an_error_within_a_library_is_placed_at_the_users_call(library):
    names = {}
    exec(compile("def fail(): raise KeyError(1)", library, "exec"), names)
    with pytest.raises(KeyError) as caught:
        exec(compile("\nfail()", "/home/a/mine.py", "exec"), names)
    assert describe(caught.value) == "KeyError: 1 (/home/a/mine.py, line 2)"


def test_warnings_that_differ_only_in_their_values_come_once():
    texts = ["user.0.x = 1.5 is odd.", "user.0.x = -2e-3 is odd.", "user.1.x = 1.5 is odd."]
    with pytest.warns(UserWarning) as caught, each_warning_once():
        for text in texts:
            warn(text)
    assert [str(warning.message) for warning in caught] == texts[::2]
