"""From the cells' choices to a plan, and to powers that keep within every limit."""

from typing import Any

import numpy as np

from ...model.allocation import PARTNER, RELAY, SOURCE_SLOT1, SOURCE_SLOT2, USER_SLOT1, USER_SLOT2
from ...support.arrays import Floats, Ints
from ...support.jit import subkernel
from .choices import NOTHING, Menu, set_idle
from .smoothing import add_use
from .system import FIRST_CAP, SHARED, TRANSMITTERS, Prices, System

_HAIR = 1e-13  # by which powers exceed what a step needs, so that rounding cannot lose the step
_OVERDRAFT = 1e-11  # of a budget, which lets a step fit exactly


@subkernel
def tally_use(system: System, menu: Menu, use: Floats) -> None:
    """What the choices take of each budget, in their shares."""
    for row in range(len(use)):
        use[row] = 0.0
    for n in range(menu.start[-1]):
        if menu.choices[n]["share"] > 0.0:
            add_use(system, menu, menu.choices[n], menu.choices[n]["share"], use)
    for t in range(TRANSMITTERS):
        use[SHARED] += system.share[t] * use[t]


@subkernel
def fits(system: System, menu: Menu, use: Floats) -> bool:
    """Whether the choices, in their shares, keep within every limit on power."""
    tally_use(system, menu, use)
    within = True
    for row in range(FIRST_CAP):
        within &= use[row] <= 1.0 + _OVERDRAFT
    return within


@subkernel
def lower_steps(system: System, prices: Prices, menu: Menu, chosen: Ints, use: Floats) -> None:
    """Take codewords down their table while a limit is broken or a cap makes a step useless."""
    curve = system.curve
    while True:
        tally_use(system, menu, use)
        broken = SHARED
        for t in range(TRANSMITTERS):
            broken = t if use[t] > use[broken] else broken
        best, least = NOTHING, np.inf
        for k in range(len(chosen)):
            for index in (menu.choices[chosen[k]]["first"], menu.choices[chosen[k]]["second"]):
                codeword = menu.codewords[index]
                user, step = codeword["user"], codeword["step"]
                if user < 0:
                    continue
                lost, row = codeword["rate"] - curve.step_rate[step - 1], system.row_of[user]
                if row >= 0:
                    lost -= (
                        -use[row] - curve.cap[user] * (1 - 1e-12)
                        if -use[row] > curve.cap[user]
                        else 0.0
                    )
                saved = 1.0 - curve.step_snr[step - 1] / codeword["snr"]
                if lost <= 0.0:
                    merit = -saved * codeword["cost"]
                elif use[broken] > 1.0 + _OVERDRAFT:
                    freed, excess = saved * _power(system, codeword, broken), use[broken] - 1.0
                    merit = system.weight[user] * lost / (freed if freed < excess else excess)
                else:
                    continue
                if merit < least:
                    best, least = index, merit
        if best == NOTHING:
            return
        _step_down(system, menu.codewords[best])


@subkernel
def _power(system: System, codeword: Any, row: int) -> float:
    powers = codeword["source_slot1"], codeword["source_slot2"], codeword["relay"]
    total = 0.0
    for t in range(TRANSMITTERS):
        total += powers[t] * (system.share[t] if row == SHARED else (1.0 if t == row else 0.0))
    return total


@subkernel
def _step_down(system: System, codeword: Any) -> None:
    step, curve = codeword["step"] - 1, system.curve
    factor, rate = curve.step_snr[step] / codeword["snr"], curve.step_rate[step]
    codeword["step"], codeword["snr"] = step, curve.step_snr[step]
    codeword["rate"] = rate if rate < codeword["rate"] else codeword["rate"]
    codeword["cost"] *= factor
    codeword["source_slot1"] *= factor
    codeword["source_slot2"] *= factor
    codeword["relay"] *= factor
    if step == 0:
        set_idle(codeword)


@subkernel
def write_allocation(
    system: System,
    menu: Menu,
    partner: Ints,
    keep_pairs: bool,
    use: Floats,
    indices: Ints,
    powers: Floats,
) -> None:
    """Add up each cell's choices, which may differ only in their powers.

    Powers are scaled down where they exceed a limit. A pair whose second slot is silent becomes a
    direct codeword, unless `keep_pairs`.
    """
    tally_use(system, menu, use)
    stepped = len(system.curve.step_snr) > 1
    for t in range(TRANSMITTERS):
        over = use[t] if use[t] > use[SHARED] else use[SHARED]
        within = over <= (1.0 + _OVERDRAFT if stepped else 1.0)
        use[t] = system.limit[t] * ((1.0 + _HAIR if stepped else 1.0) if within else 1.0 / over)
    for k in range(len(partner)):
        mate, first, source, relay = partner[k], 0.0, 0.0, 0.0
        user1, user2, paired = -1, -1, False
        for n in range(menu.start[k], menu.start[k + 1]):
            choice = menu.choices[n]
            share, a, b = (
                choice["share"],
                menu.codewords[choice["first"]],
                menu.codewords[choice["second"]],
            )
            if share > 0.0:
                first += share * a["source_slot1"] * use[SOURCE_SLOT1]
                source += share * (a["source_slot2"] + b["source_slot2"]) * use[SOURCE_SLOT2]
                relay += share * a["relay"] * use[RELAY]
                user1 = a["user"] if a["user"] >= 0 else user1
                user2 = b["user"] if b["user"] >= 0 else user2
                paired |= a["user"] >= 0 and choice["second"] == NOTHING
        if paired and not first > 0.0:
            source = relay = 0.0
        paired &= source + relay > 0.0 or (keep_pairs and first > 0.0)
        indices[PARTNER, k] = mate if paired else -1
        indices[USER_SLOT1, k] = user1 if first > 0.0 else -1
        indices[USER_SLOT2, mate] = user1 if paired else (user2 if source > 0.0 else -1)
        powers[SOURCE_SLOT1, k], powers[SOURCE_SLOT2, mate], powers[RELAY, mate] = (
            first,
            source,
            relay,
        )


@subkernel
def _fullest(menu: Menu, k: int, chosen: int) -> int:
    """The chosen choice, or one that also uses its idle slots: the powers can only gain by that."""
    held, best, most = menu.choices[chosen], chosen, -np.inf
    user1, user2 = menu.codewords[held["first"]]["user"], menu.codewords[held["second"]]["user"]
    if user1 >= 0 and (user2 >= 0 or held["second"] == NOTHING):
        return chosen
    for n in range(menu.start[k], menu.start[k + 1]):
        a, b = menu.codewords[menu.choices[n]["first"]], menu.codewords[menu.choices[n]["second"]]
        keeps = (user1 < 0 or a["user"] == user1) and (user2 < 0 or b["user"] == user2)
        keeps &= user1 < 0 or menu.choices[n]["second"] != NOTHING
        profit = (a["value"] - a["cost"]) + (b["value"] - b["cost"])
        if keeps and profit > most:
            best, most = n, profit
    return best


@subkernel
def write_plan(menu: Menu, partner: Ints, chosen: Ints, plan: Ints) -> None:
    """The pairs and users of the chosen choices, laid out as an allocation's indices."""
    for k in range(len(partner)):
        choice = menu.choices[_fullest(menu, k, chosen[k])]
        user = menu.codewords[choice["first"]]["user"]
        paired = choice["second"] == NOTHING and user >= 0
        plan[PARTNER, k], plan[USER_SLOT1, k] = partner[k] if paired else -1, user
        plan[USER_SLOT2, partner[k]] = user if paired else menu.codewords[choice["second"]]["user"]
