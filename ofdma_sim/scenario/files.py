"""Scenario files: finding them, reading them, and following `extends`."""

import re
import tomllib
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path, PureWindowsPath
from typing import Any

from ..support.errors import InputError, errors_about, suggest
from ..support.limits import MAX_EVENTS, MAX_SCENARIO_BYTES
from ..support.plugins import Code, anchored, import_file, is_reference
from ..support.text import UNDECODABLE, decode
from .keys import flatten, rewrite_code, rewrite_paths
from .merging import merged
from .schema import FORMAT_VERSION

_READY_FOLDER = Path(import_module("ofdma_scenarios").__file__ or "").resolve().parent
_MAX_CHAIN = 100
_USUAL_CAUSE = "Text goes in quotes, numbers take a decimal point and no unit, true is lower case."
_LEGACY = "in a legacy code page, such as Windows-1252 or Shift-JIS. Save the file as UTF-8."
_BACKSLASH = (
    r"Between double quotes a backslash starts an escape, such as \n or \t. Write the path "
    r"""with /, as in "data/new.npz", or between single quotes, as in 'data\new.npz'."""
)
_ESCAPES = str.maketrans(
    dict(zip("\a\b\t\n\v\f\r", [r"\a", r"\b", r"\t", r"\n", r"\v", r"\f", r"\r"], strict=True))
)
_CAUSES = {
    "Cannot overwrite": "A key is set twice.",
    "Cannot declare": "A table stands twice; events take double brackets, [[events]].",
    "“": 'Use straight quotes (").',
    "‘": "Use straight quotes (').",
    "−": "Use a plain hyphen for minus.",
    "\xa0": "It holds a no-break space.",
    "\u3000": "It holds a full-width space.",
    "＝": "It holds a full-width equals sign.",
    "```": "Remove the Markdown fence.",
}


def ready_scenarios() -> dict[str, Path]:
    """The files of the ready scenarios by name, `paper` first."""
    files = [*_READY_FOLDER.glob("*.toml"), *_READY_FOLDER.glob("[!_]*.py")]
    files.sort(key=lambda file: (file.stem != "paper", file.stem))
    return {file.stem.replace("_", "-"): file for file in files}


def find_scenario(name: str | Path, folder: Path) -> Path:
    """The file for a ready name, or for a path relative to `folder`."""
    ready = ready_scenarios()
    if isinstance(name, str) and (folded := name.casefold().replace("_", "-")) in ready:
        return ready[folded]
    path = path_from(folder, str(name))
    for candidate in (path, path / "scenario.toml", Path(f"{path}.toml")):
        if candidate.is_file():
            return candidate
    if path.suffix or len(Path(name).parts) > 1:
        beside = [file.name for file in path.parent.glob("*.toml") if path.is_absolute()]
        hint = f" {suggest(path.name, beside)}" if beside else ""
        raise InputError(f"There is no scenario file {path}.{hint}")
    raise InputError(f"'{name}' is neither a ready scenario nor a file. {suggest(name, ready)}")


def path_from(folder: Path, text: str) -> Path:
    """An absolute path from one typed on any system. Another system's drive stays as typed."""
    try:
        path = folder / Path(text).expanduser()
        if not path.exists():
            _refuse_escapes(text)
            if PureWindowsPath(text).is_absolute() and not Path(text).is_absolute():
                return Path(text)
            path = folder / Path(text.replace("\\", "/")).expanduser()
        return path.resolve()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{text[:200]!r} is not a usable path: {error}") from None


def _refuse_escapes(path: str) -> None:
    """In TOML as in Python, "data\\new.npz" holds a line break."""
    if (typed := path.translate(_ESCAPES)) != path:
        raise InputError(f'The path "{typed[:200]}" holds a control character. {_BACKSLASH}')


def read_scenario(path: Path, allow_code: bool, chain: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A file's data, on top of all that it extends."""
    if path in chain:
        cycle = " -> ".join(file.name for file in (*chain[chain.index(path) :], path))
        raise InputError(f"{chain[0]}: `extends` goes round in a cycle: {cycle}.")
    if len(chain) >= _MAX_CHAIN:
        raise InputError(f"{chain[0]}: `extends` may go at most {_MAX_CHAIN} files deep.")
    is_ready = path.parent == _READY_FOLDER
    if path.suffix == ".py":
        if chain and not (allow_code or is_ready):
            raise _names_code(chain[-1], "extends", path.name)
        data, allow_code = _run_python(path, is_ready), True
    else:
        data = parse_toml(path)
        if not allow_code:
            _refuse_code(path, data)
    name = path.stem.replace("_", "-") if is_ready else path.stem
    return extended({"name": name} | data, path.parent, allow_code, (*chain, path))


def extended(
    data: Mapping[str, Any], folder: Path, allow_code: bool, chain: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """`data` on top of what it extends, with its paths taken from `folder`."""
    with errors_about(chain[-1] if chain else "The scenario"):
        own = located(data, folder)
        parent = own.pop("extends", None)
        if not isinstance(parent, str | None):
            raise InputError(f"extends = {parent!r}: must be one ready name or one path.")
        path = None if parent is None else find_scenario(parent, folder)
    base = {} if path is None else read_scenario(path, allow_code, chain)
    with errors_about(chain[-1] if chain else "The scenario"):
        return merged(base, own)


def located(data: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Dotted keys, with the files they name made absolute."""

    def anchor(kind: str, key: str, code: Code) -> Code:
        if not isinstance(code, str):
            return code
        _refuse_escapes(code.strip())
        slashed = code.replace("\\", "/")
        found = anchored(slashed, folder)
        return code if found == slashed else found

    def absolute(key: str, path: str) -> str:
        with errors_about(key):
            return str(path_from(folder, path))

    flat = rewrite_code(flatten(data), anchor)
    return dict(rewrite_paths(flat, ("channel.trace", "traffic.file"), absolute))


def parse_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SCENARIO_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > MAX_SCENARIO_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_SCENARIO_BYTES >> 20} MiB.")
    text = decode(content)
    if f"\n{text}".count("\n[[events]]") > MAX_EVENTS:  # parsing so many would take seconds
        raise InputError(f"{path} has more events than the limit of {MAX_EVENTS}.")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, error)}") from None
    with errors_about(path):
        for key, item in flatten(data).items():
            if UNDECODABLE in f"{key}{item}":
                raise InputError(f"{key} is {_LEGACY}")
    if isinstance(version := data.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer ofdma-sim; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade ofdma-sim."
        )
    return data


def _syntax_hint(text: str, error: Exception) -> str:
    """The faulty line, and the likely cause."""
    number = str(error).partition("(at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1 if number else -1].strip()[:200]
    # The second byte of a character may be a backslash or a bracket, and ISO-2022 uses escapes.
    uncommented = re.sub(r"(^|\s)#.*", "", line)
    if UNDECODABLE in uncommented or "\x1b$" in line:
        return "" if "\0" in text else f" The file is {_LEGACY}"
    if not line or not re.sub("[\t\xa0\u3000]", "", line).isprintable():
        return ""
    cause = next(
        (hint for mark, hint in _CAUSES.items() if mark in f"{line} {error}"),
        _BACKSLASH if re.search(r'"[^"]*\\', uncommented) else _USUAL_CAUSE,
    )
    return f"\n    {line}\n{cause}"


def _run_python(path: Path, is_ready: bool) -> dict[str, Any]:
    module = import_module(f"ofdma_scenarios.{path.stem}") if is_ready else import_file(path)
    data = getattr(module, "scenario", None if not hasattr(module, "script") else {})
    if not isinstance(data, Mapping):
        raise InputError(f"{path} must define a dict `scenario`, a generator `script`, or both.")
    if hasattr(module, "script"):
        script = f"{module.__name__ if is_ready else path}:script"
        return {**data, "scripts": [*data.get("scripts", ()), script]}
    return dict(data)


def _refuse_code(path: Path, data: Mapping[str, Any]) -> None:
    ready_scripts = {
        f"ofdma_scenarios.{file.stem}:script"
        for file in ready_scenarios().values()
        if file.suffix == ".py"
    }

    def refuse(kind: str, key: str, code: Code) -> Code:
        if is_reference(code) and code not in ready_scripts:
            raise _names_code(path, key, str(code))
        return code

    rewrite_code(data, refuse)


def _names_code(path: Path, key: str, code: str) -> InputError:
    return InputError(
        f"{path}: {key} = '{code}' would run code, which a data file may not do unasked. "
        "If you trust it, pass --allow-code (allow_code=True in Python)."
    )
