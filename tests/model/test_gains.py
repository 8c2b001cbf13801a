import copy
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import ofdma_sim as ofdma
from ofdma_sim.support.limits import MAX_SUBCARRIERS, MAX_USERS

GOOD = {"sr": [1, 2, 3], "su": [[4, 5, 6], [7, 8, 9]], "ru": [[10, 11, 12], [13, 14, 15]]}


@pytest.mark.parametrize(
    "convert",
    [
        list,
        np.float32,
        np.asfortranarray,
        lambda x: np.array(x, ">f8"),
        np.vectorize(Fraction, "O"),
    ],
)
def test_any_real_array_is_accepted(convert):
    gains = ofdma.Gains(**{name: convert(values) for name, values in GOOD.items()})
    assert {name: getattr(gains, name).tolist() for name in GOOD} == GOOD
    assert gains._links.dtype == np.float64 and gains._links.flags.c_contiguous


def test_gains_are_immutable_and_leave_the_callers_arrays_alone():
    sr = np.ones(3)
    gains = ofdma.Gains(sr, GOOD["su"], GOOD["ru"])
    sr[0] = 5
    assert gains.sr[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        gains.su[0, 0] = 1
    with pytest.raises(AttributeError):
        gains.sr = sr


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_is_equal_and_read_only(clone):
    gains = ofdma.Gains(**GOOD)
    assert clone(gains) == gains != ofdma.Gains(**GOOD | {"sr": [1, 2, 4]})
    assert hash(clone(gains)) == hash(gains)
    assert not clone(gains).ru.flags.writeable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sr": [1, np.nan, 3]}, r"sr\[1\] is nan, but must be finite"),
        ({"ru": [[1, 1, 1], [1, 1, np.inf]]}, r"ru\[1, 2\] is inf"),
        ({"su": [[1, -3, 1], [1, 1, 1]]}, r"su\[0, 1\] is -3.*decibels"),
        ({"sr": [1, 1e200, 3]}, r"from 0 to 1e\+100"),
        ({"sr": [1, 2j, 3]}, r"sr must be real.*abs\(h\)"),
        ({"sr": ["1", "2", "3"]}, "sr must hold real numbers"),
        ({"sr": None}, "sr must hold real numbers"),
        ({"sr": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"su": [[1, 2, 3], [1]]}, "su must be a rectangular"),
        ({"sr": [[[1, 2, 3]]]}, r"sr must have shape \[K\]"),
        ({"su": [1, 2, 3]}, r"su must have shape \[U, K\]"),
        ({"su": np.ones((3, 2))}, r"su must have shape \[U, K\].*\(3, 2\)"),
        ({"ru": np.ones((1, 3))}, "ru must have the shape of su"),
    ],
)
def test_bad_gains_are_refused(change, message):
    with pytest.raises(ofdma.InputError, match=message):
        ofdma.Gains(**GOOD | change)


@pytest.mark.parametrize("shape", [(1, 0), (0, 1), (1, MAX_SUBCARRIERS + 1), (MAX_USERS + 1, 1)])
def test_sizes_are_limited(shape):
    with pytest.raises(ofdma.InputError, match="must have 1 to"):
        ofdma.Gains(np.ones(shape[1]), np.ones(shape), np.ones(shape))


def test_the_data_classes_load_no_compiler():
    code = "import sys, ofdma_sim as o; o.Gains, o.Allocation; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
