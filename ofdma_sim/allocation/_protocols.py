"""The transmission protocols, by name and by the number that kernels take."""

from typing import Literal, get_args

from .._errors import InputError, suggest

Protocol = Literal["proposed", "bp1", "bp2", "direct"]
PROTOCOLS: tuple[Protocol, ...] = get_args(Protocol)

PROPOSED, BP1, BP2, DIRECT = range(4)  # those below BP2 pair any two subcarriers
CODES: dict[str, int] = {name: code for code, name in enumerate(PROTOCOLS)}


def protocol_code(protocol: str) -> int:
    try:
        return CODES[protocol]
    except (KeyError, TypeError):
        raise InputError(f"Unknown protocol {protocol!r}. {suggest(protocol, PROTOCOLS)}") from None
