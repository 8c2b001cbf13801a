"""Words for a scenario key, for the axes and headings of a sweep."""

_UNITS = {
    "db": "dB", "dbm": "dBm", "ms": "ms", "ns": "ns", "m": "m", "mps": "m/s", "hz": "Hz",
    "khz": "kHz", "ghz": "GHz", "mbps": "Mbit/s", "bytes": "bytes", "bits": "bit",
    "deg": "degrees",
}  # fmt: skip
# By the start of a key. A table that adds nothing to the words of its keys is dropped.
_PHRASES = {
    "system.power_db": "total_power_db",
    "system.subcarriers_per_unit": "subcarriers_per_unit",
    "system.subcarriers": "number_of_subcarriers",
    "system.slot": "slot_length",
    "system.carrier": "carrier_frequency",
    "system.": "",
    "neighbours.rings": "rings_of_neighbours",
    "neighbours.": "neighbours'_",
    "relay.count": "number_of_relays",
    "users.count": "number_of_users",
    "users.radius": "radius_of_the_users'_disc",
    "traffic.rate": "load_per_user",
    "traffic.packet": "packet_size",
    "traffic.buffer": "buffer_size",
    "traffic.on_": "mean_burst_",
    "traffic.off_": "mean_silence_",
    "mobility.speed": "speed",
    "channel.doppler": "Doppler_frequency",
    "link.rates": "rate_table",
    "link.gap": "coding_gap",
    "link.step": "outer-loop_step",
    "link.": "",
    "blocks": "number_of_blocks",
}
_WORDS = {
    "csi": "CSI", "sr": "source-relay", "su": "source-user", "ru": "relay-user", "k": "K",
    "doppler": "Doppler", "backoff": "back-off", "warmup": "warm-up", "options": "",
}  # fmt: skip


def key_words(key: str) -> tuple[str, str]:
    """Words and the unit: `relay.position_m.0` gives "Relay position, x" and "m"."""
    stem, _, index = key.rpartition(".")
    if axis := stem.endswith("_m") and {"0": ", x", "1": ", y"}.get(index):
        key = stem
    start = next((start for start in _PHRASES if key.startswith(start)), "")
    words = (_PHRASES.get(start, "") + key.removeprefix(start)).replace(".", "_").split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    text = " ".join(filter(None, (_WORDS.get(word, word) for word in words)))
    return text[:1].upper() + text[1:] + (axis or ""), unit


def key_label(key: str) -> str:
    words, unit = key_words(key)
    return f"{words} ({unit})" if unit else words
