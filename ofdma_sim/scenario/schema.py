"""Every key of a scenario, with its default, range, unit and meaning."""

from typing import Any, Literal

import tomli_w
from pydantic import PrivateAttr, field_validator, model_validator

from ..model.protocols import ProtocolName
from ..support.limits import MAX_BLOCKS, MAX_SUBCARRIERS, MAX_USERS
from ..support.plugins import Code
from .fields import POINT, UNSET, Options, Point, Table, Weight, number, partial, value
from .keys import flatten
from .plain import as_data, storable

FORMAT_VERSION = 1
TICKS_PER_MS = 10**6
MAX_SEED = 2**63 - 1

_OWN = "an entry point's name, or 'module:attr' or 'file.py:attr'"
_OPTIONS = "Free keys for a model of your own."

Profile = Literal["uniform", "TDL-A", "TDL-B", "TDL-C", "TDL-D", "TDL-E", "EPA", "EVA", "ETU"]


def ticks(ms: float) -> int:
    return round(ms * TICKS_PER_MS)


class System(Table):
    subcarriers: int = number(32, 1, MAX_SUBCARRIERS, "", "K, the allocation units in a slot.")
    subcarriers_per_unit: int = number(1, 1, 4096, "", "12 makes a unit a resource block.")
    subcarrier_spacing_khz: float = number(30, 0.1, 10**4, "kHz", "Sets bandwidth and noise.")
    symbols_per_slot: int = number(14, 1, 10**4, "", "N, the OFDM symbols in a slot.")
    slot_ms: float = number(0.5, 0.001, 10**4, "ms", "A frame is two slots.")
    frames_per_block: int = number(1, 1, 10**4, "", "Frames in a coherence block.")
    carrier_ghz: float = number(3.5, 0.01, 1000, "GHz", "Turns speed into Doppler.")
    power_db: float | None = number(
        20, -100, 200, "dB", "Budget for both slots and transmitters, over one unit's noise power."
    )
    power_dbm: float | None = number(
        None, -100, 100, "dBm", "The same budget in physical units, instead of `power_db`."
    )
    noise_figure_db: float = number(7, 0, 50, "dB", "Of every receiver, with `power_dbm`.")
    protocol: ProtocolName = value(
        "proposed", "What allocations may do, and what the bound is for."
    )

    @model_validator(mode="before")
    @classmethod
    def _dbm_displaces_the_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("power_dbm") not in (None, UNSET):
            return {"power_db": None} | given
        return given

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
    speed_mps: float = number(1.5, 0, 10**4, "m/s", "Speed while moving.")
    heading_deg: float | None = number(
        None, -360, 360, "degrees", "Of `line`, anticlockwise from +x. Unset: at random."
    )
    waypoints_m: tuple[Point, ...] = value((), "Visited in turn.", f"a list, each {POINT}")
    loop: bool = value(False, "Whether `waypoints` starts over after the last.")
    pause_ms: float = number(0, 0, 10**9, "ms", "Rest at each waypoint.")
    center_m: Point | None = value(
        None,
        "Of the disc of `random-waypoint`. Unset: the users' disc, or the relay's place.",
        POINT,
    )
    radius_m: float | None = number(None, 1, 10**6, "m", "Of that disc. Unset: `users.radius_m`.")
    options: Options = value({}, _OPTIONS, "a table without NaN or inf")


class Traffic(Table):
    model: Code = value(
        "full-buffer", "What arrives.", f'"full-buffer", "constant", "poisson", "on-off", {_OWN}'
    )
    rate_mbps: float = number(0.2, 0, 10**5, "Mbit/s", "Mean load of one user.")
    packet_bytes: int = number(125, 1, 10**9, "bytes", "Packet size of `poisson`.")
    on_ms: float = number(20, 0.001, 10**9, "ms", "Mean burst of `on-off`.")
    off_ms: float = number(80, 0.001, 10**9, "ms", "Mean silence of `on-off`.")
    buffer_bytes: int | None = number(None, 1, 10**12, "bytes", "Bits past it are dropped.")
    deadline_ms: float | None = number(None, 0.001, 10**9, "ms", "Later bits are dropped.")
    options: Options = value({}, _OPTIONS, "a table without NaN or inf")


class Relay(Table):
    enabled: bool = value(True, "A disabled relay neither hears nor sends.")
    position_m: Point = value((500.0, 0.0), "The source is at [0, 0].", POINT)
    blockage_db: float = number(0, 0, 300, "dB", "Extra loss from the source.")
    mobility: Mobility = value(Mobility(), "The keys of `[mobility]`, for the relay.")


class Users(Table):
    count: int = number(5, 1, MAX_USERS, "", "U, with those that join later.")
    center_m: Point = value((1000.0, 0.0), "Of the disc in which users are placed.", POINT)
    radius_m: float = number(50, 0, 10**6, "m", "Of that disc.")
    weight_range: tuple[Weight, Weight] = value(
        (0.8, 1.2), "Weights are uniform in it.", "[low, high], each from 0 to 1e+06"
    )
    redraw: Literal["never", "block"] = value(
        "never", "`block` draws new places and weights each block, as the paper does."
    )


class User(Table):
    active: bool = value(True, "An absent user has no channel, weight or traffic.")
    position_m: Point | None = value(None, "Unset: at random in the users' disc.", POINT)
    weight: float | None = number(None, 0, 10**6, "", "Unset: at random in `users.weight_range`.")
    source_blockage_db: float = number(0, 0, 300, "dB", "Extra loss from the source.")
    relay_blockage_db: float = number(0, 0, 300, "dB", "Extra loss from the relay.")
    mobility: Mobility = partial("Keys of `[mobility]` that differ for this user.")
    traffic: Traffic = partial("Keys of `[traffic]` that differ for this user.")


class Propagation(Table):
    profile: Profile = value("uniform", "Power delay profile; `uniform` is the paper's.")
    taps: int = number(6, 1, 256, "", "Equal taps of `uniform`, one sample apart.")
    delay_spread_ns: float = number(100, 1, 10**5, "ns", "RMS delay spread of a TDL profile.")
    k_factor_db: float | None = number(
        None, -50, 100, "dB", "Line-of-sight over scattered power. Unset: the profile's own."
    )
    doppler_hz: float | None = number(
        None, 0, 10**5, "Hz", "Unset: from the speeds; with nobody moving, independent blocks."
    )
    path_loss_exponent: float = number(2.5, 0, 8, "", "Loss grows as distance to this power.")
    reference_m: float = number(1000, 0.1, 10**6, "m", "Where the loss is `reference_loss_db`.")
    reference_loss_db: float | None = number(
        None,
        -100,
        300,
        "dB",
        "Unset: 0, or with `power_dbm` that of free space for the first metre.",
    )
    shadowing_db: float = number(0, 0, 30, "dB", "Standard deviation of log-normal shadowing.")
    model: Code | None = value(None, "Fading of your own, instead of the profile.", _OWN)
    options: Options = value({}, _OPTIONS, "a table without NaN or inf")


class Channel(Propagation):
    shadowing_distance_m: float = number(50, 0.1, 10**6, "m", "Where its correlation is 1/e.")
    min_distance_m: float = number(10, 0.01, 10**4, "m", "Shorter links count as this long.")
    trace: str | None = value(None, "A channel file to replay. It sets K and U.", "a file's path")
    trace_axes: str | None = value(None, "Its axis order.", 'like "block,user,subcarrier"')
    trace_loop: bool = value(False, "Whether a run longer than the trace starts it over.")
    sr: Propagation = partial("Keys from `profile` to `options` that differ from source to relay.")
    su: Propagation = partial("Likewise, from the source to the users.")
    ru: Propagation = partial("Likewise, from the relay to the users.")


class Csi(Table):
    delay_ms: float = number(0, 0, 10**7, "ms", "From measuring a channel to knowing it.")
    period_ms: float = number(0, 0, 10**9, "ms", "Between measurements; 0 is every block.")
    error_db: float | None = number(
        None, -100, 20, "dB", "Power of the estimation error over that of the link."
    )


class Control(Table):
    latency_ms: float = number(0, 0, 10**7, "ms", "From a decision to its taking force.")
    average_blocks: float = number(100, 1, 10**9, "", "Memory of the observed average rates.")


class Link(Table):
    rates: Literal["shannon", "cqi1", "cqi2"] = value("shannon", "Any rate, or an NR CQI table.")
    gap_db: float = number(0, 0, 30, "dB", "SNR that a code needs beyond Shannon's.")
    backoff_db: float = number(0, 0, 40, "dB", "Margin on the known SNR; the outer loop's start.")
    target_error_rate: float | None = number(
        None, 0.0001, 0.9, "", "Share of failed codewords for the outer loop. Unset: no loop."
    )
    step_db: float = number(3, 0.001, 10, "dB", "The loop's step when K codewords fail.")


class Event(Table):
    at_ms: float = number(..., 0, 10**12, "ms", "When.")
    set: dict[str, Any] = value(..., "New values.", 'a table like { "relay.enabled" = false }')

    @field_validator("set")
    @classmethod
    def _dotted(cls, changes: dict[str, Any]) -> dict[str, Any]:
        return flatten(changes)


class Settings(Table):
    """The state of the simulated system: what events change."""

    system: System = value(System(), "")
    relay: Relay = value(Relay(), "")
    users: Users = value(Users(), "")
    user: dict[int, User] = value({}, "One user, numbered from 0.", "tables [user.0], [user.1]")
    mobility: Mobility = value(Mobility(), "")
    traffic: Traffic = value(Traffic(), "")
    channel: Channel = value(Channel(), "")
    csi: Csi = value(Csi(), "")
    control: Control = value(Control(), "")
    link: Link = value(Link(), "")


class Scenario(Settings):
    """A checked, immutable scenario, from `load_scenario`. Its attributes are the TOML keys."""

    format_version: int = number(FORMAT_VERSION, 1, FORMAT_VERSION, "", "Of the file's format.")
    name: str = value("scenario", "Shown in results. Unset: the file's name.")
    seed: int = number(0, 0, MAX_SEED, "", "Of every random stream.")
    blocks: int = number(1000, 1, MAX_BLOCKS, "", "Length of a run. Unset: a trace's length.")
    controller: Code = value("optimal", "Used where none is given.", f"a built-in name, {_OWN}")
    scripts: tuple[Code, ...] = value((), "SimPy generators.", "a list of 'file.py:attr'")
    events: tuple[Event, ...] = value((), "Timed changes.", "tables [[events]]")
    _trace: Any = None  # handed to a worker that cannot open `channel.trace`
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


def traffic_of(settings: Settings, index: int) -> Traffic:
    return settings.traffic._updated(user_of(settings, index).traffic)


def mobility_of(settings: Settings, index: int) -> Mobility:
    return settings.mobility._updated(user_of(settings, index).mobility)


def propagation_of(settings: Settings, link: str) -> Propagation:
    return settings.channel._updated(getattr(settings.channel, link))


def has_perfect_csi(settings: Settings) -> bool:
    csi = settings.csi
    every_block = block_ticks(settings.system) % (ticks(csi.period_ms) or 1) == 0
    return every_block and ticks(csi.delay_ms) == 0 and csi.error_db is None


def settings_of(scenario: Scenario) -> Settings:
    return Settings(**{k: v for k, v in scenario._given().items() if k in Settings.model_fields})
