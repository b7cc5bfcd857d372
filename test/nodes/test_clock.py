"""The loop's time under /clock, without a node."""

import pytest

from lqr_learning.nodes.clock import LoopClock

MS, SYSTEM = 10**6, 1_700_000_000 * 10**9


@pytest.mark.parametrize('speed', [0.05, 1, 4])
def test_a_message_without_a_stamp_is_timed_between_the_ticks_of_a_coarse_clock(speed):
    clock = LoopClock(simulated=True)
    for tick in range(5):
        clock.follow(round(25 * MS * speed * tick), SYSTEM + 25 * MS * tick, 0.0)
    for sent in 93, 107, 124:
        assert clock.when(SYSTEM + sent * MS) == pytest.approx(sent * MS * speed, abs=10)
    # In a pause it runs on by no more than a tick.
    assert clock.when(SYSTEM + 900 * MS) == 125 * MS * speed


def test_the_loops_time_goes_on_from_the_wall_clocks_and_never_runs_back():
    clock, times = LoopClock(simulated=True), []
    assert clock.now(7.0) == 7.0
    for wall, seconds in enumerate([100, 102, 102, 0, 1], 8):
        clock.follow(seconds * 10**9, SYSTEM + wall * 10**9, wall)
        times.append(clock.now(wall))
    assert times == pytest.approx([8, 10, 10, 10, 11])
    assert (clock.stamp(), clock.problems(12)) == (10**9, ['the clock jumped back'])
