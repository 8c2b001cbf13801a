"""The dual function of a fixed pairing, smoothed so that Newton's method can minimise it.

Each subproblem takes a mixture of its best choices, with the shares p that maximise the mean profit
less ½·smoothing·Σp². Only choices whose reduced cost is below `smoothing` get a share.
"""

from typing import Any

from ...model.allocation import RELAY, SOURCE_SLOT2
from ...support.arrays import Floats
from ...support.jit import inlined, subkernel
from ..pricing.vectors import copy_into, set_all
from .channels import set_profits
from .choices import SENDERS, Choices, Dual, add_use, codewords_of, list_choices, transmitter_of
from .instance import Instance, Prices, budgets_value, priced_weight


@subkernel
def evaluate(
    dual: Dual, smoothing: float, window: float, work: Floats
) -> tuple[float, float, float]:
    """The dual value, what smoothing adds to it, and the mixtures' total reduced cost.

    Sets the prices' slack, sensitivity and Hessian, and lists the choices within `window`, which
    is no less than `smoothing`. `work` has two rows as long as the prices.
    """
    instance, prices, channels, choices = dual
    set_profits(instance, prices, channels)
    copy_into(prices.slack, prices.budget)
    set_all(prices.sensitivity, 0.0)
    set_all(prices.hessian, 0.0)
    value, bonus, loss, codewords = budgets_value(prices), 0.0, 0.0, 1
    subcarriers = len(channels.partner)
    for k in range(subcarriers):
        room = (len(choices.listed) - 1 - max(codewords, choices.start[k])) // (subcarriers - k)
        best, codewords = list_choices(dual, k, window, codewords, room)
        own, value = choices.listed[choices.start[k] : choices.start[k + 1]], value + best
        if len(own) == 1:
            own[0]["share"] = 1.0
            bonus += smoothing * (0.5 - 0.5 / own[0]["copies"])
        else:
            gained, lost = _mix(own, smoothing)
            bonus, loss = bonus + gained, loss + lost
            _add_spread(choices, prices, own, smoothing, work)
        for choice in own:
            if choice["share"] > 0.0:
                add_use(choices, choice, -choice["share"], prices.slack)
                for codeword in codewords_of(choices, choice):
                    add_curvature(instance, codeword, choice["share"], prices)
    _complete_hessian(instance, prices)
    return value, bonus, loss


@inlined
def _mix(own: Any, smoothing: float) -> tuple[float, float]:
    """Set the shares of a subproblem's choices. Returns what smoothing adds, and their loss."""
    level = smoothing
    for _ in range(len(own)):
        total, copies = smoothing, 0.0
        for choice in own:
            if choice["reduced_cost"] < level:
                total += choice["copies"] * choice["reduced_cost"]
                copies += choice["copies"]
        if not total < level * copies:
            break
        level = total / copies
    bonus, loss = smoothing / 2, 0.0
    for choice in own:
        behind = choice["reduced_cost"]
        lead = level - behind if behind < level else 0.0
        choice["share"] = choice["copies"] * lead / smoothing
        bonus -= choice["share"] * (behind + lead / 2)
        loss += choice["share"] * behind
    return bonus, loss


@inlined
def _add_spread(choices: Choices, prices: Prices, own: Any, smoothing: float, work: Floats) -> None:
    """Add the curvature that comes of shares moving between a subproblem's choices."""
    mean, offset = work[0], work[1]
    copies = share = 0.0  # of the choices so far, whose mean use is updated one at a time
    for choice in own:
        if choice["share"] > 0.0:
            for i in range(len(mean)):
                offset[i] = -mean[i] if copies else 0.0
            add_use(choices, choice, 1.0, offset)
            part = choice["copies"] / (copies + choice["copies"])
            excess = choice["share"] - part * (share + choice["share"])
            for i in range(len(mean)):
                mean[i] = (mean[i] if copies else 0.0) + part * offset[i]
            for i in range(len(mean) if copies else 0):
                prices.sensitivity[i] += excess * offset[i]
                scaled = offset[i] * (copies * part / smoothing)
                for j in range(i + 1 if scaled else 0):  # most users' rows are not involved
                    prices.hessian[i, j] += scaled * offset[j]
            copies, share = copies + choice["copies"], share + choice["share"]


@inlined
def add_curvature(instance: Instance, codeword: Any, share: float, prices: Prices) -> None:
    """Add the lower triangle of the second derivatives of one codeword's profit."""
    user, power, relay = codeword["user"], codeword["power"], codeword["relay"]
    hessian = prices.hessian
    if user < 0:
        return
    if power[SOURCE_SLOT2] > 0.0 and power[RELAY] > 0.0:  # the two stand in for each other
        source_price, relay_price = prices.of_power[SOURCE_SLOT2], prices.of_power[relay]
        cost = source_price * power[SOURCE_SLOT2] + relay_price * power[RELAY]
        exchange = 2.0 * share * power[SOURCE_SLOT2] * (power[RELAY] / cost)
        hessian[SOURCE_SLOT2, SOURCE_SLOT2] += exchange * relay_price / source_price
        hessian[relay, relay] += exchange * source_price / relay_price
        hessian[relay, SOURCE_SLOT2] -= exchange
    if codeword["step"] == 0 and codeword["snr"] < instance.curve.cap_snr[user]:  # a free SNR
        stretch, row = 1.0 + 1.0 / codeword["snr"], instance.row_of[user]
        scale = share / priced_weight(instance, prices, user)
        for i in range(SENDERS):
            t, slope = transmitter_of(codeword, i), scale * (power[i] * stretch)
            for j in range(i + 1):
                hessian[t, transmitter_of(codeword, j)] += slope * (power[j] * stretch)
            if row >= 0:
                hessian[row, t] -= slope
        if row >= 0:
            hessian[row, row] += scale


@subkernel
def _complete_hessian(instance: Instance, prices: Prices) -> None:
    """Mirror it, and work out the shared budget's row from those of the transmitters."""
    hessian, rows, shared = prices.hessian, len(prices.value), prices.shared
    for i in range(rows):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    for i in range(rows + 1):
        row, total = (i if i < rows else shared), 0.0  # the diagonal needs the others
        for t in range(shared):
            total += instance.share[t] * hessian[row, t]
        hessian[row, shared] = hessian[shared, row] = total
