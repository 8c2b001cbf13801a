"""Every key of a scenario, with its default, range, unit and meaning."""

import cmath
import math
from typing import TYPE_CHECKING, Any, Literal, Self, cast

import tomli_w
from pydantic import InstanceOf, PrivateAttr, create_model, field_validator, model_validator

from ..model.links import LinkRows, link_rows
from ..model.protocols import PROTOCOLS, ProtocolName
from ..model.rates import rate_table
from ..support.limits import MAX_BLOCKS, MAX_RELAYS, MAX_SUBCARRIERS, MAX_USERS
from ..support.plugins import Code
from ..traces.arrivals import Arrivals
from ..traces.trace import Trace
from . import needs
from .fields import (
    POINT,
    UNSET,
    Index,
    Options,
    Point,
    Table,
    Weight,
    free_keys,
    given_keys,
    number,
    partial,
    updated,
    value,
)
from .keys import as_data, flatten, storable

FORMAT_VERSION = 1
TICKS_PER_MS = 10**6
MAX_SEED = 2**63 - 1

_NR_SLOT_MS_KHZ = 15
_DROP_PENALTY_MS = 1000.0
_LDPC_TARGET = 0.1
_MACRO_MAST_M, _MICRO_MAST_M = 25.0, 10.0  # of TR 38.901
_OWN = "an entry point's name, or 'module:attr' or 'file.py:attr'"

Profile = Literal["uniform", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E", "EPA", "EVA", "ETU"]


def ticks(ms: float) -> int:
    return round(ms * TICKS_PER_MS)


class System(Table):
    subcarriers: int = number(32, 1, MAX_SUBCARRIERS, "", "K, the allocation units in a slot.")
    subcarriers_per_unit: int = number(1, 1, 4096, "", "12 makes a unit a resource block.")
    subcarrier_spacing_khz: float = number(30, 0.1, 10**4, "kHz", "Sets bandwidth and noise.")
    symbols_per_slot: int = number(14, 1, 10**4, "", "N, the OFDM symbols in a slot.")
    slot_ms: float = number(
        0.5,
        0.001,
        10**4,
        "ms",
        "A frame is two slots. Unset: 15 over the spacing in kHz, as in NR.",
    )
    frames_per_block: int = number(1, 1, 10**4, "", "Frames in a coherence block.")
    carrier_ghz: float = number(
        3.5, 0.01, 1000, "GHz", "Turns speed into Doppler.", needs.MODELLED, needs.CARRIER_COUNTS
    )
    power_db: float | None = number(
        20,
        -100,
        200,
        "dB",
        "Budget for both slots and transmitters, over one unit's noise power. With a limit under "
        "`[source]` or `[relay]`, there is none unless it is set.",
        needs.BUDGET_BINDS,
    )
    power_dbm: float | None = number(
        None,
        -100,
        100,
        "dBm",
        "The same budget in physical units, instead of `power_db`.",
        needs.BUDGET_BINDS,
    )
    noise_figure_db: float = number(
        7, 0, 50, "dB", "Of every receiver, with `power_dbm`.", needs.IN_WATTS
    )
    protocol: ProtocolName = value(
        "proposed", "What allocations may do, and what the bound is for."
    )

    @model_validator(mode="before")
    @classmethod
    def _dbm_displaces_the_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("power_dbm") not in (None, UNSET):
            return {"power_db": None} | given
        return given

    @model_validator(mode="after")
    def _slot_follows_the_spacing(self) -> Self:
        if "slot_ms" not in self.model_fields_set:  # and it stays so, to follow a later spacing
            self.__dict__["slot_ms"] = _NR_SLOT_MS_KHZ / self.subcarrier_spacing_khz
        return self

    @property
    def frame_ms(self) -> float:
        return 2 * ticks(self.slot_ms) / TICKS_PER_MS

    @property
    def block_ms(self) -> float:
        return block_ticks(self) / TICKS_PER_MS


class Mobility(Table):
    model: Code = value(
        "still", "How it moves.", f'"still", "line", "waypoints", "random-waypoint", {_OWN}'
    )
    speed_mps: float = number(1.5, 0, 10**4, "m/s", "Speed while moving.", needs.MOVING)
    heading_deg: float | None = number(
        None,
        -360,
        360,
        "degrees",
        "Of `line`, anticlockwise from +x. Unset: at random.",
        needs.model_is("line"),
    )
    waypoints_m: tuple[Point, ...] = value(
        (), "Visited in turn.", f"a list, each {POINT}", needs.model_is("waypoints")
    )
    loop: bool = value(
        False, "Whether `waypoints` starts over after the last.", "", needs.model_is("waypoints")
    )
    pause_ms: float = number(
        0, 0, 10**9, "ms", "Rest at each waypoint.", needs.model_is("waypoints", "random-waypoint")
    )
    center_m: Point | None = value(
        None,
        "Of the disc of `random-waypoint`. Unset: the users' disc, or the relay's place.",
        POINT,
        needs.model_is("random-waypoint"),
    )
    radius_m: float | None = number(
        None,
        1,
        10**6,
        "m",
        "Of that disc. Unset: `users.radius_m`.",
        needs.model_is("random-waypoint"),
    )
    options: Options = free_keys(needs.model_is())


class Traffic(Table):
    model: Code = value(
        "full-buffer",
        "What arrives.",
        f'"full-buffer", "constant", "poisson", "on-off", "periodic", "file", {_OWN}',
    )
    rate_mbps: float = number(
        0.2,
        0,
        10**5,
        "Mbit/s",
        "Mean load of one user.",
        needs.QUEUED,
        needs.NO_INTERVAL,
        needs.NO_FILE,
    )
    packet_bytes: int = number(
        125,
        1,
        10**9,
        "bytes",
        "Packet size of `poisson` and `periodic`.",
        needs.model_is("poisson", "periodic"),
    )
    on_ms: float = number(
        20, 0.001, 10**9, "ms", "Mean burst of `on-off`.", needs.model_is("on-off")
    )
    off_ms: float = number(
        80, 0.001, 10**9, "ms", "Mean silence of `on-off`.", needs.model_is("on-off")
    )
    interval_ms: float | None = number(
        None,
        0.001,
        10**9,
        "ms",
        "Between packets of `periodic`. Unset: what gives `rate_mbps`.",
        needs.model_is("periodic"),
    )
    phase_ms: float | None = number(
        None,
        0,
        10**12,
        "ms",
        "The time of its first packet. Unset: at random for each user.",
        needs.model_is("periodic"),
    )
    jitter_ms: float | None = number(
        None,
        0,
        10**9,
        "ms",
        "Each of its packets is late by a uniform time up to this.",
        needs.model_is("periodic"),
    )
    file: str | InstanceOf[Arrivals] | None = value(
        None, "The packets that `file` replays.", "a file's path", needs.FILE_REPLAYED
    )
    buffer_bytes: int | None = number(
        None, 1, 10**12, "bytes", "Bits past it are dropped.", needs.QUEUED
    )
    deadline_ms: float | None = number(
        None,
        0.001,
        10**9,
        "ms",
        "Later bits are dropped. It is rounded down to frames.",
        needs.QUEUED,
    )
    drop_penalty_ms: float | None = number(
        None,
        0,
        10**10,
        "ms",
        "A dropped bit's delay cost. Unset: twice the deadline, or 1000 ms without one.",
        needs.QUEUED,
        needs.DROPPING,
    )
    options: Options = free_keys(needs.model_is())


class Transmitter(Table):
    power_db: float | None = number(
        None,
        -100,
        200,
        "dB",
        "Its limit in each slot, over one unit's noise power.",
        needs.LIMIT_BINDS,
    )
    power_dbm: float | None = number(
        None,
        -100,
        100,
        "dBm",
        "The same limit in physical units, instead of `power_db`.",
        needs.LIMIT_BINDS,
    )
    antenna_gain_db: float = number(0, -50, 50, "dBi", "On each of its links.")
    height_m: float | None = number(
        None,
        1.1,
        1000,
        "m",
        "Unset: 10, or 25 for a source whose users are not under UMi.",
        needs.URBAN,
    )


class OneRelay(Transmitter):
    enabled: bool = value(True, "A disabled relay neither hears nor sends.")
    position_m: Point = value(
        (500.0, 0.0),
        "The source is at [0, 0]. Further relays stand evenly on the circle through it.",
        POINT,
        needs.MODELLED,
    )
    blockage_db: float = number(0, 0, 300, "dB", "Extra loss from the source.")
    noise_figure_db: float | None = number(
        None, 0, 50, "dB", "Unset: `system.noise_figure_db`.", needs.IN_WATTS
    )
    mobility: Mobility = value(Mobility(), "The keys of `[mobility]`.", "", needs.MODELLED)


class _SharedByRelays(OneRelay):
    count: int = number(1, 1, MAX_RELAYS, "", "R, with those that are switched on later.")


_PLAIN_RELAY = OneRelay()
if TYPE_CHECKING:
    Relay = _SharedByRelays
else:  # `[relay.0]` is the key "0" of `[relay]`, which no class statement can declare
    Relay = create_model(
        "Relay",
        __base__=_SharedByRelays,
        **{
            str(index): (
                OneRelay,
                partial(_PLAIN_RELAY, "Keys of `[relay]` that differ for this relay."),
            )
            for index in range(MAX_RELAYS)
        },
    )


class Users(Table):
    count: int = number(5, 1, MAX_USERS, "", "U, with those that join later.")
    center_m: Point = value(
        (1000.0, 0.0),
        "Of the disc in which users are placed.",
        POINT,
        needs.MODELLED,
        needs.PLACES_DRAWN,
    )
    radius_m: float = number(50, 0, 10**6, "m", "Of that disc.", needs.MODELLED, needs.PLACES_DRAWN)
    inner_radius_m: float = number(
        0, 0, 10**6, "m", "Makes the disc a ring.", needs.MODELLED, needs.PLACES_DRAWN
    )
    height_m: float = number(1.5, 1.1, 1000, "m", "Of every user.", needs.URBAN)
    weight_range: tuple[Weight, Weight] = value(
        (0.8, 1.2),
        "Weights are uniform in it.",
        "[low, high], each from 0 to 1e+06",
        needs.WEIGHTS_DRAWN,
    )
    antenna_gain_db: float = number(0, -50, 50, "dBi", "Of every user.")
    guaranteed_mbps: float = number(0, 0, 10**5, "Mbit/s", "The mean rate promised to each user.")
    redraw: Literal["never", "block"] = value(
        "never",
        "`block` draws new places and weights each block, as the paper does.",
        "",
        needs.ANYTHING_DRAWN,
    )


class User(Table):
    active: bool = value(True, "An absent user has no channel, weight or traffic.")
    position_m: Point | None = value(
        None, "Unset: at random in the users' disc.", POINT, needs.MODELLED
    )
    weight: float | None = number(None, 0, 10**6, "", "Unset: at random in `users.weight_range`.")
    guaranteed_mbps: float | None = number(
        None, 0, 10**5, "Mbit/s", "Unset: `users.guaranteed_mbps`."
    )
    source_blockage_db: float = number(0, 0, 300, "dB", "Extra loss from the source.")
    relay_blockage_db: float = number(
        0, 0, 300, "dB", "Extra loss from the relay.", needs.RELAY_IN_USE
    )
    mobility: Mobility = partial(
        Mobility(), "Keys of `[mobility]` that differ for this user.", needs.MODELLED
    )
    traffic: Traffic = partial(Traffic(), "Keys of `[traffic]` that differ for this user.")


class Propagation(Table):
    """Of one link. Beside its own needs, each key has `needs.MODELLED`."""

    profile: Profile = value("uniform", "Power delay profile; `uniform` is the paper's.", "")
    taps: int = number(
        6,
        1,
        256,
        "",
        "Equal taps of `uniform`, one sample apart.",
        needs.profile_is("uniform", "only the profile uniform has a number of taps"),
    )
    delay_spread_ns: float = number(
        100,
        1,
        10**5,
        "ns",
        "RMS delay spread of a TDL profile.",
        needs.profile_is("TDL", "only a TDL profile has a delay spread to set"),
    )
    k_factor_db: float | None = number(
        None, -50, 100, "dB", "Line-of-sight over scattered power. Unset: the profile's own."
    )
    doppler_hz: float | None = number(
        None, 0, 10**5, "Hz", "Unset: from the speeds; with nobody moving, independent blocks."
    )
    path_loss: Literal["exponent", "uma-los", "uma-nlos", "umi-los", "umi-nlos"] = value(
        "exponent", "By the next three keys, or by a formula of TR 38.901."
    )
    path_loss_exponent: float = number(
        2.5, 0, 8, "", "Loss grows as distance to this power.", needs.EXPONENT
    )
    reference_m: float = number(
        1000,
        0.1,
        10**6,
        "m",
        "Where the loss is `reference_loss_db`.",
        needs.EXPONENT,
        needs.LOSS_AT_REFERENCE,
    )
    reference_loss_db: float | None = number(
        None,
        -100,
        300,
        "dB",
        "Unset: 0, or with `power_dbm` that of free space for the first metre.",
        needs.EXPONENT,
    )
    shadowing_db: float = number(0, 0, 30, "dB", "Standard deviation of log-normal shadowing.")
    model: Code | None = value(None, "Fading of your own, instead of the profile.", _OWN)
    options: Options = free_keys(needs.OWN_FADING)


class Channel(Propagation):
    shadowing_distance_m: float = number(
        50, 0.1, 10**6, "m", "Where its correlation is 1/e.", needs.MODELLED, needs.SHADOWED
    )
    min_distance_m: float = number(
        10, 0.01, 10**4, "m", "Shorter links count as this long.", needs.MODELLED
    )
    trace: str | InstanceOf[Trace] | None = value(
        None, "Channels to replay. They set K, U and R.", "a file's path, or in Python a Trace"
    )
    trace_blocks: tuple[Index, Index] | None = value(
        None,
        "The part to replay. Unset: all.",
        "[first, end], counted from 0, without the end",
        needs.TRACED,
    )
    trace_start: Literal["first", "random"] = value(
        "first", "`random` starts at a block of that part which the seed picks.", "", needs.TRACED
    )
    trace_axes: str | None = value(
        None, "Its axis order.", 'like "block,user,subcarrier"', needs.TRACED
    )
    trace_loop: bool = value(
        False, "Whether a run longer than the trace starts it over.", "", needs.TRACED
    )
    sr: Propagation = partial(
        Propagation(),
        "Keys from `profile` to `options` that differ from source to relay.",
        needs.RELAY_IN_USE,
    )
    su: Propagation = partial(Propagation(), "Likewise, from the source to the users.")
    ru: Propagation = partial(
        Propagation(), "Likewise, from the relay to the users.", needs.RELAY_IN_USE
    )


class Neighbours(Table):
    rings: int = number(0, 0, 2, "", "Of sites around ours on a hexagonal grid: 6 or 18 sites.")
    distance_m: float = number(
        1732, 20, 10**6, "m", "Between sites. The first is on the +x axis.", needs.NEIGHBOURS
    )
    load: float = number(1, 0, 1, "", "The chance that a site uses a unit.", needs.NEIGHBOURS)
    hold_ms: float = number(
        10,
        0.001,
        10**9,
        "ms",
        "Between such draws, rounded up to blocks.",
        needs.NEIGHBOURS,
        needs.NEIGHBOURS_VARY,
    )
    fading: bool = value(
        False,
        "Whether each draw also has Rayleigh fading, apart on every unit.",
        "",
        needs.NEIGHBOURS,
    )


class Csi(Table):
    delay_ms: float = number(
        0,
        0,
        10**7,
        "ms",
        "From measuring a channel to knowing it. For the controller it is rounded up to blocks.",
    )
    period_ms: float = number(
        0, 0, 10**9, "ms", "Between measurements; 0 is every block.", needs.IMPERFECT_CSI
    )
    error_db: float | None = number(
        None, -100, 20, "dB", "Power of the estimation error over that of the link."
    )

    predictor: Code = value(
        "none",
        "Turns the reports into the channel expected.",
        f'"none", "wiener", {_OWN}',
        needs.SOMETHING_TO_PREDICT,
    )
    options: Options = free_keys(needs.OWN_PREDICTOR)


class Control(Table):
    latency_ms: float = number(
        0, 0, 10**7, "ms", "From a decision to its taking force, rounded up to frames."
    )
    average_blocks: float = number(100, 1, 10**9, "", "Memory of the observed average rates.")
    tolerance: float | None = number(
        None, 1e-9, 0.5, "", "A proven gap at which every solve may stop, the bound's too."
    )


class Link(Table):
    coding: Literal["ideal", "ldpc"] = value(
        "ideal", "An ideal codeword on each unit, or transport blocks with block errors and HARQ."
    )
    mcs_table: int = number(
        2, 1, 2, "", "Of TS 38.214: 1 goes up to 64-QAM, and 2 to 256-QAM.", needs.LDPC
    )
    overhead: float = number(
        0.14, 0, 0.9, "", "Share of symbols lost to control and pilots.", needs.LDPC
    )
    loss_db: float = number(0.87, 0, 20, "dB", "The decoder's distance from the model.", needs.LDPC)
    rates: str | tuple[float, ...] | tuple[tuple[float, float], ...] = value(
        "shannon",
        "Any rate, an NR CQI table, or your own table.",
        '"shannon", "cqi1", "cqi2", or a list of efficiencies or of [efficiency, snr_db] pairs',
        needs.IDEAL_LINK,
    )
    adaptation: Literal["backoff", "goodput"] = value(
        "backoff",
        "`goodput` picks the highest rate times chance of success.",
        "",
        needs.SOMETHING_TO_PREDICT,
    )
    gap_db: float = number(0, 0, 30, "dB", "SNR that a code needs beyond Shannon's.")
    backoff_db: float = number(0, 0, 40, "dB", "Margin on the known SNR; the outer loop's start.")
    target_error_rate: float | None = number(
        None,
        0.0001,
        0.9,
        "",
        "Share of failed codewords for the outer loop. Unset: no loop, or 0.1 with LDPC.",
        needs.SOMETHING_TO_STEER,
    )
    step_db: float = number(
        3,
        0.001,
        10,
        "dB",
        "The loop's step when K codewords fail, or with LDPC 15 transport blocks.",
        needs.OUTER_LOOP,
    )

    @model_validator(mode="after")
    def _ldpc_has_an_outer_loop(self) -> Self:
        if self.coding == "ldpc" and "target_error_rate" not in self.model_fields_set:
            self.__dict__["target_error_rate"] = _LDPC_TARGET  # unset, to follow a later coding
        return self

    @field_validator("rates", mode="before")
    @classmethod
    def _a_name_or_a_rising_table(cls, given: Any) -> Any:
        given = given.strip().casefold() if isinstance(given, str) else given
        rate_table(given)
        return given


class Harq(Table):
    transmissions: int = number(4, 1, 16, "", "The most of one transport block; 1 turns HARQ off.")
    processes: int = number(16, 1, 64, "", "The blocks of one user that may be under way at once.")
    feedback_ms: float = number(
        2, 0, 10**5, "ms", "From a frame's end to its acknowledgements, rounded up to frames."
    )


class Scheduler(Table):
    queue_exponent: float = number(
        0.3, 0, 4, "", "Of `queue-aware`: how steeply a weight grows with its queue."
    )
    queue_scale_frames: float = number(
        0.5,
        1e-6,
        10**6,
        "",
        "Of `queue-aware`: the queue's unit, in frames of what the cell carries.",
    )
    delay_target_ms: float | None = number(
        None,
        0.001,
        10**9,
        "ms",
        "T of the classic rules. Unset: each user's deadline, or 100 ms without one.",
    )
    exp_slope: float = number(6, 0.001, 10**6, "", "Of `exp-rule`: a·T.")
    exp_constant: float = number(1, 0.001, 10**6, "", "Of `exp-rule`: c.")
    exp_exponent: float = number(0.5, 0, 1, "", "Of `exp-rule`: η.")
    log_slope: float = number(5, 0.001, 10**6, "", "Of `log-rule`: a·T.")
    log_constant: float = number(1.1, 1, 10**6, "", "Of `log-rule`: c.")
    priority_ratio: float = number(
        100, 1, 10**6, "", "Of `earliest-deadline`: each user's weight over that of the next."
    )
    full_buffer_weight: float = number(
        0.1, 0, 10**6, "", "Of a full buffer, against a queue whose first bit has just arrived."
    )
    rate_memory_blocks: float = number(
        100, 1, 10**9, "", "Of the classic rules: the memory of a channel's mean rate."
    )
    cap_rates: bool = value(
        True,
        "Whether `optimal`, `proportional-fair` and the classic rules cap a rate by its queue.",
    )


class Event(Table):
    at_ms: float = number(..., 0, 10**12, "ms", "When, rounded up to blocks.")
    set: dict[str, Any] = value(..., "New values.", 'a table like { "relay.enabled" = false }')

    @field_validator("set")
    @classmethod
    def _dotted(cls, changes: dict[str, Any]) -> dict[str, Any]:
        return flatten(changes)


class Settings(Table):
    """The state of the simulated system: what events change."""

    system: System = value(System(), "")
    source: Transmitter = value(Transmitter(), "")
    relay: Relay = value(Relay(), "", "", needs.RELAY_IN_USE)
    users: Users = value(Users(), "")
    user: dict[int, User] = value({}, "One user, numbered from 0.", "tables [user.0], [user.1]")
    mobility: Mobility = value(Mobility(), "", "", needs.MODELLED)
    traffic: Traffic = value(Traffic(), "")
    channel: Channel = value(Channel(), "")
    neighbours: Neighbours = value(Neighbours(), "")
    csi: Csi = value(Csi(), "")
    control: Control = value(Control(), "")
    link: Link = value(Link(), "")
    harq: Harq = value(Harq(), "", "", needs.LDPC)
    scheduler: Scheduler = value(Scheduler(), "")

    @model_validator(mode="after")
    def _limits_displace_the_default_budget(self) -> Self:
        limited = any(power_level(table) is not None for table in (self.source, *relays_of(self)))
        if limited and not {"power_db", "power_dbm"} & self.system.model_fields_set:
            self.__dict__["system"] = self.system.model_copy(update={"power_db": None})
        return self


class Scenario(Settings):
    """A checked, immutable scenario, from `load_scenario`. Its attributes are the TOML keys."""

    format_version: int = number(FORMAT_VERSION, 1, FORMAT_VERSION, "", "Of the file's format.")
    name: str = value("scenario", "Shown in results. Unset: the file's name.")
    seed: int = number(0, 0, MAX_SEED, "", "Of every random stream.")
    blocks: int = number(1000, 1, MAX_BLOCKS, "", "Length of a run. Unset: a trace's length.")
    warmup_blocks: int = number(
        0, 0, MAX_BLOCKS, "", "The first blocks, which the summary leaves out."
    )
    controller: Code = value("optimal", "Used where none is given.", f"a built-in name, {_OWN}")
    scripts: tuple[Code, ...] = value((), "SimPy generators.", "a list of 'file.py:attr'")
    events: tuple[Event, ...] = value((), "Timed changes.", "tables [[events]]")
    _displaced: dict[str, Any] = PrivateAttr({})  # by the trace's sizes; None for a default

    def to_toml(self) -> str:
        """The scenario with every default written out."""
        return tomli_w.dumps(storable(as_data(self, defaults=True)))


_PLAIN_USER = User()


def block_ticks(system: System) -> int:
    return 2 * ticks(system.slot_ms) * system.frames_per_block


def unit_hz(system: System) -> float:
    """The bandwidth of one allocation unit."""
    return system.subcarrier_spacing_khz * 1e3 * system.subcarriers_per_unit


def frame_bits(system: System) -> int:
    """Bits a frame carries at a rate of one bit per OFDM symbol."""
    return 2 * system.symbols_per_slot * system.subcarriers_per_unit


def block_bits(system: System) -> int:
    return frame_bits(system) * system.frames_per_block


def user_of(settings: Settings, index: int) -> User:
    return settings.user.get(index, _PLAIN_USER)


def own_keys_of_relay(settings: Settings, index: int) -> OneRelay:
    """Its `[relay.N]`."""
    return cast(OneRelay, getattr(settings.relay, str(index)))


def relays_of(settings: Settings) -> list[OneRelay]:
    """Each relay, with what it shares and what is its own."""
    shared, relays = settings.relay, list[OneRelay]()
    for index in range(shared.count):
        own = own_keys_of_relay(settings, index)
        if not index and not own.model_fields_set:
            relays.append(shared)
            continue
        place = complex(*shared.position_m) * cmath.rect(1, math.tau * index / shared.count)
        mobility = updated(shared.mobility, own.mobility)
        keys = {"position_m": (place.real, place.imag), **given_keys(own), "mobility": mobility}
        relays.append(shared.model_copy(update=keys))
    return relays


def named_relays(settings: Settings, *keys: str) -> list[tuple[str, OneRelay]]:
    """Each relay, with the table to name for those keys: its own if that sets any of them."""
    return [
        (
            f"relay.{index}"
            if own_keys_of_relay(settings, index).model_fields_set & {*keys}
            else "relay",
            relay,
        )
        for index, relay in enumerate(relays_of(settings))
    ]


def rows_in(settings: Settings) -> LinkRows:
    return link_rows(settings.users.count, settings.system.subcarriers, settings.relay.count)


def heights_m(settings: Settings) -> list[float]:
    """Of the source, of each relay, and last of every user."""
    is_micro = propagation_of(settings, "su").path_loss.startswith("umi")
    source_m = settings.source.height_m or (_MICRO_MAST_M if is_micro else _MACRO_MAST_M)
    relays_m = (relay.height_m or _MICRO_MAST_M for relay in relays_of(settings))
    return [source_m, *relays_m, settings.users.height_m]


def traffic_of(settings: Settings, index: int) -> Traffic:
    return updated(settings.traffic, user_of(settings, index).traffic)


def guarantee_of(settings: Settings, index: int) -> float:
    """In Mbit/s; 0 while the user is absent."""
    user = user_of(settings, index)
    promised = (
        settings.users.guaranteed_mbps if user.guaranteed_mbps is None else user.guaranteed_mbps
    )
    return promised * user.active


def mobility_of(settings: Settings, index: int) -> Mobility:
    return updated(settings.mobility, user_of(settings, index).mobility)


def propagation_of(settings: Settings, link: str) -> Propagation:
    return updated(settings.channel, getattr(settings.channel, link))


def drop_penalty_ms(traffic: Traffic) -> float:
    if traffic.drop_penalty_ms is not None:
        return traffic.drop_penalty_ms
    return 2 * traffic.deadline_ms if traffic.deadline_ms else _DROP_PENALTY_MS


def packets_per_ms(traffic: Traffic) -> float:
    """Of `periodic`."""
    if traffic.interval_ms is not None:
        return 1 / traffic.interval_ms
    return 125 * traffic.rate_mbps / traffic.packet_bytes


def deadline_frames(traffic: Traffic, system: System) -> float:
    """The most frames that a bit's delay may have."""
    if traffic.deadline_ms is None:
        return math.inf
    return ticks(traffic.deadline_ms) // ticks(system.frame_ms)


def planned_error_rate(link: Link) -> float:
    """What the LDPC link chooses its MCS for, with or without an outer loop."""
    return link.target_error_rate or _LDPC_TARGET


def in_watts(settings: Settings) -> bool:
    """Whether powers are physical, as opposed to counted in units of the noise."""
    nodes = settings.source, *relays_of(settings)
    return settings.system.power_dbm is not None or any(
        node.power_dbm is not None for node in nodes
    )


def power_level(table: System | Transmitter) -> float | None:
    """Its budget or limit in dB or dBm, whichever it has."""
    return table.power_db if table.power_dbm is None else table.power_dbm


def has_perfect_csi(settings: Settings) -> bool:
    csi = settings.csi
    every_block = block_ticks(settings.system) % (ticks(csi.period_ms) or 1) == 0
    return every_block and ticks(csi.delay_ms) == 0 and csi.error_db is None


def present_users(settings: Settings) -> list[int]:
    """Those with a table of their own, and one for all the rest."""
    plain = (user for user in range(settings.users.count) if user not in settings.user)
    own = [index for index, user in settings.user.items() if user.active]
    return own + [user for user, _ in zip(plain, range(1), strict=False)]


def relays_in_use(settings: Settings) -> list[OneRelay]:
    may_relay = PROTOCOLS[settings.system.protocol].relays
    return [relay for relay in relays_of(settings) if relay.enabled and may_relay]


def situation_of(settings: Settings) -> needs.Situation:
    relays = relays_in_use(settings)
    relay_in_use = bool(relays)
    users, links = present_users(settings), ("sr", "su", "ru") if relay_in_use else ("su",)
    levels = power_level(settings.system), *map(power_level, (settings.source, *relays))
    budget, source, *limits = (math.inf if level is None else level for level in levels)
    return needs.Situation(
        settings,
        [user_of(settings, user) for user in users],
        [mobility_of(settings, user) for user in users] + [relay.mobility for relay in relays],
        {link: propagation_of(settings, link) for link in links},
        relay_in_use,
        in_watts(settings),
        has_perfect_csi(settings),
        budget,
        source,
        limits,
    )


def settings_of(scenario: Scenario) -> Settings:
    tables = {
        name: table for name, table in given_keys(scenario).items() if name in Settings.model_fields
    }
    # As if it were set, so that a limit which an event brings does not displace it.
    system = scenario.system.model_copy(update={"power_db": scenario.system.power_db})
    return Settings(**tables | {"system": system})
