"""Rules that tie one key to another."""

from collections.abc import Iterator
from typing import Any

from ..support.errors import InputError
from ..support.limits import MAX_DELAY_BLOCKS, MAX_RELAYS, MAX_TRACE_BYTES
from .fields import given_keys
from .keys import flatten
from .replay import arrivals_in
from .schema import (
    Mobility,
    Settings,
    Traffic,
    mobility_of,
    named_relays,
    own_keys_of_relay,
    packets_per_ms,
    power_level,
    relays_in_use,
    rows_in,
    traffic_of,
)


def conflicts(settings: Settings) -> Iterator[str]:
    system, users = settings.system, settings.users
    yield from _of_power(settings)
    if users.weight_range[0] > users.weight_range[1]:
        yield f"users.weight_range = {list(users.weight_range)}: the lower end comes first."
    if users.inner_radius_m > users.radius_m:
        yield f"users.inner_radius_m = {users.inner_radius_m:g}: at most users.radius_m."
    report_bytes = 24 * rows_in(settings).size
    feedback_ms = settings.harq.feedback_ms * (settings.link.coding == "ldpc")
    for key, delay_ms, most in (
        (
            "csi.delay_ms",
            settings.csi.delay_ms,
            min(MAX_DELAY_BLOCKS, MAX_TRACE_BYTES // report_bytes),
        ),
        ("control.latency_ms", settings.control.latency_ms, MAX_DELAY_BLOCKS),
        ("harq.feedback_ms", feedback_ms, MAX_DELAY_BLOCKS),
    ):
        if delay_ms > (longest := most * system.block_ms):
            yield f"{key} = {delay_ms:g}: at most {most} blocks, here {longest:g} ms."
    if 0 < settings.csi.period_ms < system.slot_ms:
        yield (
            f"csi.period_ms = {settings.csi.period_ms:g}: at least a slot, "
            f"{system.slot_ms:g} ms, or 0 for every block."
        )

    for name, example in (("mobility", "line"), ("traffic", "poisson")):
        own = {f"user.{index}.{name}": getattr(user, name) for index, user in settings.user.items()}
        if "model" not in getattr(settings, name).model_fields_set:
            if not any("model" in table.model_fields_set for table in own.values()):
                own[name] = getattr(settings, name)
            for key, table in own.items():
                yield from _without_model(key, table, example)
    yield from _of_relays(settings)
    yield from _of_user_mobility("mobility", settings.mobility, settings)
    yield from _of_traffic("traffic", settings.traffic, system.frame_ms)
    for index, user in settings.user.items():
        if not 0 <= index < users.count:
            yield (
                f"user.{index}: with users.count = {users.count}, users are numbered 0 to "
                f"{users.count - 1}. The count includes those that join later."
            )
        if user.mobility.model_fields_set:
            mobility = mobility_of(settings, index)
            yield from _of_user_mobility(f"user.{index}.mobility", mobility, settings)
        if user.traffic.model_fields_set:
            traffic = traffic_of(settings, index)
            yield from _of_traffic(f"user.{index}.traffic", traffic, system.frame_ms)
    yield from _of_traffic_files(settings)


def _of_power(settings: Settings) -> Iterator[str]:
    relays = dict(named_relays(settings, "power_db", "power_dbm"))
    tables: dict[str, Any] = {"system": settings.system, "source": settings.source, **relays}
    over_noise = [f"{name}.power_db" for name in tables if tables[name].power_db is not None]
    physical = [f"{name}.power_dbm" for name in tables if tables[name].power_dbm is not None]
    if not (over_noise or physical) or None not in (
        settings.system.power_db,
        settings.system.power_dbm,
    ):
        yield "system.power_db, system.power_dbm: set exactly one of the two."
    elif over_noise and physical:
        yield (
            f"{over_noise[0]}, {physical[0]}: powers are either all over the noise or all in dBm. "
            'Give them in one unit, or set one of these to "none".'
        )
    elif power_level(settings.system) is None:
        unit = "dbm" if physical else "db"
        for name, senders in (("source", [settings.source]), ("relay", relays_in_use(settings))):
            if None in map(power_level, senders):
                yield (
                    f"{name}.power_{unit}: nothing bounds the {name}'s power. Set this limit, or "
                    f"the shared budget system.power_{unit}."
                )


def _of_relays(settings: Settings) -> Iterator[str]:
    count = settings.relay.count
    for index in range(count, MAX_RELAYS):
        if own_keys_of_relay(settings, index).model_fields_set:
            yield f"relay.{index}: with relay.count = {count}, the last is {count - 1}."
    for name, relay in dict(named_relays(settings, "mobility")).items():
        yield from _without_model(f"{name}.mobility", relay.mobility, "line")
        yield from _of_mobility(f"{name}.mobility", relay.mobility)


def _of_mobility(key: str, mobility: Mobility) -> Iterator[str]:
    if mobility.model == "waypoints" and not mobility.waypoints_m:
        yield f"{key}.waypoints_m: the model needs at least one point, like [[900, 0]]."


def _of_user_mobility(key: str, mobility: Mobility, settings: Settings) -> Iterator[str]:
    yield from _of_mobility(key, mobility)
    if mobility.model != "still" and settings.users.redraw == "block":
        yield f'{key}.model: users placed anew each block cannot move. Set users.redraw = "never".'


def _of_traffic(key: str, traffic: Traffic, frame_ms: float) -> Iterator[str]:
    if traffic.deadline_ms is not None and traffic.deadline_ms < frame_ms:
        yield f"{key}.deadline_ms = {traffic.deadline_ms:g}: at least a frame, {frame_ms:g} ms."
    per_ms = packets_per_ms(traffic)
    if traffic.model == "periodic" and (traffic.jitter_ms or 0) * per_ms > 1 + 1e-9:
        yield (
            f"{key}.jitter_ms = {traffic.jitter_ms:g}: at most the interval, {1 / per_ms:g} ms, "
            "so that packets keep their order."
        )


def _of_traffic_files(settings: Settings) -> Iterator[str]:
    """`[traffic]` needs no file if every user has one of its own."""
    tables = {"traffic": settings.traffic} if len(settings.user) < settings.users.count else {}
    for index, user in settings.user.items():
        is_own = {"model", "file"} & user.traffic.model_fields_set or not settings.traffic.file
        tables[f"user.{index}.traffic" if is_own else "traffic"] = traffic_of(settings, index)
    for key, traffic in tables.items():
        try:
            if traffic.model == "file":
                arrivals_in(traffic.file)
        except InputError as error:
            yield f"{key}.file: {error}"


def _without_model(key: str, table: Mobility | Traffic, example: str) -> Iterator[str]:
    """Keys that the default model would silently ignore."""
    given = given_keys(table)
    if "model" not in given and (names := sorted(flatten(given))):
        yield f'{key}.{names[0]} has no effect until {key}.model is set, such as "{example}".'
