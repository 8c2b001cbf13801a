"""The product as it is installed, away from this checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def install(source, folder):
    """Build from a copy, as building leaves files behind, and install into `folder / "site"`."""
    skipped = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "tests", "*.parquet"
    )
    shutil.copytree(source, folder / "source", ignore=skipped)
    options = [
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        folder / "site",
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *options, folder / "source"], check=True
    )
    shutil.rmtree(folder / "source")
    return os.environ | {"PYTHONPATH": str(folder / "site")}


def output_of(*line, env):
    return subprocess.run(
        [sys.executable, *line], env=env, stdout=subprocess.PIPE, check=True
    ).stdout


def test_the_wheel_holds_every_file_of_the_packages_and_runs(here):
    env = install(ROOT, here)
    for source, package in (
        ("ofdma_sim",) * 2,
        ("envs", "ofdma_envs"),
        ("scenarios", "ofdma_scenarios"),
    ):
        files = [path for path in (ROOT / source).rglob("*.*") if "__pycache__" not in path.parts]
        missing = [
            p
            for p in files
            if not (here / "site" / package / p.relative_to(ROOT / source)).exists()
        ]
        assert files and not missing
    where = output_of("-c", "import ofdma_scenarios as s; print(s.__file__)", env=env)
    assert str(here).encode() in where
    assert b"power_db = 20" in output_of(
        here / "site" / "bin" / "ofdma-sim", "show", "paper", env=env
    )


def test_the_example_plugin_is_found_by_name_once_installed(here):
    env = install(ROOT / "examples" / "plugin", here)
    (here / "s.toml").write_text(
        'blocks = 40\ncontroller = "oldest-first"\ntraffic.model = "video"'
    )
    summary = json.loads(
        output_of("-m", "ofdma_sim", "run", "s.toml", "--json", "--no-figure", env=env)
    )
    assert summary["controller"] == "oldest-first"
    assert summary["delivered_bits"] == pytest.approx(5 * 2 * 4000)
    assert b"oldest-first" in output_of("-m", "ofdma_sim", "list", env=env)
