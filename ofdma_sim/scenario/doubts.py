"""What is valid in a scenario, but at odds with physics or unlikely to be what was meant."""

from collections.abc import Iterator

import numpy as np

from ..channel.profiles import rms_delay_spread_s, taps_of
from ..channel.propagation import close_in_loss_db
from .effects import present_users, situation_of
from .needs import Situation
from .replay import replayed
from .schema import Scenario, Settings, mobility_of, traffic_of, unit_hz

_FAINT_DB = -40  # an SNR, with all power on the best subcarrier, at which next to nothing arrives
_SAMPLED_BLOCKS = 32


def doubts(scenario: Scenario) -> Iterator[str]:
    """About a run as it starts."""
    now = situation_of(scenario)
    last_ms = (scenario.blocks - 1) * scenario.system.block_ms
    if late := sum(event.at_ms > last_ms for event in scenario.events):
        end_ms = scenario.blocks * scenario.system.block_ms
        yield f"the run ends at {end_ms:g} ms, before {late} of its events take effect."
    yield from _of_numerology(now)
    yield from _of_channel_knowledge(now)
    yield from _of_path_loss(now) if scenario.channel.trace is None else _of_trace(scenario, now)
    yield from changing_doubts(scenario)


def changing_doubts(settings: Settings) -> Iterator[str]:
    """Those that a change of mobility or traffic can raise."""
    now = situation_of(settings)
    if settings.channel.trace is None:
        yield from _of_movement(now)
    for traffic in (traffic_of(settings, user) for user in present_users(settings)):
        if traffic.model == "poisson" and traffic.packet_bytes > (traffic.buffer_bytes or np.inf):
            yield (
                f"traffic.packet_bytes = {traffic.packet_bytes} is over traffic.buffer_bytes = "
                f"{traffic.buffer_bytes}, so a part of every packet is dropped."
            )


def _of_numerology(now: Situation) -> Iterator[str]:
    system = now.settings.system
    symbol_ms = 1 / system.subcarrier_spacing_khz
    if (needed_ms := system.symbols_per_slot * symbol_ms) > system.slot_ms * (1 + 1e-9):
        yield (
            f"system.symbols_per_slot = {system.symbols_per_slot} at "
            f"system.subcarrier_spacing_khz = {system.subcarrier_spacing_khz:g} take "
            f"{needed_ms:.3g} ms, and cannot fit in system.slot_ms = {system.slot_ms:g}. "
            "Throughput is then higher than the bandwidth allows."
        )
    if now.settings.channel.trace is not None:
        return
    if (bandwidth_hz := system.subcarriers * unit_hz(system)) > system.carrier_ghz * 1e9:
        yield (
            f"system.subcarriers, subcarriers_per_unit and subcarrier_spacing_khz make a band of "
            f"{bandwidth_hz / 1e9:.3g} GHz, wider than system.carrier_ghz = {system.carrier_ghz:g}."
        )
    prefix_s = (system.slot_ms / system.symbols_per_slot - symbol_ms) / 1000
    for link in now.links.values():
        if link.profile == "uniform" or link.model:
            continue
        spread_s = rms_delay_spread_s(
            taps_of(link.profile, 0, 0, link.delay_spread_ns, link.k_factor_db)
        )
        spread = f"channel.profile and delay_spread_ns spread the delays by {spread_s * 1e9:.0f} ns"
        if 0 < prefix_s < spread_s:
            yield (
                f"{spread}, more than the cyclic prefix of {prefix_s * 1e9:.0f} ns. Interference "
                "between symbols is not modelled: lower system.subcarrier_spacing_khz."
            )
        elif system.subcarriers_per_unit > 1 and spread_s * unit_hz(system) > 0.5:
            yield (
                f"{spread}, so the channel varies within a unit, yet a unit has one gain. "
                "Lower system.subcarriers_per_unit."
            )


def _of_channel_knowledge(now: Situation) -> Iterator[str]:
    settings, csi, link = now.settings, now.settings.csi, now.settings.link
    modelled, links = settings.channel.trace is None, now.links.values()
    frozen = modelled and all(each.doppler_hz == 0 for each in links)
    inexact = csi.error_db is not None or not (now.perfect_csi or frozen)
    if inexact and link.adaptation == "backoff" and not (link.backoff_db or link.target_error_rate):
        keys = (
            " and ".join(f"csi.{key}" for key in ("delay_ms", "period_ms") if getattr(csi, key))
            if csi.error_db is None
            else "csi.error_db"
        )
        yield (
            f"with {keys}, the reports are inexact, and with no margin about half of all codewords "
            "fail, however small the error. Set link.backoff_db, link.target_error_rate or "
            'link.adaptation = "goodput".'
        )
    su = now.links["su"]
    still = all(mobility.model == "still" for mobility in now.mobilities)
    drawn_anew = settings.users.redraw == "block" or (
        still and (su.doppler_hz, su.model) == (None, None)
    )
    late = csi.delay_ms or settings.control.latency_ms or csi.period_ms > settings.system.block_ms
    if modelled and late and drawn_anew:
        yield (
            "each block is drawn anew, so after csi.delay_ms, csi.period_ms or control.latency_ms "
            "a report says little about it. For a channel that changes gradually, set "
            'channel.doppler_hz and users.redraw = "never".'
        )


def _of_movement(now: Situation) -> Iterator[str]:
    settings = now.settings
    users = [mobility_of(settings, user) for user in present_users(settings)]
    relay = settings.relay.mobility
    mobile = [each for each in (*users, relay) if each.model != "still"]
    if not mobile:
        return
    users_move = [each.model != "still" and each.speed_mps > 0 for each in users]
    relay_moves = relay.model != "still" and relay.speed_mps > 0
    moving = {
        "sr": [relay_moves],
        "su": users_move,
        "ru": [relay_moves or moves for moves in users_move],
    }
    frozen = []
    for name, link in now.links.items():
        key = "channel.doppler_hz"
        if "doppler_hz" in getattr(settings.channel, name).model_fields_set:
            key = f"channel.{name}.doppler_hz"
        if link.doppler_hz is not None and any(moving[name]):
            yield (
                f"{key} = {link.doppler_hz:g} sets how fast the channel fades, so "
                "mobility.speed_mps no longer does: it changes only the places."
            )
        elif link.doppler_hz is None and not link.model and not all(moving[name]):
            frozen.append(f"channel.{name}.doppler_hz")
    if frozen:
        cause = (
            "mobility.model is set"
            if all(each.speed_mps for each in mobile)
            else ('mobility.speed_mps = 0 is not the same as mobility.model = "still"')
        )
        yield (
            f"{cause}, so fading follows the speeds, and a link whose ends both stand still is one "
            f"frozen draw for the whole run. Set {' and '.join(frozen)}, to 0 if that is meant."
        )


def _of_path_loss(now: Situation) -> Iterator[str]:
    system = now.settings.system
    for link in now.links.values():
        if (loss_db := link.reference_loss_db) is None:
            continue
        free_space_db = close_in_loss_db(link.reference_m, system.carrier_ghz * 1e9, 2)
        if now.in_watts and loss_db < free_space_db - 30:
            yield (
                f"channel.reference_loss_db = {loss_db:g} is far below the {free_space_db:.0f} dB "
                "of free space at channel.reference_m. With power_dbm it is the physical loss."
            )
    su = now.links["su"]
    distance_m = max(
        abs(complex(*now.settings.users.center_m)), now.settings.channel.min_distance_m
    )
    loss_db = 10 * su.path_loss_exponent * np.log10(distance_m / su.reference_m)
    if su.reference_loss_db and _is_faint(-loss_db - su.reference_loss_db, now):
        yield (
            f"channel.reference_loss_db = {su.reference_loss_db:g} leaves rates near zero, as "
            "system.power_db is over the noise. For a physical path loss, set system.power_dbm."
        )


def _of_trace(scenario: Scenario, now: Situation) -> Iterator[str]:
    channels = replayed(scenario)
    peak = np.abs(channels[:: -(-len(channels) // _SAMPLED_BLOCKS)]).max()
    peak_db = 20 * np.log10(peak) if peak else 0.0
    if _is_faint(peak_db, now):
        yield (
            f"the gains of channel.trace are at most about {peak_db:.0f} dB, which leaves rates "
            "near zero, as system.power_db is over the noise. For physical gains, as from a ray "
            "tracer, set system.power_dbm."
        )
    if now.in_watts and peak > 1:
        yield (
            f"the gains of channel.trace reach {peak_db:.0f} dB, but with power_dbm they are "
            "physical, and so below 0 dB. For gains over the noise, set system.power_db."
        )
    channel = scenario.channel
    if (
        channel.trace_start == "random"
        and not channel.trace_loop
        and scenario.blocks == len(channels)
    ):
        yield (
            f'channel.trace_start = "random" has no effect: the run takes all {len(channels)} '
            "blocks. Set blocks lower, or channel.trace_loop = true."
        )


def _is_faint(gain_db: float, now: Situation) -> bool:
    """Whether the gain looks physical, while the power is over the noise."""
    levels = (table.power_db for table in (now.settings.system, now.settings.source))
    power_db = min((level for level in levels if level is not None), default=np.inf)
    return max(gain_db, gain_db + power_db) < _FAINT_DB
