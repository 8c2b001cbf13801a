"""Result folders: written whole or not at all, and marked with their kind and format version."""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from .. import __version__
from ..support.atomic import atomic_file, check_can_write_in
from ..support.errors import InputError
from ..support.interrupts import deferred_interrupt
from ..support.text import decode

Folder = str | PathLike[str]

FORMAT_VERSION = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
FIGURE = "figure.png"
REPORT = "report.html"
DETAILS = "details.json"
STUDY = "study.json"

_KINDS = ("run", "comparison", "sweep")
OURS = {FIGURE, REPORT, DETAILS, "comparison.csv", "sweep.csv"} | {
    f"{table}.parquet" for table in ("blocks", "users", "delays", "runs", "comparison", "sweep")
}


def stamp(kind: str) -> dict[str, Any]:
    """The entries with which every summary begins."""
    return {"kind": kind, "format_version": FORMAT_VERSION, "package_version": __version__}


def as_json(content: Any) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    with readable(path):
        return dict(json.loads(decode(path.read_bytes())))


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn a failure to make sense of a stored file into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None


def read_summary(folder: Path) -> dict[str, Any]:
    if not (folder / SUMMARY).is_file():
        hint = " If it is an unfinished sweep, run its command again." * (folder / STUDY).exists()
        raise InputError(f"{folder} is not a result folder: it holds no {SUMMARY}.{hint}")
    summary = read_json(folder / SUMMARY)
    version = summary.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, from a newer ofdma-sim "
            f"({summary.get('package_version')}); this one reads up to {FORMAT_VERSION}. Upgrade."
        )
    if not isinstance(version, int) or summary.get("kind") not in _KINDS:
        raise InputError(f"{folder / SUMMARY} was not written by ofdma-sim.")
    return summary


def has_content(folder: Path) -> bool:
    """Hidden files, such as a draft that a killed run has left, do not count."""
    return any(entry.name != "lost+found" for entry in folder.glob("[!.]*"))


def check_free(folder: Folder, overwrite: bool) -> Path:
    """The absolute path, if a result may be saved there."""
    target = Path(folder).expanduser().resolve()
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; a result needs a folder.")
    check_can_write_in(target)
    if has_content(target):
        if not (target / SUMMARY).is_file():
            raise InputError(f"{target} holds other files. Choose a new or empty folder.")
        if not overwrite:
            raise InputError(
                f"{target} holds an earlier result. Choose another folder, or pass --overwrite "
                "(overwrite=True in Python)."
            )
        read_summary(target)
        if (target / STUDY).exists():
            raise InputError(f"{target} holds a sweep's finished points. Choose another folder.")
    return target


@contextmanager
def new_folder(folder: Folder, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden folder to fill. On success, `folder` has its files."""
    target = check_free(folder, overwrite)
    # A folder that exists is never replaced: it may be a mount point, or the working directory.
    home = target if target.exists() else target.parent
    draft = home / f".{target.name[:50]}.{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write to {home}: {error.strerror}.") from None
    try:
        yield draft
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    try:
        with deferred_interrupt():
            _move_in(draft, check_free(target, overwrite))
    except (InputError, OSError) as error:
        raise InputError(f"{error} The new result is kept in {draft}.") from None


def _move_in(draft: Path, target: Path) -> None:
    """The summary marks a result as whole, so the old one leaves first and the new comes last."""
    if not target.exists():
        draft.rename(target)
        return
    new = sorted(entry.name for entry in draft.iterdir() if entry.name != SUMMARY)
    old = [name for name in (SUMMARY, *OURS.union(new)) if (target / name).is_file()]
    earlier = draft / ".earlier"
    earlier.mkdir()
    moves = [(target / name, earlier / name) for name in old]
    moves += [(draft / name, target / name) for name in (*new, SUMMARY)]
    with ExitStack() as undo:
        for source, destination in moves:
            source.rename(destination)
            undo.callback(destination.rename, source)
        undo.pop_all()
    shutil.rmtree(draft, ignore_errors=True)


def write_texts(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        with atomic_file(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")
