import numpy as np
import pytest
from running import event, run

import ofdma_sim as ofdma

pytestmark = pytest.mark.filterwarnings("ignore:.*sets how fast")

SLOW = {"system__slot_ms": 500, "channel__doppler_hz": 0, "users__count": 1}  # a block a second


def track(blocks, **keys):
    users = run(blocks=blocks, user__0__position_m=[100, 0], **SLOW, **keys).users
    return (users.x_m + 1j * users.y_m).to_numpy()


def test_a_straight_line():
    keys = {"mobility__model": "line", "mobility__speed_mps": 2, "mobility__heading_deg": 90}
    assert track(600, **keys) == pytest.approx(100 + 2j * np.arange(600))


def test_waypoints_with_a_pause_end_at_the_last_or_start_over():
    keys = {"model": "waypoints", "speed_mps": 5, "pause_ms": 1000}
    keys["waypoints_m"] = [[110, 0], [100, 0]]
    there_and_back = [100, 105, 110, 110, 105, 100]
    assert track(9, mobility=keys) == pytest.approx([*there_and_back, 100, 100, 100])
    assert track(9, mobility=keys | {"loop": True}) == pytest.approx((there_and_back * 2)[:9])


def test_a_loop_over_one_point_does_not_hang():
    keys = {"model": "waypoints", "waypoints_m": [[100, 0]], "loop": True}
    assert track(3, mobility=keys) == pytest.approx(100)


def test_random_waypoints_stay_in_their_disc_at_their_speed():
    keys = {"model": "random-waypoint", "center_m": [100, 0], "radius_m": 40}
    places = track(3000, mobility=keys)
    assert 35 < np.abs(places - 100).max() <= 40
    assert np.abs(np.diff(places)).max() == pytest.approx(1.5) == np.median(np.abs(np.diff(places)))


def test_events_put_a_user_elsewhere_turn_it_and_stop_it():
    events = [
        event(2000, user__0__position_m=[100, 0]),
        event(4000, user__0__mobility__heading_deg=90),
        event(6000, mobility__model="still"),
    ]
    places = track(8, mobility={"model": "line", "speed_mps": 1, "heading_deg": 0}, events=events)
    assert places == pytest.approx([100, 101, 100, 101, 102, 102 + 1j, 102 + 2j, 102 + 2j])


def test_the_relay_moves_too():
    keys = {"model": "line", "speed_mps": 10, "heading_deg": 180}
    result = run(blocks=3, relay__mobility=keys, **SLOW)
    assert result.blocks.relay_x_m.tolist() == pytest.approx([500, 490, 480])


def test_a_movement_model_of_ones_own():
    def spiral(rng, start_m, block_s, settings):
        for block in range(10**6):
            yield start_m[0], block**2 * block_s

    assert track(4, mobility__model=spiral) == pytest.approx([100, 100 + 1j, 100 + 4j, 100 + 9j])
    with pytest.raises(ofdma.SimulationError, match="finite .* for every block"):
        track(4, mobility__model=lambda *_: [(0, 0)])


def test_a_change_of_speed_is_no_turn():
    steps = np.diff(
        track(5, mobility={"model": "line"}, events=[event(2000, mobility__speed_mps=3)])
    )
    assert steps / steps[0] == pytest.approx([1, 1, 2, 2])


@pytest.mark.filterwarnings("ignore:.*frozen")
def test_movement_to_come_leaves_the_blocks_before_it_as_they_are():
    later = run(blocks=9, events=[event(5, user__4__mobility__model="line")])
    assert later.blocks[:5].equals(run(blocks=5).blocks)
