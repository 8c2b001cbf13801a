"""In a study, a key is said to have no effect only if it has none anywhere."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from ..scenario.advice import NoEffectWarning, warn_of_no_effect
from ..support.errors import held_warnings, warn

_NO_EFFECT = re.compile(r"(\S+) has no effect: (.*?)\.(?: Nor has (.*?)(?:, \.\.\.)?\.)?", re.S)


@contextmanager
def noting_idle_keys() -> Iterator[dict[str, str]]:
    """Yield a dict that ends up with the reason for each key. Other warnings pass."""
    reasons: dict[str, str] = {}
    try:
        with held_warnings() as held:
            yield reasons
    finally:
        for text, category in held:
            if category is NoEffectWarning and (said := _NO_EFFECT.fullmatch(text)):
                first, reason, others = said.groups("")
                reasons |= dict.fromkeys(filter(None, [first, *others.split(", ")]), reason)
            else:
                warn(text, category)


def warn_if_always_idle(reasons: Sequence[Mapping[str, str]]) -> None:
    """`reasons` has an entry for each point or run."""
    keys_by_reason = defaultdict(list)
    for key, reason in (reasons[0] if reasons else {}).items():
        if all(key in others for others in reasons):
            keys_by_reason[reason].append(key)
    for reason, keys in keys_by_reason.items():
        warn_of_no_effect(keys, reason)
