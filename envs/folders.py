"""The folders that training and the benchmark write to. Other files in them are left alone."""

import os
from collections.abc import Iterable
from pathlib import Path

from ofdma_sim import InputError

POLICY, MODEL, PROGRESS, CURVES = "policy.npz", "model.zip", "progress.csv", "curves.png"


def free_folder(out: str | os.PathLike[str], names: Iterable[str], overwrite: bool) -> Path:
    """The folder, if files of these names may be written to it."""
    folder = Path(out).expanduser()
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, where a folder is needed.")
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise InputError(
                f"{folder / name} exists. Choose another folder, or pass --overwrite "
                "(overwrite=True in Python)."
            )
    return folder


def claim(folder: Path, name: str, overwrite: bool) -> None:
    """Make the folder, and that file in it, so that a run started at the same moment stays out."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).touch(exist_ok=overwrite)
    except OSError as error:
        free_folder(folder, [name], overwrite)
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None


def seed_folder(folder: Path, seed: int) -> Path:
    """Of one training among several."""
    return folder / f"seed-{seed}"


def policies_in(folder: Path) -> list[Path]:
    """That of each training in a folder of `train`."""
    return sorted(folder.glob(f"seed-*/{POLICY}")) or [folder / POLICY]
