"""What is valid in a scenario, but at odds with physics or unlikely to be what was meant."""

import math
from collections.abc import Iterator

import numpy as np

from ..channel.profiles import rms_delay_spread_s, taps_of
from ..channel.propagation import close_in_loss_db
from .keys import set_keys
from .needs import Situation
from .replay import arrivals_in, replayed, traffic_files
from .schema import (
    TICKS_PER_MS,
    Propagation,
    Scenario,
    heights_m,
    mobility_of,
    present_users,
    relays_in_use,
    relays_of,
    rows_in,
    situation_of,
    ticks,
    traffic_of,
    unit_hz,
    user_of,
)

_PHYSICAL_GAIN_DB = -30  # a gain below this looks like a path loss, and not like one over the noise
_FAINT_SNR_DB = -10  # with all power on one subcarrier, this leaves a thousandth of a usual rate
_TYPED_SNR_DB = 0.1  # how far a table at Shannon's limit may be rounded past it
_FROM_0 = "Users are numbered from 0."
_SAMPLED_BLOCKS = 32
_COVERED_SHARE = 0.9  # of a run, by a traffic file that is taken to last for all of it
_TABLE_GAP, _LIMITS_GAP = 7e-3, 2e-3  # the solver's own aims, which would take Numba to import


def doubts(scenario: Scenario) -> Iterator[str]:
    """About a run as it starts."""
    now = situation_of(scenario)
    yield from _of_timing(scenario, now)
    yield from _of_numerology(now)
    yield from _of_link(now)
    yield from _of_tolerance(now)
    yield from _of_path_loss(now) if scenario.channel.trace is None else _of_trace(scenario, now)
    yield from _of_traffic_files(scenario)
    yield from changing_doubts(now)


def changing_doubts(now: Situation) -> Iterator[str]:
    """Those that a change of places, mobility or traffic can raise."""
    if now.settings.channel.trace is None:
        yield from _of_places(now)
        yield from _of_movement(now)
    yield from _of_traffic(now)


def _rounded(key: str, ms: float, step_ms: float, why: str, up: bool = True) -> Iterator[str]:
    """Of a time that counts in whole steps. `why` ends in the step's name."""
    steps = -(-ticks(ms) // ticks(step_ms)) if up else ticks(ms) // ticks(step_ms)
    if not math.isclose(steps * step_ms, ms, rel_tol=1e-5):
        yield f"{key} = {ms:.12g} counts as {steps * step_ms:.12g}, as {why} of {step_ms:g} ms."


def _of_timing(scenario: Scenario, now: Situation) -> Iterator[str]:
    csi, block_ms, frame_ms = scenario.csi, scenario.system.block_ms, scenario.system.frame_ms
    if late := sum(event.at_ms > (scenario.blocks - 1) * block_ms for event in scenario.events):
        end_ms = scenario.blocks * block_ms
        yield f"the run ends at {end_ms:g} ms, before {late} of its events take effect."
    else:
        for event in scenario.events:
            yield from _rounded("an event's at_ms", event.at_ms, block_ms, "it waits for a block")
    chosen = set(set_keys(scenario))  # a default that is rounded is not worth a warning
    feedback_ms = scenario.harq.feedback_ms * ("harq.feedback_ms" in chosen)
    hold_ms = scenario.neighbours.hold_ms * ("neighbours.hold_ms" in chosen)
    for key, ms, step_ms, why in (
        ("csi.delay_ms", csi.delay_ms, block_ms, "the controller decides once in a block"),
        ("control.latency_ms", scenario.control.latency_ms, frame_ms, "it waits for a frame"),
        ("harq.feedback_ms", feedback_ms, frame_ms, "a retransmission waits for a frame"),
        ("neighbours.hold_ms", hold_ms, block_ms, "interference is constant in a block"),
    ):
        yield from _rounded(key, ms, step_ms, why)
    period, block = ticks(csi.period_ms), ticks(block_ms)
    # Several noisy reports of each block are worth more than one.
    if period % block and not now.perfect_csi and (block % period or csi.error_db is None):
        shorter_ms = period // block * block / TICKS_PER_MS
        yield (
            f"csi.period_ms = {csi.period_ms:g} counts as {shorter_ms:g} and "
            f"{shorter_ms + block_ms:g} in turn, as the channel changes and the controller decides "
            f"once in a block of {block_ms:g} ms."
        )


def _of_traffic(now: Situation) -> Iterator[str]:
    frame_ms = now.settings.system.frame_ms
    for user in present_users(now.settings):
        traffic = traffic_of(now.settings, user)
        if traffic.deadline_ms and traffic.model != "full-buffer":
            why = "bits are delivered once in a frame"
            yield from _rounded("traffic.deadline_ms", traffic.deadline_ms, frame_ms, why, up=False)
        cycle_ms, frame_bytes = traffic.on_ms + traffic.off_ms, 125 * traffic.rate_mbps * frame_ms
        if traffic.model == "on-off" and min(traffic.on_ms, traffic.off_ms) < frame_ms:
            forgetting = frame_ms * (1 / traffic.on_ms + 1 / traffic.off_ms)
            stretch = forgetting / -math.expm1(-forgetting)
            yield (
                f"traffic.on_ms = {traffic.on_ms:g} and traffic.off_ms = {traffic.off_ms:g} count "
                f"as {traffic.on_ms * stretch:.3g} and {traffic.off_ms * stretch:.3g}, as bits "
                f"arrive once in a frame of {frame_ms:g} ms."
            )
        key, at_once = {
            "poisson": ("packet_bytes", traffic.packet_bytes),
            "periodic": ("packet_bytes", traffic.packet_bytes),
            "constant": ("rate_mbps", frame_bytes),
            "on-off": ("rate_mbps", frame_bytes * cycle_ms / traffic.on_ms),
        }.get(str(traffic.model), ("", 0))
        if traffic.model == "file":
            arrivals, own = arrivals_in(traffic.file), now.settings.user
            alike = [user] if user in own else sorted({*range(now.settings.users.count)} - {*own})
            rows = {each: arrivals.rows_of(each) for each in alike}
            if idle := [each for each in alike if not rows[each]]:
                yield f"traffic.file has no row for user {idle[0]}, who gets no traffic. {_FROM_0}"
            if traffic.buffer_bytes:
                sizes = (arrivals.bits[r.start : r.stop].max(initial=0) for r in {*rows.values()})
                key, at_once = "file", max(sizes) / 8
        if at_once > (traffic.buffer_bytes or math.inf) * (1 + 1e-9):
            yield (
                f"traffic.{key} brings {at_once:g} bytes at once, of which traffic.buffer_bytes = "
                f"{traffic.buffer_bytes} are kept, however good the link."
            )


def _of_traffic_files(scenario: Scenario) -> Iterator[str]:
    count, end_ms = scenario.users.count, scenario.blocks * scenario.system.block_ms
    for arrivals in traffic_files(scenario).values():
        name, times_ms = f"traffic.file {arrivals.path.name}", arrivals.times_ms
        if times_ms.min() > end_ms - scenario.system.frame_ms:
            yield (
                f"{name} starts at {times_ms.min():g} ms, too late for a run of {end_ms:g} ms. "
                "Its times count from the start of the run."
            )
        elif times_ms.max() + scenario.system.frame_ms < _COVERED_SHARE * end_ms:
            yield (
                f"{name} ends at {times_ms.max():g} ms, and brings nothing in the rest of a run "
                f"of {end_ms:g} ms. Set blocks lower, unless that is meant."
            )
        if arrivals.users is None:
            if arrivals.unread and count > 1:
                yield (
                    f"{name} has no column user, so each user who replays it gets every row. "
                    f"It has {', '.join(repr(other[:40]) for other in arrivals.unread[:12])}."
                )
        elif beyond := np.count_nonzero(arrivals.users >= count):
            yield (
                f"{name} names users up to {arrivals.users[-1]:.0f}, but users.count = {count}, "
                f"so {beyond:,} of its rows are left out. {_FROM_0}"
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
    for link in (link for link in now.links.values() if not link.model):
        if link.profile == "uniform":
            if link.taps > max(system.subcarriers, Propagation.model_fields["taps"].default):
                yield (
                    f"channel.taps = {link.taps} counts as {system.subcarriers}, as "
                    "system.subcarriers tell no more taps apart."
                )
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


def _of_link(now: Situation) -> Iterator[str]:
    settings, csi, link = now.settings, now.settings.csi, now.settings.link
    pairs = [step for step in link.rates if isinstance(step, tuple)]
    for efficiency, snr_db in pairs:
        if 10 * math.log10(2**efficiency - 1) > snr_db + link.gap_db + _TYPED_SNR_DB:
            limit = math.log2(1 + 10 ** ((snr_db + link.gap_db) / 10))
            yield (
                f"link.rates sends {efficiency:g} bits a symbol at {snr_db:g} dB, where Shannon's "
                f"limit is {limit:.3g}. Each pair is [efficiency, snr_db], in that order."
            )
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


def _of_tolerance(now: Situation) -> Iterator[str]:
    tolerance, stepped = now.settings.control.tolerance, now.settings.link.rates != "shannon"
    limited = min([now.source_limit, *now.relay_limits]) < math.inf
    usual, cause = (_TABLE_GAP, "link.rates") if stepped else (_LIMITS_GAP, "power limits")
    if tolerance is not None and tolerance < usual and (stepped or limited):
        yield (
            f"control.tolerance = {tolerance:g} is below the gap of {usual:g} at which a solve "
            f"with {cause} stops by itself. That makes a run slower, not faster, and "
            "the gap may stay above it all the same."
        )


def _of_places(now: Situation) -> Iterator[str]:
    settings, least_m = now.settings, now.settings.channel.min_distance_m
    relays = [complex(*relay.position_m) for relay in relays_in_use(settings)]
    spans = [("relay.position_m", abs(relay)) for relay in relays]
    for user in present_users(settings):
        if place := user_of(settings, user).position_m:
            senders = [0j, *relays]
            spans += [(f"user.{user}.position_m", abs(complex(*place) - at)) for at in senders]
    key, span_m = min(spans, key=lambda span: span[1], default=("", math.inf))
    if span_m < least_m:
        yield (
            f"{key} makes a link of {span_m:.3g} m, which counts as channel.min_distance_m = "
            f"{least_m:g}."
        )


def _of_movement(now: Situation) -> Iterator[str]:
    settings = now.settings
    users = [mobility_of(settings, user) for user in present_users(settings)]
    relays = [relay.mobility for relay in relays_of(settings)]
    mobile = [each for each in (*users, *relays) if each.model != "still"]
    if not mobile:
        return
    users_move, relays_move = (
        [each.model != "still" and each.speed_mps > 0 for each in nodes]
        for nodes in (users, relays)
    )
    moving = {
        "sr": relays_move,
        "su": users_move,
        "ru": [relay or user for relay in relays_move for user in users_move],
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
    yield from _of_urban_loss(now)
    for link in now.links.values():
        if (loss_db := link.reference_loss_db) is None or link.path_loss != "exponent":
            continue
        free_space_db = close_in_loss_db(link.reference_m, system.carrier_ghz * 1e9, 2)
        if now.in_watts and loss_db < free_space_db - 30:
            yield (
                f"channel.reference_loss_db = {loss_db:g} is far below the {free_space_db:.0f} dB "
                "of free space at channel.reference_m. With power_dbm it is the physical loss."
            )
    su, channel = now.links["su"], now.settings.channel
    places = (user.position_m or now.settings.users.center_m for user in now.users)
    distance_m = max(min((math.hypot(*p) for p in places), default=0), channel.min_distance_m)
    loss_db = 10 * su.path_loss_exponent * math.log10(distance_m / su.reference_m)
    if su.path_loss == "exponent" and _is_faint(
        -(loss_db := loss_db + (su.reference_loss_db or 0)), now
    ):
        yield (
            f"channel.reference_m and reference_loss_db make a loss of {loss_db:.0f} dB to the "
            "users, which leaves rates near zero, as system.power_db is over the noise. For a "
            "physical path loss, set system.power_dbm."
        )


def _of_urban_loss(now: Situation) -> Iterator[str]:
    """The ranges of TR 38.901's formulas. That for UMa is the one for receivers below 13 m."""
    settings, users = now.settings, now.settings.users
    source_m, *relays_m, user_m = heights_m(settings)
    relays = [complex(*relay.position_m) for relay in relays_of(settings)]
    discs = {
        (user.position_m or users.center_m, 0 if user.position_m else users.radius_m)
        for user in now.users
    }

    def farthest_user(at: complex) -> float:
        return max((abs(complex(*center) - at) + radius for center, radius in discs), default=0)

    ends = {
        "sr": (source_m, max(relays_m), max(map(abs, relays))),
        "su": (source_m, user_m, farthest_user(0)),
        "ru": (min(relays_m), user_m, max(map(farthest_user, relays))),
    }
    for kind, link in now.links.items():
        if link.path_loss == "exponent":
            continue
        formula, (mast_m, receiver_m, distance_m) = (
            f'channel.path_loss = "{link.path_loss}"',
            ends[kind],
        )
        if not now.in_watts:
            yield f"{formula} is a physical loss, but powers are over the noise. Set power_dbm."
        highest_m = min(13 if link.path_loss.startswith("uma") else 22.5, mast_m)
        for what, value, least, most in (
            ("system.carrier_ghz", settings.system.carrier_ghz, 0.5, 100),
            ("a receiver's height_m", receiver_m, 1.5, highest_m),
            ("a link's length in m", max(distance_m, 10), 10, 5000),
            ("channel.min_distance_m", settings.channel.min_distance_m, 10, 5000),
        ):
            if not least <= value <= most:
                yield f"{formula} holds for {what} from {least:g} to {most:g}, but it is {value:g}."


def _of_trace(scenario: Scenario, now: Situation) -> Iterator[str]:
    channels = replayed(scenario)
    sample = np.abs(channels[:: -(-len(channels) // _SAMPLED_BLOCKS)])
    sr, su, ru = (np.median(h[h > 0]) if h.any() else 0 for h in rows_in(scenario).split(sample))
    typical = max(su, min(sr, ru) * now.relay_in_use)  # of the better way to a user
    if typical and _is_faint(typical_db := 20 * math.log10(typical), now):
        yield (
            f"the gains of channel.trace are typically {typical_db:.0f} dB, which leaves rates "
            "near zero, as system.power_db is over the noise. For physical gains, as from a ray "
            "tracer, set system.power_dbm."
        )
    if now.in_watts and (peak := sample.max()) > 1:
        yield (
            f"the gains of channel.trace reach {20 * math.log10(peak):.0f} dB, but with power_dbm "
            "they are physical, and so below 0 dB. For gains over the noise, set system.power_db."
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
    gain_db += now.settings.source.antenna_gain_db + now.settings.users.antenna_gain_db
    snr_db = gain_db + min(now.budget, now.source_limit)
    return not now.in_watts and gain_db < _PHYSICAL_GAIN_DB and snr_db < _FAINT_SNR_DB
