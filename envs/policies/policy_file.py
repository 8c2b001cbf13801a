"""A policy on disk: an .npz of float32 weights and a JSON `header`, with nothing pickled."""

import json
import os
from pathlib import Path
from typing import BinaryIO
from zipfile import ZipFile

import numpy as np
from pydantic import ValidationError

from ofdma_sim import InputError
from ofdma_sim.support.atomic import atomic_file
from ofdma_sim.traces.npz import npz_variables

from .policy import FORMAT_VERSION, Header, Policy

MAX_POLICY_BYTES = 256 * 2**20  # once unpacked
_WHAT_IS = "A policy is the policy.npz of `ofdma-sim train`, or a file from `export_policy`."


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy file as a controller. This runs none of the file's content as code.

    Raises:
        InputError: the file is missing, damaged, too large, or of a newer format.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}. {_WHAT_IS}")
    try:
        with file.open("rb") as stream:
            return _read(stream)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    except Exception as error:  # zipfile, zlib and NumPy raise a dozen kinds on bad bytes
        raise InputError(f"{path}: It is damaged or cut short ({error}). {_WHAT_IS}") from error


def save_policy(policy: Policy, path: Path) -> None:
    header = np.frombuffer(policy.header.model_dump_json(exclude_defaults=True).encode(), np.uint8)
    with atomic_file(path) as draft, draft.open("wb") as stream:
        np.savez(stream, header=header, **policy.weights)  # type: ignore[arg-type]


def _read(stream: BinaryIO) -> Policy:
    archive = ZipFile(stream)
    if "policy.pth" in archive.namelist():
        raise InputError("It is a Stable-Baselines3 model, which the prefix sb3: loads.")
    if (size := sum(member.file_size for member in archive.infolist())) > MAX_POLICY_BYTES:
        raise InputError(
            f"It unpacks to {size / 2**20:.0f} MiB, over the limit of {MAX_POLICY_BYTES >> 20} MiB."
        )
    variables = npz_variables(stream)
    if "header" not in variables:
        raise InputError(f"It has no header. {_WHAT_IS}")
    header = _header(variables.pop("header").read().tobytes())
    return Policy(header, {name: variable.read() for name, variable in variables.items()})


def _header(text: bytes) -> Header:
    fields = json.loads(text)
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, and this ofdma-sim reads up to {FORMAT_VERSION}. "
            "Upgrade ofdma-sim."
        )
    try:
        return Header.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, ("header", *fault["loc"])))
        raise InputError(f"Its {place} is damaged: {fault['msg']}.") from None
