"""Seeded scenarios in which every pair of the axes' values meets."""

import random
from contextlib import contextmanager
from itertools import combinations, product
from warnings import catch_warnings, simplefilter

from allpairspy import AllPairs
from combinations.axes import AXES, BASE, IDLES, REFUSED

VALUES = {axis: [f"{axis}={value}" for value in values] for axis, values in AXES.items()}
AXIS_OF = {name: axis for axis, names in VALUES.items() for name in names}
PLAIN = {axis: names[0] for axis, names in VALUES.items()}
_CHANGES = {f"{axis}={value}": AXES[axis][value] for axis in AXES for value in AXES[axis]}
# A scenario with one of these pairs says nothing about how their values meet the others.
_APART = {frozenset(pair) for pair in REFUSED} | {
    frozenset((name, idle))
    for name, axes in IDLES.items()
    for axis in axes
    for idle in VALUES[axis][1:]
}


class Combination(dict):
    """The name of a value for each axis."""

    @classmethod
    def of(cls, *names):
        """These values, and the plain ones of the other axes."""
        return cls(PLAIN).but(*names)

    def but(self, *names):
        return Combination(self | _by_axis(names))

    def has(self, *names):
        return all(self[AXIS_OF[name]] == name for name in names)

    def scenario(self, blocks, seed):
        """As dotted keys."""
        keys = BASE | {"blocks": blocks, "seed": seed}
        for axis in AXES:
            changes = _CHANGES[self[axis]]
            keys |= changes(keys) if callable(changes) else changes
        return keys

    @property
    def refusal(self):
        """The words with which it must be refused, if it must."""
        return next((words for pair, words in REFUSED.items() if self.has(*pair)), None)

    def idles(self, axis):
        return any(self.has(name) and axis in axes for name, axes in IDLES.items())

    @property
    def pairs_met(self):
        pairs = _pairs(self.values())
        return pairs & _APART or pairs

    def __str__(self):
        return ", ".join(name for name in self.values() if name not in PLAIN.values()) or "plain"


def sample(seed):
    """Combinations in which every pair meets. Another seed gives others."""
    rng = random.Random(seed)
    shuffled = [rng.sample(names, len(names)) for names in VALUES.values()]
    rows = [Combination.of(*row) for row in AllPairs(shuffled, filter_func=_last_fits)]
    # AllPairs is greedy: it stops at its first row without a new pair, and leaves some out.
    missing = {frozenset(p) for a, b in combinations(VALUES.values(), 2) for p in product(a, b)}
    missing -= set().union(*(row.pairs_met for row in rows))
    while missing:
        rows.append(_packed(sorted(map(sorted, missing)), rng))
        missing -= rows[-1].pairs_met
    return rows


@contextmanager
def only_advice():
    """Any warning is an error, but for the product's advice, which odd scenarios are due."""
    with catch_warnings():
        simplefilter("error")
        simplefilter("ignore", UserWarning)
        yield


def _packed(pairs, rng):
    """The first pair, as many of the others as fit, and random values for the rest."""
    names = set(pairs[0])
    apart = _pairs(names) & _APART
    for more in [*pairs, *([name] for name in rng.sample(list(AXIS_OF), len(AXIS_OF)))]:
        wider = names.union(more)
        if len(_by_axis(wider)) == len(wider) and _pairs(wider) & _APART == apart:
            names = wider
    return Combination.of(*names)


def _last_fits(names):
    return not any(frozenset((name, names[-1])) in _APART for name in names)


def _by_axis(names):
    return {AXIS_OF[name]: name for name in names}


def _pairs(names):
    return set(map(frozenset, combinations(names, 2)))
