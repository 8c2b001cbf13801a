"""A packet is delivered with its last bit, and lost with any."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from running import event, flat_trace, run

import ofdma_sim as ofdma
from ofdma_sim.simulation.queue import Packets, Queue

STEP = st.one_of(
    st.tuples(st.just("admit"), st.integers(1, 4), st.integers(1, 9)),
    st.tuples(st.just("take"), st.integers(1, 20), st.just(0)),
    st.tuples(st.sampled_from(["deliver", "put_back", "expire"]), st.integers(0, 5), st.just(0)),
)


@given(st.lists(STEP, max_size=60), st.sampled_from([12, np.inf]))
def test_the_queue_agrees_with_following_every_single_bit(steps, capacity):
    queue, unsent, under_way, arrivals, lost, delivered = Queue(), [], [], [], set(), set()
    queue.fates = []

    def queued():  # each bit is the number of its packet
        return unsent + [bit for _, bits in under_way for bit in bits]

    for frame, (what, amount, size) in enumerate(steps):
        if what == "admit":
            bits = [len(arrivals) + packet for packet in range(amount) for _ in range(size)]
            room = int(min(capacity - len(queued()), len(bits)))
            arrivals += [frame] * amount
            unsent, lost = unsent + bits[:room], lost | set(bits[room:])
            queue.admit(frame, Packets(amount, float(size)), capacity)
        elif what == "take":
            under_way.append((queue.take(amount), unsent[:amount]))
            unsent = unsent[amount:]
        elif what == "expire":
            lost |= {bit for bit in queued() if arrivals[bit] < frame - amount}
            for bits in (unsent, *(bits for _, bits in under_way)):
                bits[:] = [bit for bit in bits if arrivals[bit] >= frame - amount]
            queue.expire(frame, frame - amount, frame)
        elif under_way:
            segments, bits = under_way.pop(amount % len(under_way))
            if what == "put_back":
                queue.put_back(segments)
                unsent = bits + unsent
            else:
                assert queue.deliver(frame, segments)[0] == len(bits)
                delivered |= set(bits) - set(queued()) - lost
        assert queue.bits == len(queued())
        for fate, packets in ((True, delivered), (False, lost)):
            counted = sum(each.packets.number for each in queue.fates if each.delivered == fate)
            assert counted == len(packets)
        assert sum(each.packets.number for each in queue.undecided()) == len(set(queued()) - lost)


def steady(here, frame_bits):
    """One user, whose link carries so many bits in a frame of 1 ms."""
    snr = 2 ** (frame_bits / 28) - 1
    trace = flat_trace(here, 0, np.sqrt(snr / 50 * (1 + 1e-12)), 0)
    return {"channel__trace": trace, "channel__trace_loop": True}


def mean_packet_delay_ms(result):
    return np.average(result.delays.delay_ms, weights=result.delays.packets)


def test_poisson_packets_of_one_frame_each_are_a_slotted_m_d_1_queue(here):
    load = 0.7
    traffic = {"model": "poisson", "packet_bytes": 14, "rate_mbps": load * 0.112}
    result = run(blocks=20_000, controller="round-robin", traffic=traffic, **steady(here, 112))
    assert mean_packet_delay_ms(result) == pytest.approx(1 + load / (2 * (1 - load)), rel=0.04)


def test_a_packet_waits_for_its_last_bit_and_is_lost_with_any(here):
    def model(rng, frame_s, settings):
        yield [250, 40, 200, 30]  # the buffer takes 480 of these
        while True:
            yield []

    keys = {"blocks": 6, "traffic": {"model": model, "buffer_bytes": 60}, **steady(here, 100)}
    result = run(**keys)
    assert result.delays.packets.tolist() == [0, 0, 2, 0, 0]
    assert result.users.offered_packets.sum() == 4
    assert result.users.lost_packets.tolist() == [2, 0, 0, 0, 0, 0]
    assert run(**keys, traffic__deadline_ms=2).users.lost_packets.tolist() == [2, 2, 0, 0, 0, 0]
    leaving = run(**keys, events=[event(2, user__0__active=False)])
    assert leaving.users.lost_packets.tolist() == [2, 0, 2, 0, 0, 0]
    assert not run(**keys, traffic__deadline_ms=2, warmup_blocks=1).users.lost_packets.any()


@pytest.mark.parametrize("bad", [[-1], [np.inf], [np.nan]])
def test_a_bad_packet_names_its_model(bad):
    with pytest.raises(ofdma.SimulationError, match="Traffic model .*a packet of"):
        run(traffic__model=lambda *_: iter([bad]))
