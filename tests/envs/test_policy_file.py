"""Policy files: those of format version 1 keep their meaning, and faulty ones are explained."""

import io
import json
import zipfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import ofdma_sim as ofdma
from ofdma_envs import load_policy
from ofdma_envs.task_envs import TASK_ENVS

FIXTURES = Path(__file__).with_name("fixtures")
STORED = FIXTURES / "version-1-shared.npz"
OBSERVATION = ofdma.Observation(
    block=3,
    time_ms=3.0,
    gains=ofdma.Gains([9, 2, 5], [[0.5, 3, 1], [0.2, 0.1, 2]], [[4, 1, 8], [7, 6, 0]]),
    csi_age_ms=1.0,
    weights=np.array([1.2, 0.9]),
    power=2.0,
    protocol="proposed",
    active=np.array([True, True]),
    queue_bits=np.array([np.inf, 400.0]),
    waited_ms=np.array([0.0, 2.0]),
    average_rate=np.array([1.5, 0.25]),
    block_bits=28,
    rng=np.random.default_rng(0),
)


def stored_header():
    with np.load(STORED) as archive:
        return json.loads(archive["header"].tobytes())


def changed(folder, fields=(), **replaced):
    """The stored policy with other header fields and arrays. None removes an array."""
    header = np.frombuffer(json.dumps(stored_header() | dict(fields)).encode(), np.uint8)
    with np.load(STORED) as archive:
        content = dict(archive) | {"header": header} | replaced
    np.savez(folder / "changed.npz", **{k: v for k, v in content.items() if v is not None})
    return folder / "changed.npz"


@pytest.mark.parametrize("name", ["version-1-shared", "version-1-mlp"])
def test_a_stored_policy_still_acts_as_it_did(name):
    policy = load_policy(FIXTURES / f"{name}.npz")
    recorded = json.loads((FIXTURES / "version-1-actions.json").read_text())[name]
    np.testing.assert_allclose(policy.action(OBSERVATION), recorded, atol=1e-5)
    assert policy.command.startswith("ofdma-sim train")
    assert ofdma.score(OBSERVATION.gains, OBSERVATION.weights, policy(OBSERVATION)) > 0


@pytest.mark.parametrize(
    ("fields", "replaced", "message"),
    [
        ({"format_version": 4, "novel": 1}, {}, "format version 4.*Upgrade"),
        ({"format_version": "1"}, {}, "header.format_version is damaged"),
        ({"task": "routing"}, {}, "header.task is damaged"),
        ({"action": "score"}, {}, "Did you mean 'scores'"),
        ({"users": 10**9}, {}, "header.users is damaged"),
        ({"network": "tanh-mlp"}, {}, "0_w is missing"),
        ({}, {"header": None}, "no header"),
        ({}, {"header": np.arange(3)}, "damaged"),
        ({}, {"own_w": None}, "own_w is missing"),
        ({}, {"own_b": np.zeros(3, np.float32)}, r"own_b must be float32 of shape \(32,\)"),
        ({}, {"own_b": np.zeros(32)}, "not float64"),
        ({}, {"own_b": np.full(32, np.nan, np.float32)}, "own_b holds NaN"),
        ({}, {"own_b": np.array([{}] * 32)}, "pickled Python objects"),
        ({}, {"spare": np.zeros(1)}, "'spare' is no part"),
    ],
)
def test_a_fault_is_named_with_the_file(tmp_path, fields, replaced, message):
    with pytest.raises(ofdma.InputError, match=rf"changed\.npz: .*{message}"):
        load_policy(changed(tmp_path, fields, **replaced))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent.npz", tmp_path):
        with pytest.raises(ofdma.InputError, match="There is no file"):
            load_policy(path)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    path = changed(tmp_path)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("huge.npy", "w") as member,
    ):
        for _ in range(257):
            member.write(bytes(2**20))
    with pytest.raises(ofdma.InputError, match="257 MiB, over the limit of 256 MiB"):
        load_policy(path)


def test_an_array_that_only_claims_to_be_huge_is_refused(tmp_path):
    claim, path = io.BytesIO(), changed(tmp_path, own_w=None)
    header = {"descr": "<f4", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(claim, header)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("own_w.npy", claim.getvalue())
    with pytest.raises(ofdma.InputError, match="not as long as its header says"):
        load_policy(path)


def refused_or_usable(path):
    try:
        allocation = load_policy(path)(OBSERVATION)
    except ofdma.InputError:
        return
    ofdma.score(OBSERVATION.gains, OBSERVATION.weights, allocation)


@settings(max_examples=150)
@given(st.integers(0, STORED.stat().st_size), st.binary(max_size=8), st.integers(0, 8) | st.none())
def test_damaged_bytes_give_a_clear_error_or_a_policy(tmp_path, at, inserted, removed):
    data = STORED.read_bytes()
    at = len(data) - at  # small draws, the likeliest, then hit the archive's directory
    rest = b"" if removed is None else data[at + removed :]
    (tmp_path / "damaged.npz").write_bytes(data[:at] + inserted + rest)
    refused_or_usable(tmp_path / "damaged.npz")


WORDS = ["scheduling", "weights", "choices", "scores-and-powers", "relu-mlp"]
VALUES = st.sampled_from([*WORDS, None, [], {}]) | st.integers() | st.booleans() | st.floats()


@settings(max_examples=150)
@given(
    st.dictionaries(st.sampled_from(list(stored_header())), VALUES, max_size=2),
    st.dictionaries(
        st.sampled_from(["header", "cell_b", "own_w", "user_out_b", "0_b"]),
        st.none() | arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0)),
        max_size=1,
    ),
)
def test_any_content_gives_a_clear_error_or_a_policy(tmp_path, fields, replaced):
    refused_or_usable(changed(tmp_path, fields, **replaced))


@pytest.mark.parametrize("task", ["queues", "late-csi", "deadlines"])
def test_the_coefficients_of_a_linear_rule_give_its_action(task):
    linear, network = (
        load_policy(files("ofdma_envs.policies") / f"{kind}-{task}.npz")
        for kind in ("linear", "learned")
    )
    env = TASK_ENVS[task](observation="dict", action=linear.header.action)
    parts = env.reset(seed=0)[0]
    for _ in range(30):
        linear.action(env.seen)  # as `trends` remembers
        parts = env.step(np.zeros(env.action_space.shape))[0] | {"constant": np.ones(5)}
    action = sum(np.outer(factors, parts[name]) for name, factors in linear.coefficients.items())
    assert linear.action(env.seen) == pytest.approx(action.clip(-1, 1).ravel(), abs=1e-4)
    with pytest.raises(ofdma.InputError, match="network 'linear'"):
        _ = network.coefficients
