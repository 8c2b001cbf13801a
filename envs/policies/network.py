"""The networks' arithmetic, written once for NumPy arrays and PyTorch tensors alike.

`xp` is the module `numpy` or `torch`. A layer named n is `x @ weights[n_w] + weights[n_b]`.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ofdma_sim.model.links import KINDS, LinkRows, link_rows

from ..observations import SYSTEM_ENTRIES, USER_PARTS

Array = Any
Weights = Mapping[str, Array]
Shapes = dict[str, tuple[int, int]]

QUEUE_INPUT = len(KINDS) + USER_PARTS.index("queue")


def cell_inputs(user_rows: int) -> int:
    return len(KINDS) + user_rows + SYSTEM_ENTRIES


def shared_layers(user_rows: int, width: int, per_user: int, per_column: int) -> Shapes:
    """Inputs and outputs of each layer of `shared`. None depends on K, U or R."""
    return {
        "cell": (cell_inputs(user_rows), width),
        "own": (width, width),
        "rivals": (2 * width, width),
        "band": (width, width),
        "column": (width, width),
        "user_out": (width, per_user),
        "column_out": (width, per_column),
    }


def shared(
    xp: ModuleType, weights: Weights, features: Array, rows: LinkRows
) -> tuple[Array, Array]:
    """One small network for every cell (user, subcarrier) of a batch of observations.

    A cell also sees a summary of its subcarrier's users, and one of the whole band, so reordering
    users or subcarriers only reorders the outputs: [B, U, K, per_user] and [B, K, per_column].
    """
    inputs = cells_of(xp, features, rows, len(weights["cell_w"]))
    cells = _relu(_layer(weights, "cell", inputs))
    best = xp.amax(cells, 1)
    context = _layer(weights, "rivals", xp.concatenate([best, cells.mean(1)], -1))
    context = context + _layer(weights, "band", best.mean(1))[:, None]
    cells = _relu(_layer(weights, "own", cells) + context[:, None])
    columns = _relu(_layer(weights, "column", xp.amax(cells, 1)))
    return _layer(weights, "user_out", cells), _layer(weights, "column_out", columns)


def shared_actor(xp: ModuleType, weights: Weights, features: Array, rows: LinkRows) -> Array:
    """`shared`, laid out as the action: as its rows, or as the logits of each choice in turn."""
    by_user, by_column = shared(xp, weights, features, rows)
    batch = len(features)
    if not by_column.shape[-1]:
        return xp.moveaxis(by_user, 1, 3).reshape(batch, -1)
    parts = xp.moveaxis(by_user, 3, 1), xp.moveaxis(by_column, 2, 1)
    return xp.concatenate([part.reshape(batch, -1) for part in parts], 1)


def per_user_layers(user_rows: int, width: int, outputs: int) -> Shapes:
    inputs = cell_inputs(user_rows)
    return {"hidden": (inputs, width), "out": (width, outputs), "skip": (inputs, outputs)}


def per_user(xp: ModuleType, weights: Weights, features: Array, rows: LinkRows) -> Array:
    """One hidden layer beside a linear one, for each user of a wideband observation by itself."""
    inputs = cells_of(xp, features, rows, len(weights["skip_w"]))[:, :, 0]
    hidden = xp.tanh(_layer(weights, "hidden", inputs))
    rows = _layer(weights, "out", hidden) + _layer(weights, "skip", inputs)
    return rows.swapaxes(1, 2).reshape(len(features), -1)


def mlp(xp: ModuleType, weights: Weights, features: Array, activation: str) -> Array:
    """Stable-Baselines3's stock network, with layers named 0, 1 and so on."""
    last = len(weights) // 2 - 1
    for index in range(last):
        features = _layer(weights, str(index), features)
        features = xp.tanh(features) if activation == "tanh" else _relu(features)
    return _layer(weights, str(last), features)


def _layer(weights: Weights, name: str, inputs: Array) -> Array:
    return inputs @ weights[f"{name}_w"] + weights[f"{name}_b"]


def _relu(inputs: Array) -> Array:
    return inputs.relu() if hasattr(inputs, "relu") else inputs.clip(0)  # its gradient is faster


def cells_of(xp: ModuleType, features: Array, rows: LinkRows, inputs: int) -> Array:
    """[B, U, K, inputs]: a cell's three gains, its user's entries and the system's."""
    batch, rest = len(features), (inputs - cell_inputs(0)) * rows.users + SYSTEM_ENTRIES
    columns = (features.shape[1] - rest) // rows.shape[0]  # 1 in a wideband observation
    links = link_rows(rows.users, columns, rows.relays)
    sr, su, ru = links.by_relay(features[:, :-rest].reshape(batch, *links.shape))
    sr, ru = _best_relay(xp, sr, ru)
    of_users = features[:, -rest:-SYSTEM_ENTRIES].reshape(batch, -1, rows.users)
    parts = (
        sr[..., None],
        su[..., None],
        ru[..., None],
        of_users.swapaxes(1, 2)[:, :, None],
        features[:, None, None, -SYSTEM_ENTRIES:],
    )
    return xp.concatenate([xp.broadcast_to(part, (*su.shape, part.shape[3])) for part in parts], -1)


def _best_relay(xp: ModuleType, sr: Array, ru: Array) -> tuple[Array, Array]:
    """Each cell's two hops through the relay whose weaker hop is the strongest there."""
    first, second = sr[:, 0, None], ru[:, 0]
    for relay in range(1, sr.shape[1]):
        hops = sr[:, relay, None], ru[:, relay]
        better = xp.minimum(*hops) > xp.minimum(first, second)
        first, second = xp.where(better, hops[0], first), xp.where(better, hops[1], second)
    return first, second
