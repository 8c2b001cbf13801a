"""Warnings about a scenario and about changes to it, each given once."""

from collections.abc import Collection, Iterable

from ..support.errors import warn
from .changes import is_changeable
from .doubts import changing_doubts, doubts
from .effects import IdleKeys, present_users, set_keys
from .replay import start_count
from .schema import Scenario, Settings, traffic_of

_MAX_NAMED_KEYS = 12


class NoEffectWarning(UserWarning):
    """A key was set that changes nothing."""


class Advice:
    """Gathers what there is to say as the settings change. `keys` are the overrides."""

    def __init__(self, scenario: Scenario, keys: Collection[str] = ()) -> None:
        self._idle = IdleKeys()
        whole = {key.rstrip(".0123456789") for key in keys}  # as of relay.position_m.0
        self._idle.follow(
            scenario, [*keys, *(key for key in set_keys(scenario) if key not in whole)]
        )
        self._sentences = dict.fromkeys(doubts(scenario), False)
        self._scripted = bool(scenario.scripts)
        self._said: set[str] = set()

    def follow(self, settings: Settings, changed_keys: Collection[str]) -> None:
        self._idle.follow(settings, changed_keys)
        if any("mobility." in key or key.endswith(("_bytes", ".model")) for key in changed_keys):
            self._sentences = dict.fromkeys(changing_doubts(settings), False) | self._sentences

    def give(self, *, loading: bool, silently: bool = False) -> None:
        """While `loading`, it leaves out keys that a script may yet give an effect."""
        by_reason: dict[str, list[str]] = {}
        for key, reason in self._idle.reasons.items():
            if key not in self._said and not (loading and self._scripted and _may_turn(key)):
                by_reason.setdefault(reason, []).append(key)
                self._said.add(key)
        fresh = [sentence for sentence, said in self._sentences.items() if not said]
        self._sentences = dict.fromkeys(self._sentences, True)
        if not silently:
            for reason, keys in by_reason.items():
                warn_of_no_effect(keys, reason)
            for sentence in fresh:
                warn(sentence)


def warn_of_no_effect(keys: list[str], reason: str) -> None:
    first, *others = keys
    more = f" Nor has {_listed(others)}." if others else ""
    warn(f"{first} has no effect: {reason}.{more}", NoEffectWarning)


def seeds_can_differ(scenario: Scenario) -> bool:
    """Whether two seeds can give different channels, reports or arrivals."""
    if scenario.channel.trace is None or start_count(scenario) > 1:
        return True
    models = [traffic_of(scenario, user).model for user in present_users(scenario)]
    models += [
        model
        for event in scenario.events
        for key, model in event.set.items()
        if key.endswith("traffic.model")
    ]
    random_traffic = any(model not in ("full-buffer", "constant") for model in models)
    return random_traffic or scenario.csi.error_db is not None


def _may_turn(key: str) -> bool:
    return is_changeable(key) or key.startswith(("channel.sr.", "channel.ru.", "system.carrier"))


def _listed(keys: Iterable[str]) -> str:
    keys = list(keys)
    return ", ".join(keys[:_MAX_NAMED_KEYS]) + ", ..." * (len(keys) > _MAX_NAMED_KEYS)
