"""The features, as axes. A scenario takes one value of each, in this order, on top of `BASE`.

A value is some scenario keys, or a function from the keys so far to those that it changes. An
axis's first value is its plain one. Elsewhere a value goes by the name "axis=value".
"""

import atexit
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ofdma_sim as ofdma
from ofdma_sim.model.protocols import PROTOCOLS
from ofdma_sim.support.plugins import registered

USERS, SUBCARRIERS = 3, 8
BASE = {"users.count": USERS, "system.subcarriers": SUBCARRIERS, "users.radius_m": 200}
# Under a large back-off, a short run would send nothing without them.
ANTENNAS = {"source.antenna_gain_db": 16, "relay.antenna_gain_db": 12}
# Relays 0 and 1 vie for the users, and relay 2 is far from them.
RELAYS = {"relay.count": 3, "relay.1.position_m": [550, 150]}
# For most runs: on so few subcarriers, a table's last few percent cost a hundred solves.
QUICK = {"control.tolerance": 0.2}
_FILES = TemporaryDirectory(prefix="ofdma-combinations-")
atexit.register(_FILES.cleanup)


def each(key, *values):
    return {value: {key: value} for value in values}


def powers(keys, more_db):
    return {key: level + more_db for key, level in keys.items() if key.endswith(".power_db")}


def events(keys, *changes):
    """Evenly spread over the run, and between two blocks' starts."""
    step_ms = keys["blocks"] * keys["system.frames_per_block"] // (len(changes) + 1)
    more = [{"at_ms": n * step_ms + 0.3, "set": change} for n, change in enumerate(changes, 1)]
    return {"events": keys.get("events", []) + more}


def sparse(keys, periods_late=0):
    """So far apart that the channel forgets them, where the run is long enough for that."""
    period_ms = min(50, keys["blocks"] // 4)
    late_ms = periods_late * period_ms
    return {"csi.period_ms": period_ms, "csi.delay_ms": late_ms, "csi.error_db": -20}


def packet_file(keys):
    """Packets of many sizes, in no order, on and between the frames' starts and past the end."""
    rng, end_ms = np.random.default_rng(keys["seed"]), 4 * keys["blocks"]
    count, mean_bits = USERS * end_ms // 2, int(2000 * keys["traffic.rate_mbps"])
    rows = rng.integers([0, 1, 0], [2 * end_ms, 2 * mean_bits, USERS], (count, 3)) / [2, 1, 1]
    path = Path(_FILES.name, f"{keys['seed']}-{end_ms}-{mean_bits}.csv")
    if not path.exists():
        np.savetxt(path, rows, "%g", ",", header="time_ms,bits,user", comments="")
    return {"traffic.model": "file", "traffic.file": str(path)}


def path_loss(loss_db, **by_link):
    """With power that makes up for `loss_db`, which is about that from the source to the users."""
    models = {f"channel.{link}.path_loss": model for link, model in by_link.items()}
    return lambda keys: models | powers(keys, loss_db)


def neighbours(keys):
    """They have the source's antenna, so they stand further off where that is strong."""
    distance_m = 12000 if "source.antenna_gain_db" in keys else 3000
    return {"neighbours.rings": 1, "neighbours.distance_m": distance_m}


def trace(keys):
    """Tones that turn at up to 20 Hz, and one dead subcarrier. It loops twice in a run."""
    relays, rng = keys.get("relay.count", 1), np.random.default_rng(keys["seed"])
    shape = USERS + 3 * (1 + USERS), SUBCARRIERS, 8  # so that more relays only add links
    blocks = np.arange(keys["blocks"] // 2)[:, None, None, None]
    turns = rng.random(shape) + blocks * rng.uniform(-0.02, 0.02, shape)
    h = np.exp(2j * np.pi * turns).sum(axis=-1) / np.sqrt(8) * (np.arange(SUBCARRIERS) != 2)
    of_relays = 2 * h[:, USERS:].reshape(len(h), -1, 1 + USERS, SUBCARRIERS)[:, :relays]
    given = ofdma.Trace(of_relays[:, :, 0], h[:, :USERS], of_relays[:, :, 1:])
    return {"channel.trace": given, "channel.trace_loop": True, "channel.trace_start": "random"}


def real_carrier(keys, loss_db=130, noise_dbm=-111.4):
    """Resource blocks, dBm and physical gains, at the same SNRs and load for each hertz."""
    if "channel.su.path_loss" in keys:  # its gains are physical already
        loss_db = 0

    def in_dbm(some):
        levels = powers(some, loss_db + noise_dbm)
        return dict.fromkeys(levels) | {f"{key}m": level for key, level in levels.items()}

    changes = {"system.subcarriers_per_unit": 12, **in_dbm(keys)}
    changes |= {key: 12 * keys[key] for key in keys if key.endswith(("_mbps", "_bytes"))}
    changes["events"] = [e | {"set": e["set"] | in_dbm(e["set"])} for e in keys.get("events", ())]
    if given := keys.get("channel.trace"):
        links = (h * 10 ** (-loss_db / 20) for h in (given.h_sr, given.h_su, given.h_ru))
        return changes | {"channel.trace": ofdma.Trace(*links)}
    return changes | {"channel.reference_loss_db": loss_db}


AXES = {
    "controller": each("controller", "optimal", *sorted(registered("controllers"))),
    "protocol": each("system.protocol", *PROTOCOLS),
    "limits": {
        "budget": {"system.power_db": 20},
        "each": {"source.power_db": 16, "relay.power_db": 12},
        "both": {"system.power_db": 20, "source.power_db": 16, "relay.power_db": 12},
    },
    "frames": each("system.frames_per_block", 1, 3),
    "relays": {
        "one": {},
        "three": RELAYS,
        "one of three fails": lambda k: RELAYS | events(k, {"relay.1.enabled": False}),
        "one of three moves": RELAYS
        | {"relay.1.mobility.model": "line", "relay.1.mobility.speed_mps": 5},
        "three with their own limits": RELAYS | {"relay.0.power_db": 4, "relay.1.power_db": 9},
    },
    "power": {
        "usual": {},
        "low": lambda keys: powers(keys, -12),
        "ample": lambda keys: powers(keys, 30),
    },
    "coding": {
        "ideal": {},
        "ldpc": {"link.coding": "ldpc"},
        "ldpc without HARQ": {"link.coding": "ldpc", "harq.transmissions": 1},
        "ldpc with one process": {"link.coding": "ldpc", "harq.processes": 1},
    },
    "rates": {
        "shannon": {},
        "cqi1": {"link.rates": "cqi1"},
        "cqi2": {"link.rates": "cqi2", "link.gap_db": 2},
        "own": {"link.rates": [[0.5, -3], [2, 6], [2.2, 15]]},
    },
    "load": {
        "medium": {"traffic.rate_mbps": 0.08},
        "light": {"traffic.rate_mbps": 0.01},
        "heavy": {"traffic.rate_mbps": 0.6},
    },
    "traffic": {
        **each("traffic.model", "full-buffer", "constant"),
        "on-off": {"traffic.model": "on-off", "traffic.on_ms": 3, "traffic.off_ms": 5},
        "poisson": {"traffic.model": "poisson", "traffic.packet_bytes": 10},
        "periodic": {"traffic.model": "periodic", "traffic.packet_bytes": 12},
        "file": packet_file,
        "mixed": {"traffic.model": "constant", "user.0.traffic.model": "full-buffer"},
    },
    "guarantee": {
        "none": {},
        "modest": {"users.guaranteed_mbps": 0.02},
        "beyond reach": {"user.0.guaranteed_mbps": 20},
    },
    "deadline": {
        "none": {},
        "short": {"traffic.deadline_ms": 4, "traffic.drop_penalty_ms": 100},
        "long": {"traffic.deadline_ms": 25, "traffic.drop_penalty_ms": 100},
    },
    "buffer": {"endless": {}, "small": {"traffic.buffer_bytes": 150}},
    "reports": {
        "perfect": {},
        "late": {"csi.delay_ms": 3},
        "noisy": {"csi.error_db": -10},
        "sparse": sparse,
        "sparse and late": lambda keys: sparse(keys, periods_late=1),
        "late and noisy": {"csi.delay_ms": 3, "csi.error_db": -10},
    },
    "predictor": each("csi.predictor", "none", "wiener"),
    "adaptation": each("link.adaptation", "backoff", "goodput"),
    "back-off": {
        "none": {},
        "fixed": {"link.backoff_db": 3},
        "loop": {"link.backoff_db": 3, "link.target_error_rate": 0.1},
        "loop from 20 dB": {"link.backoff_db": 20, "link.target_error_rate": 0.1} | ANTENNAS,
    },
    "latency": {"none": {}, "some": {"control.latency_ms": 1.5}},
    "channel": {
        "six taps": {"channel.doppler_hz": 30},
        "one tap": {"channel.doppler_hz": 10, "channel.taps": 1},
        "shadowed TDL": {"channel.profile": "TDL-D", "channel.shadowing_db": 6},
        "redrawn": {"users.redraw": "block"},
        "trace": trace,
    },
    "path loss": {
        "exponent": {},
        "macro": path_loss(140, sr="uma-los", su="uma-nlos", ru="umi-nlos"),
        "street": path_loss(120, sr="umi-los", su="umi-los", ru="umi-los"),
    },
    "neighbours": {
        "none": {},
        "steady": neighbours,
        "half load": lambda k: neighbours(k) | {"neighbours.load": 0.5, "neighbours.hold_ms": 3},
    },
    "mobility": {
        "still": {},
        "line": {"mobility.model": "line", "mobility.speed_mps": 3},
        "random-waypoint": {"mobility.model": "random-waypoint"},
        "relay": {"relay.mobility.model": "waypoints", "relay.mobility.waypoints_m": [[700, 90]]},
    },
    "events": {
        "none": {},
        "relay fails": lambda k: events(k, {"relay.enabled": False}, {"relay.enabled": True}),
        "power falls": lambda k: events(k, powers(k, -6)),
        "blockage": lambda k: events(k, {"user.1.source_blockage_db": 300, "user.2.weight": 0}),
        "users change": lambda k: (
            events(k, {"user.2.active": True}, {"user.1.active": False}) | {"user.2.active": False}
        ),
    },
    "warm-up": {"none": {}, "most": lambda keys: {"warmup_blocks": keys["blocks"] * 3 // 5}},
    "units": {"normalised": {}, "real carrier": real_carrier},
}

# Pairs that cannot work, each with the words that its refusal must hold.
REFUSED = {
    ("channel=redrawn", "mobility=line"): "mobility.model.*users.redraw",
    ("channel=redrawn", "mobility=random-waypoint"): "mobility.model.*users.redraw",
}

# A value, and the axes whose features it leaves with nothing to do.
IDLES = {
    "traffic=full-buffer": ("load", "deadline", "buffer"),
    "reports=perfect": ("predictor", "adaptation"),
    "channel=trace": ("mobility", "path loss"),
    **{f"coding={name}": ("rates",) for name in AXES["coding"] if name != "ideal"},
}
