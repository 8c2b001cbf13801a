"""The figures of a run that studies gather, with the words for them."""

WSR_UNIT = "bit/OFDM symbol"

LABELS = {
    "mean_wsr": f"Mean WSR ({WSR_UNIT})",
    "mean_wsr_bound": f"Mean bound ({WSR_UNIT})",
    "share_of_bound": "Share of the bound",
    "relay_pair_share": "Share of subcarriers relayed",
    "throughput_mbps": "Throughput (Mbit/s)",
    "mean_delay_ms": "Mean delay (ms)",
    "p50_delay_ms": "Median delay (ms)",
    "p95_delay_ms": "95th-percentile delay (ms)",
    "p99_delay_ms": "99th-percentile delay (ms)",
    "drop_share": "Share of bits dropped",
    "outage": "Outage (share of codewords)",
    "jain_fairness": "Jain fairness",
    "energy_per_bit": "Energy per bit",
    "decision_us": "Decision time (µs)",
}
# A time differs from run to run, and a sweep's numbers must not.
REPEATABLE = tuple(name for name in LABELS if name != "decision_us")
