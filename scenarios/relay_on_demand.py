# How much of the time can the relay sleep, if it wakes only when queues build up?
#
#   ofdma-sim run relay-on-demand

from collections.abc import Iterator

import simpy

import ofdma_sim as ofdma

WAKE_BITS, SLEEP_BITS = 4000, 500

scenario = {
    "blocks": 2000,
    "controller": "max-weight",
    "system": {"power_db": 8},
    "relay": {"enabled": False},
    "channel": {"doppler_hz": 20},
    "traffic": {"model": "poisson", "rate_mbps": 0.065, "packet_bytes": 25},
}


def script(sim: "ofdma.Live") -> Iterator[simpy.Event]:
    while True:
        while sim.queue_bits.sum() < WAKE_BITS:
            yield sim.wait(ms=10)
        sim.set({"relay.enabled": True})
        while sim.queue_bits.sum() > SLEEP_BITS:
            yield sim.wait(ms=10)
        sim.set({"relay.enabled": False})
