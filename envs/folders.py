"""The folders that training and the benchmark write to. Other files in them are left alone."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ofdma_sim.support.atomic import check_writable, claimed_folder

POLICY, MODEL, PROGRESS, CURVES = "policy.npz", "model.zip", "progress.csv", "curves.png"


@contextmanager
def folder_for(
    out: str | os.PathLike[str], names: Iterable[str], overwrite: bool
) -> Iterator[Path]:
    """Claim a folder, if files of these names may be written to it."""
    with claimed_folder(out) as folder:
        for name in names:
            check_writable(folder / name, overwrite)
        yield folder


def seed_folder(folder: Path, seed: int) -> Path:
    """Of one training among several."""
    return folder / f"seed-{seed}"


def policies_in(folder: Path) -> list[Path]:
    """That of each training in a folder of `train`."""
    return sorted(folder.glob(f"seed-*/{POLICY}")) or [folder / POLICY]
