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
from ..scenario.files import parse_toml
from ..scenario.schema import Scenario
from ..scenario.validation import refusal, validated
from ..support.atomic import DRAFT, atomic_file, claimed_folder
from ..support.errors import InputError
from ..support.interrupts import deferred_interrupt
from ..support.text import decode
from ..traces.trace import Trace

Folder = str | PathLike[str]

FORMAT_VERSION = 1
SUMMARY = "summary.json"
SCENARIO = "scenario.toml"
FIGURE = "figure.png"
REPORT = "report.html"
DETAILS = "details.json"
STUDY = "study.json"
UNFINISHED = "unfinished"
"""The folder for a comparison's runs, until it has them all."""

_TRACE = "scenario-trace.npz"
_KINDS = ("run", "comparison", "sweep")
OURS = {FIGURE, REPORT, DETAILS, "comparison.csv", "sweep.csv"} | {
    f"{table}.parquet"
    for table in ("blocks", "users", "relays", "delays", "packets", "runs", "comparison", "sweep")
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
        hint = " If it is an unfinished study, run its command again." * _has_study(folder)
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


def _has_study(folder: Path) -> bool:
    return (folder / STUDY).exists() or (folder / UNFINISHED / STUDY).exists()


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder in which a result may not be saved."""
    if _has_study(folder):
        raise InputError(f"{folder} holds a study's finished points. Choose another folder.")
    if has_content(folder):
        if not (folder / SUMMARY).is_file():
            raise InputError(f"{folder} holds other files. Choose a new or empty folder.")
        if not overwrite:
            raise InputError(
                f"{folder} holds an earlier result. Choose another folder, or pass --overwrite "
                "(overwrite=True in Python)."
            )
        read_summary(folder)


@contextmanager
def new_folder(folder: Folder, overwrite: bool) -> Iterator[Path]:
    """Claim a folder, and yield a `draft_in` it."""
    with claimed_folder(folder) as target:
        check_free(target, overwrite)
        with draft_in(target) as draft:
            yield draft


@contextmanager
def draft_in(target: Path) -> Iterator[Path]:
    """Yield a hidden folder to fill. If it gets a summary, its files replace `target`'s result.

    `target` must be claimed, so any other draft in it is a dead run's. It is never replaced itself,
    as it may be a mount point, or the working directory.
    """
    for abandoned in target.glob(f"{DRAFT}.*"):
        if not (abandoned / SUMMARY).exists():
            shutil.rmtree(abandoned, ignore_errors=True)
    draft = target / f"{DRAFT}.{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir()
        yield draft
    finally:
        with deferred_interrupt():
            try:
                if (draft / SUMMARY).exists():
                    _move_in(draft, target)
            except OSError as error:
                raise InputError(f"{error} The new result is kept in {draft}.") from None
            shutil.rmtree(draft, ignore_errors=True)


def _move_in(draft: Path, target: Path) -> None:
    """The summary marks a result as whole, so the old one leaves first and the new comes last."""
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


def write_texts(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        with atomic_file(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")


def write_scenario(folder: Path, scenario: Scenario) -> None:
    """A trace that has no file of its own is saved beside it, so that the run can be repeated."""
    if isinstance(trace := scenario.channel.trace, Trace):
        trace.save(folder / _TRACE, overwrite=True)
        scenario = with_trace(scenario, _TRACE)
    write_texts(folder, {SCENARIO: scenario.to_toml()})


def read_scenario(folder: Path) -> Scenario:
    """As data alone: no code that it names is imported, and no trace is opened."""
    scenario, problems = validated(Scenario, parse_toml(folder / SCENARIO))
    if scenario is None or problems:
        raise refusal(str(folder / SCENARIO), problems)
    if scenario.channel.trace == _TRACE:
        return with_trace(scenario, str((folder / _TRACE).resolve()))
    return scenario


def with_trace(scenario: Scenario, trace: str | Trace) -> Scenario:
    """The same channels from another source, which needs no hint about its axes."""
    channel = scenario.channel.model_copy(update={"trace": trace, "trace_axes": None})
    return scenario.model_copy(update={"channel": channel})
