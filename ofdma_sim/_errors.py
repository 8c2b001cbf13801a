"""The error for bad input, and the wording its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, value or name from the user cannot be used. The message says what would be right."""


def suggest(wrong: object, names: Iterable[str]) -> str:
    """A sentence that offers the nearest of `names`, or all of them where none is near."""
    by_folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(str(wrong).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_folded.values())}."
