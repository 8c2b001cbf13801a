"""The dual function of a fixed pairing, smoothed so that Newton's method can minimise it.

Each cell takes a mixture of its best choices, with the shares p that maximise the mean profit less
½·smoothing·Σp². Only choices whose regret is below `smoothing` get a share.
"""

from typing import Any

from ...model.allocation import RELAY, SOURCE_SLOT1, SOURCE_SLOT2
from ...support.arrays import Floats
from ...support.jit import inlined, subkernel
from .channels import Channels, set_profits
from .choices import Menu, list_choices
from .system import SHARED, TRANSMITTERS, Prices, System, budgets_worth, power_price, priced_weight


@subkernel
def evaluate(
    system: System,
    prices: Prices,
    channels: Channels,
    menu: Menu,
    smoothing: float,
    window: float,
    work: Floats,
) -> tuple[float, float, float]:
    """The dual value, what smoothing adds to it, and the mixtures' total regret.

    Sets the prices' slack, drift and Hessian. The menu receives the choices within `window`, which
    is no less than `smoothing`. `work` has two rows as long as the prices.
    """
    set_profits(system, prices, channels)
    rows, subcarriers = len(prices.value), len(channels.partner)
    value, bonus, regret = budgets_worth(prices), 0.0, 0.0
    for i in range(rows):
        prices.slack[i], prices.drift[i] = prices.budget[i], 0.0
        for j in range(rows):
            prices.hessian[i, j] = 0.0

    codewords, menu.start[0] = 1, 0
    for k in range(subcarriers):
        taken = codewords if codewords > menu.start[k] else menu.start[k]
        room = (len(menu.choices) - 1 - taken) // (subcarriers - k)
        best, codewords = list_choices(system, prices, channels, k, window, menu, codewords, room)
        value += best
        first, end = menu.start[k], menu.start[k + 1]
        if end - first == 1:
            menu.choices[first]["share"] = 1.0
            bonus += smoothing * (0.5 - 0.5 / menu.choices[first]["copies"])
        else:
            gained, lost = _mix(menu, first, end, smoothing)
            bonus, regret = bonus + gained, regret + lost
            _add_spread(system, menu, first, end, smoothing, prices, work)
        for n in range(first, end):
            choice = menu.choices[n]
            if choice["share"] > 0.0:
                add_use(system, menu, choice, -choice["share"], prices.slack)
                add_curvature(system, menu.codewords[choice["first"]], choice["share"], prices)
                add_curvature(system, menu.codewords[choice["second"]], choice["share"], prices)
    _add_shared_budget(system, prices)
    return value, bonus, regret


@inlined
def add_use(system: System, menu: Menu, choice: Any, amount: float, total: Floats) -> None:
    """Add a multiple of what a choice takes from each budget but the shared one."""
    for index in (choice["first"], choice["second"]):
        codeword = menu.codewords[index]
        if codeword["user"] >= 0:
            total[SOURCE_SLOT1] += amount * codeword["source_slot1"]
            total[SOURCE_SLOT2] += amount * codeword["source_slot2"]
            total[RELAY] += amount * codeword["relay"]
            row = system.row_of[codeword["user"]]
            if row >= 0:
                total[row] -= amount * codeword["rate"]


@inlined
def _mix(menu: Menu, first: int, end: int, smoothing: float) -> tuple[float, float]:
    """Set the shares of a cell's choices. Returns what smoothing adds, and the mean regret."""
    level = smoothing
    for _ in range(end - first):
        total, copies = smoothing, 0.0
        for n in range(first, end):
            choice = menu.choices[n]
            if choice["regret"] < level:
                total += choice["copies"] * choice["regret"]
                copies += choice["copies"]
        if not total < level * copies:
            break
        level = total / copies
    bonus, regret = smoothing / 2, 0.0
    for n in range(first, end):
        choice = menu.choices[n]
        lead = level - choice["regret"] if choice["regret"] < level else 0.0
        choice["share"] = choice["copies"] * lead / smoothing
        bonus -= choice["share"] * (choice["regret"] + lead / 2)
        regret += choice["share"] * choice["regret"]
    return bonus, regret


@inlined
def _add_spread(
    system: System, menu: Menu, first: int, end: int, smoothing: float, prices: Prices, work: Floats
) -> None:
    """Add the curvature that comes of shares moving between a cell's choices."""
    mean, offset = work[0], work[1]
    copies = share = 0.0  # of the choices so far, whose mean use is updated one at a time
    for n in range(first, end):
        choice = menu.choices[n]
        if choice["share"] > 0.0:
            for i in range(len(mean)):
                offset[i] = -mean[i] if copies else 0.0
            add_use(system, menu, choice, 1.0, offset)
            part = choice["copies"] / (copies + choice["copies"])
            excess = choice["share"] - part * (share + choice["share"])
            for i in range(len(mean)):
                mean[i] = (mean[i] if copies else 0.0) + part * offset[i]
            for i in range(len(mean) if copies else 0):
                prices.drift[i] += excess * offset[i]
                scaled = offset[i] * (copies * part / smoothing)
                for j in range(i + 1 if scaled else 0):  # most users' rows are not involved
                    prices.hessian[i, j] += scaled * offset[j]
            copies, share = copies + choice["copies"], share + choice["share"]


@inlined
def add_curvature(system: System, codeword: Any, share: float, prices: Prices) -> None:
    """Add the lower triangle of the second derivatives of one codeword's profit."""
    user, hessian = codeword["user"], prices.hessian
    if user < 0:
        return
    first, second, relay = codeword["source_slot1"], codeword["source_slot2"], codeword["relay"]
    if second > 0.0 and relay > 0.0:  # the source and the relay stand in for each other
        source_price = power_price(system, prices, SOURCE_SLOT2)
        relay_price = power_price(system, prices, RELAY)
        exchange = 2.0 * share * second * (relay / (source_price * second + relay_price * relay))
        hessian[SOURCE_SLOT2, SOURCE_SLOT2] += exchange * relay_price / source_price
        hessian[RELAY, RELAY] += exchange * source_price / relay_price
        hessian[RELAY, SOURCE_SLOT2] -= exchange
    if codeword["step"] == 0 and codeword["snr"] < system.curve.cap_snr[user]:  # its SNR is free
        stretch, scale = 1.0 + 1.0 / codeword["snr"], share / priced_weight(system, prices, user)
        slopes, row = (first * stretch, second * stretch, relay * stretch), system.row_of[user]
        for i in range(TRANSMITTERS):
            for j in range(i + 1):
                hessian[i, j] += scale * slopes[i] * slopes[j]
            if row >= 0:
                hessian[row, i] -= scale * slopes[i]
        if row >= 0:
            hessian[row, row] += scale


@subkernel
def _add_shared_budget(system: System, prices: Prices) -> None:
    """Fill in the shared budget's row from those of the transmitters, and mirror the Hessian."""
    hessian, rows = prices.hessian, len(prices.value)
    for i in range(rows):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    for t in range(TRANSMITTERS):
        prices.slack[SHARED] += system.share[t] * (prices.slack[t] - prices.budget[t])
        prices.drift[SHARED] += system.share[t] * prices.drift[t]
    for i in range(rows + 1):
        row, total = (i if i < rows else SHARED), 0.0  # the diagonal needs the others
        for t in range(TRANSMITTERS):
            total += system.share[t] * hessian[row, t]
        hessian[row, SHARED] = hessian[SHARED, row] = total
