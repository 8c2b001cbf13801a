"""The values of `--vary`: a list, in which `0:20:5` stands for 0, 5, 10, 15, 20."""

import re
from decimal import Decimal
from typing import Any

from ..support.errors import InputError, warn
from ..support.limits import MAX_SWEEP_POINTS
from .options import key_and_text

_NUMBER = r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?\s*"
_RANGE = re.compile(f"{_NUMBER}(:{_NUMBER})+")


def parse_grid(arguments: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for argument in arguments:
        key, text = key_and_text("--vary", argument)
        if key in grid:
            raise InputError(f"--vary {key} is given twice; put all its values in one.")
        grid[key] = _values(key, text)
        if not grid[key]:
            raise InputError(f"--vary {argument}: expected values, like {key}=1,2,3.")
    return grid


def _values(key: str, text: str) -> list[Any]:
    from ..scenario.keys import parse_value

    words = text.split(",")
    if not any(map(_RANGE.fullmatch, words)) and isinstance(
        whole := parse_value(f"[{text}]"), list
    ):
        return whole
    return [
        value
        for word in words
        for value in (_range(key, word) if _RANGE.fullmatch(word) else [parse_value(word)])
    ]


def _range(key: str, text: str) -> list[Any]:
    """In decimal, so that 0:0.3:0.1 ends at 0.3, the same number as when it is typed."""
    typed, numbers = f"--vary {key}={text}", [Decimal(part) for part in text.split(":")]
    form = "A range is START:END:STEP, like 0:20:5."
    if len(numbers) != 3:
        raise InputError(f"{typed}: it needs three numbers. {form}")
    start, end, step = numbers
    if not step or ((steps := (end - start) / step) < 1 and start != end):
        raise InputError(f"{typed}: steps of {step} do not lead from {start} to {end}. {form}")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"{typed} has more values than the limit of {MAX_SWEEP_POINTS} runs.")
    values = [start + n * step for n in range(int(steps) + 1)]
    if values[-1] != end:
        warn(f"{typed} ends at {values[-1]}, as steps of {step} do not meet {end}.")
    kind = int if all(value == int(value) for value in values) else float
    return [kind(value) for value in values]
