"""Files that appear whole or not at all, and files and folders that have one writer at a time."""

import errno
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import InputError, warn
from .interrupts import termination_as_interrupt

DRAFT = ".ofdma-draft"
_LOCK = ".ofdma-lock"
_WAIT_S = 60.0  # for another writer of the same file
_NO_LOCKS = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP

_held: set[tuple[int, int, Path]] = set()  # by process and thread


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden, empty sibling of `path` to write to; it replaces `path` on success."""
    target = Path(path).expanduser()
    # Always the same name, so that what a killed writer has left goes with the next.
    draft = _sibling(target, DRAFT)
    with _locked(_sibling(target, _LOCK), target, _WAIT_S):
        draft.unlink(missing_ok=True)
        draft.touch(exist_ok=False)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def claimed_file(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Keep other writers from a file that is written only after long work."""
    target = Path(path).expanduser()
    check_writable(target, overwrite)
    with termination_as_interrupt(), _locked(_sibling(target, _LOCK), target):
        yield target


@contextmanager
def claimed_folder(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Make a folder, and keep other writers from it. A new one goes again if it stays empty."""
    folder = Path(path).expanduser().resolve()
    _check_can_write_in(folder)
    is_new = not folder.exists()
    with termination_as_interrupt():
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
        try:
            with _locked(folder / _LOCK, folder):
                yield folder
        finally:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()


class InUseError(InputError):
    """Another process, or another thread, writes there."""


@contextmanager
def _locked(file: Path, subject: Path, wait_s: float = 0) -> Iterator[None]:
    """The system frees the lock of a process that dies. Its holder may take it again."""
    from filelock import FileLock, Timeout

    holder = os.getpid(), threading.get_ident(), file.resolve()
    with ExitStack() as stack:
        if holder not in _held:
            try:
                stack.enter_context(FileLock(file, timeout=wait_s))
            except Timeout:
                raise InUseError(
                    f"{subject} is in use by another run. Wait for its end, or choose another name."
                ) from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                warn("this file system has no locks, so never start two runs with one --out.")
            _held.add(holder)
            stack.callback(_held.remove, holder)
            if os.name == "posix":  # on Windows, an open file cannot be removed
                stack.callback(file.unlink, missing_ok=True)
        yield


def _sibling(target: Path, prefix: str) -> Path:
    """It keeps the suffix, by which writers pick a format, and stays within a name's 255 bytes."""
    return target.with_name(f"{prefix}-{target.name[-60:]}")


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse, before any work is done, a file that could not or should not be written."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder; give a file's name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
    _check_can_write_in(target.parent)
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} exists. Choose another name, or pass --overwrite (overwrite=True in Python)."
        )


def _check_can_write_in(folder: Path) -> None:
    """Refuse a folder that could not be written in, or could not be made."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write to {folder}: {nearest} is not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to {folder}: {nearest} is read-only.")
