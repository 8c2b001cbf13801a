"""From the subproblems' choices to a plan, and to powers that keep within every limit."""

from typing import Any

import numpy as np

from ...model.allocation import PARTNER, RELAY, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1, USER_SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from ..pricing.profit import RateCurve, has_table
from ..pricing.vectors import set_all
from .choices import (
    NOTHING,
    SENDERS,
    Choices,
    Dual,
    add_use,
    codewords_of,
    is_pair,
    profit_of,
    set_idle,
    transmitter_of,
)

_STEP_MARGIN = 1e-13  # by which powers exceed what a step needs, so that rounding cannot lose it
_OVERDRAFT = 1e-11  # of a budget, which lets a step fit exactly
_CAP_ROUNDING = 1e-12  # a rate that falls this much short of a cap has met it


@subkernel
def _tally_use(choices: Choices, use: Floats) -> int:
    """Write what the choices take in their shares, and return the most used budget of power."""
    set_all(use, 0.0)
    for choice in choices.listed[: choices.start[-1]]:
        if choice["share"] > 0.0:
            add_use(choices, choice, choice["share"], use)
    fullest = choices.shared
    for t in range(choices.shared):
        fullest = t if use[t] > use[fullest] else fullest
    return fullest


@subkernel
def fits(choices: Choices, use: Floats) -> bool:
    """Whether the choices, in their shares, keep within every limit on power."""
    return bool(use[_tally_use(choices, use)] <= 1.0 + _OVERDRAFT)


@subkernel
def lower_steps(dual: Dual, chosen: Ints, use: Floats) -> None:
    """Take codewords down their table while a limit is broken or a cap makes a step useless."""
    instance, choices, curve = dual.instance, dual.choices, dual.instance.curve
    while True:
        fullest = _tally_use(choices, use)
        best, least, excess = choices.codewords[NOTHING], np.inf, use[fullest] - 1.0
        for n in chosen:
            for codeword in codewords_of(choices, choices.listed[n]):
                user, step = codeword["user"], codeword["step"]
                if user < 0:
                    continue
                lost, row = codeword["rate"] - curve.step_rate[step - 1], instance.row_of[user]
                if row >= 0 and -use[row] > curve.cap[user]:
                    lost -= -use[row] - curve.cap[user] * (1 - _CAP_ROUNDING)
                saved = 1.0 - curve.step_snr[step - 1] / codeword["snr"]
                if lost <= 0.0:
                    merit = -saved * codeword["cost"]
                elif excess > _OVERDRAFT:
                    freed = saved * _power_in(choices, codeword, fullest)
                    merit = instance.weight[user] * lost / min(freed, excess)
                else:
                    continue
                if merit < least:
                    best, least = codeword, merit
        if least == np.inf:
            return
        _step_down(curve, best)


@subkernel
def _power_in(choices: Choices, codeword: Any, row: int) -> float:
    power: float = codeword["shared"] if row == choices.shared else 0.0
    for sender in range(SENDERS):
        power += codeword["power"][sender] if transmitter_of(codeword, sender) == row else 0.0
    return power


@subkernel
def _step_down(curve: RateCurve, codeword: Any) -> None:
    step = codeword["step"] - 1
    factor = curve.step_snr[step] / codeword["snr"]
    codeword["step"], codeword["snr"] = step, curve.step_snr[step]
    codeword["rate"] = min(curve.step_rate[step], codeword["rate"])
    codeword["cost"] *= factor
    codeword["shared"] *= factor
    for sender in range(SENDERS):
        codeword["power"][sender] *= factor
    if step == 0:
        set_idle(codeword)


@subkernel
def write_allocation(
    dual: Dual, keep_pairs: bool, unit: Floats, indices: Ints, relay: Ints, powers: Floats
) -> None:
    """Add up each subproblem's choices, which may differ only in their powers.

    Powers are scaled down where they exceed a limit. A pair whose second slot is silent becomes a
    direct codeword, unless `keep_pairs`. `unit` is work space, as long as the prices.
    """
    instance, prices, channels, choices = dual
    _tally_use(choices, unit)
    most, margin = (1.0 + _OVERDRAFT, _STEP_MARGIN) if has_table(instance.curve) else (1.0, 0.0)
    for t in range(prices.shared):
        use = unit[t] if unit[t] > unit[prices.shared] else unit[prices.shared]
        unit[t] = instance.limit[t] * (1.0 + margin if use <= most else 1.0 / use)
    for k, mate in enumerate(channels.partner):
        first, source, forwarded, user1, user2, sender = 0.0, 0.0, 0.0, -1, -1, -1
        for choice in choices.listed[choices.start[k] : choices.start[k + 1]]:
            share, (a, b) = choice["share"], codewords_of(choices, choice)
            if share > 0.0:
                second = a["power"][SOURCE_SLOT2] + b["power"][SOURCE_SLOT2]
                first += share * a["power"][SOURCE_SLOT1] * unit[SOURCE_SLOT1]
                source += share * second * unit[SOURCE_SLOT2]
                forwarded += share * a["power"][RELAY] * unit[transmitter_of(a, RELAY)]
                user1 = a["user"] if a["user"] >= 0 else user1
                user2 = b["user"] if b["user"] >= 0 else user2
                sender = a["relay"] - RELAY if is_pair(choices, choice) else sender
        paired = sender >= 0
        if paired and not first > 0.0:
            source = forwarded = 0.0
        paired &= source + forwarded > 0.0 or (keep_pairs and first > 0.0)
        indices[PARTNER, k], relay[mate] = (mate, sender) if paired else (-1, -1)
        indices[USER_SLOT1, k] = user1 if first > 0.0 else -1
        indices[USER_SLOT2, mate] = user1 if paired else (user2 if source > 0.0 else -1)
        powers[SOURCE_SLOT1, k] = first
        powers[SOURCE_SLOT2, mate], powers[RELAY, mate] = source, forwarded


@subkernel
def write_plan(dual: Dual, chosen: Ints, plan: Ints) -> None:
    """The pairs and users of the chosen choices, laid out as an allocation's indices."""
    for k, mate in enumerate(dual.channels.partner):
        choice = _fullest(dual.choices, k, dual.choices.listed[chosen[k]])
        (first, second), paired = codewords_of(dual.choices, choice), is_pair(dual.choices, choice)
        plan[PARTNER, k], plan[USER_SLOT1, k] = mate if paired else -1, first["user"]
        plan[USER_SLOT2, mate] = first["user"] if paired else second["user"]


@subkernel
def name_relays(dual: Dual, chosen: Ints, relay: Ints) -> None:
    """Where `relay` is -1, write that of the chosen choice."""
    for k, mate in enumerate(dual.channels.partner):
        if relay[mate] < 0:
            choice = _fullest(dual.choices, k, dual.choices.listed[chosen[k]])
            relay[mate] = dual.choices.codewords[choice["first"]]["relay"] - RELAY


@subkernel
def _fullest(choices: Choices, k: int, chosen: Any) -> Any:
    """The chosen choice, or one that also uses its idle slots: the powers can only gain by that."""
    (first, second), best, most = codewords_of(choices, chosen), chosen, -np.inf
    user1, user2 = first["user"], second["user"]
    if user1 >= 0 and (user2 >= 0 or chosen["second"] == NOTHING):
        return chosen
    for choice in choices.listed[choices.start[k] : choices.start[k + 1]]:
        a, b = codewords_of(choices, choice)
        keeps = (user1 < 0 or a["user"] == user1) and (user2 < 0 or b["user"] == user2)
        keeps &= user1 < 0 or choice["second"] != NOTHING
        if keeps and profit_of(a, b) > most:
            best, most = choice, profit_of(a, b)
    return best
