"""Random valid scenarios, for property tests."""

from hypothesis import strategies as st

from ofdma_sim.model.protocols import PROTOCOLS

QUEUED = ("constant", "poisson", "on-off")
POINTS = st.lists(st.floats(-2000, 2000), min_size=2, max_size=2)


def optional(strategy):
    return st.none() | strategy


def scenarios(traffic=("full-buffer", *QUEUED), power_db=(-5, 30)):
    """Dotted keys. The spacing is at least 30 kHz, so that a frame is at most 1 ms."""
    levels = st.floats(*power_db)
    changeable = {
        "system.power_db": levels,
        "source.power_db": optional(levels),
        "relay.power_db": optional(levels),
        "relay.antenna_gain_db": st.floats(-20, 20),
        "system.protocol": st.sampled_from(list(PROTOCOLS)),
        "relay.enabled": st.booleans(),
        "relay.position_m": POINTS,
        "relay.blockage_db": st.floats(0, 300),
        "user.0.active": st.booleans(),
        "user.0.weight": optional(st.floats(0, 1e6)),
        "user.0.position_m": optional(POINTS),
        "user.0.traffic.model": st.sampled_from(traffic),
        "traffic.rate_mbps": st.floats(0, 5),
        "traffic.buffer_bytes": optional(st.integers(1, 1000)),
        "traffic.deadline_ms": optional(st.floats(1, 10)),
        "traffic.drop_penalty_ms": optional(st.floats(0, 30)),
        "mobility.speed_mps": st.floats(0, 1e4),
    }
    changes = st.fixed_dictionaries({}, optional=changeable)
    fixed = {
        "seed": st.integers(0, 2**63 - 1),
        "blocks": st.integers(1, 12),
        "system.power_db": changeable.pop("system.power_db"),
        "system.subcarriers": st.integers(1, 12),
        "system.subcarrier_spacing_khz": st.sampled_from([30, 60, 120]),
        "system.frames_per_block": st.integers(1, 3),
        "users.count": st.integers(1, 4),
        "traffic.model": st.sampled_from(traffic),
        "mobility.model": st.sampled_from(["still", "line", "waypoints", "random-waypoint"]),
        "mobility.waypoints_m": st.lists(POINTS, min_size=1, max_size=3),
        "channel.profile": st.sampled_from(["uniform", "TDL-E", "ETU"]),
        "channel.shadowing_db": st.floats(0, 30),
        "channel.path_loss_exponent": st.floats(0, 8),
        "channel.doppler_hz": optional(st.floats(0, 1000)),
        "channel.k_factor_db": optional(st.floats(-50, 100)),
        "csi.delay_ms": st.just(0) | st.floats(0, 4),
        "csi.period_ms": st.just(0) | st.floats(0.5, 4),
        "csi.error_db": optional(st.floats(-100, 20)),
        "csi.predictor": st.sampled_from(["none", "wiener"]),
        "control.latency_ms": st.just(0) | st.floats(0, 4),
        "link.rates": st.sampled_from(["shannon", "cqi1", "cqi2", [[0.5, -9], [2, 3], [2.2, 15]]]),
        "link.adaptation": st.sampled_from(["backoff", "goodput"]),
        "link.gap_db": st.just(0) | st.floats(0, 30),
        "link.target_error_rate": optional(st.floats(0.01, 0.9)),
        "events": st.lists(
            st.fixed_dictionaries({"at_ms": st.floats(0, 12), "set": changes}), max_size=3
        ),
    }
    return st.fixed_dictionaries(fixed, optional=changeable)
