"""A controller on live TF, with odometry and a localizer. /clock moves one period at a time."""

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from rosgraph_msgs.msg import Clock
from support.live import SAFE, as_fleet, resting_fleet, saved, uniform_gain

from lqr_learning.gain import save_gain

TFMessage = pytest.importorskip('tf2_msgs.msg', reason='tf2_msgs is not installed').TFMessage
RATE = 50


def stamp(period):
    seconds, periods = divmod(period, RATE)
    return Time(sec=100 + seconds, nanosec=periods * 10**9 // RATE)


def link(parent, child, period, x):
    made = TransformStamped(child_frame_id=child)
    made.header.frame_id, made.header.stamp = parent, stamp(period)
    made.transform.translation.x, made.transform.rotation.w = x, 1.0
    return TFMessage(transforms=[made])


def steady(period):
    return 0.0


class Robot:
    """Parked at x = 1, where its law sends −1. Its localizer dates ahead by a second, at 5 Hz."""

    def __init__(self, bench):
        data = resting_fleet(['a1'], control={'rate': RATE})
        data['agents']['a1']['states'] = [
            {'name': 'x', 'frame': 'base', 'parent': 'map', 'field': 'x'}
        ]
        self._bench, self._period = bench, 0
        self._clock = bench.node.create_publisher(Clock, '/clock', 10)
        self._tf = bench.node.create_publisher(TFMessage, '/tf', 100)
        self._heard = bench.listen('/a1/command')
        save_gain(uniform_gain(as_fleet(data), 1), bench.folder / 'gain.json')
        fleet, gain = saved(bench.folder / 'fleet.yaml', data), bench.folder / 'gain.json'
        bench.start('controller', agent='a1', use_sim_time='true', fleet=fleet, gain=gain)
        self.run_until(-1)
        self.run(RATE)

    def run(self, periods, correction=steady, rival=None):
        """Return the commands of some periods, none of which is left far ahead of its answer."""
        first = len(self._heard)
        for _ in range(periods):
            self._advance(correction, rival)
            self._bench.until(self._has_kept_up)
        return self._since(first)

    def run_until(self, command, correction=steady, rival=None):
        """Return the commands up to the given one. The controller may pause before it."""
        first = len(self._heard)

        def has_come():
            self._advance(correction, rival)
            return command in self._since(first)

        self._bench.until(has_come)
        return self._since(first)

    def says(self, text):
        self._bench.until(lambda: text in self._bench.value('a1_controller', 'message'))

    def _since(self, first):
        return [message.effort[0] for message in self._heard[first:]]

    def _has_kept_up(self):
        last, due = self._heard[-1].header.stamp, stamp(self._period - 3)
        return (last.sec, last.nanosec) >= (due.sec, due.nanosec)

    def _advance(self, correction, rival):
        self._period = period = self._period + 1
        self._clock.publish(Clock(clock=stamp(period)))
        if correction and period % 10 == 0:
            self._tf.publish(link('map', 'odom', period + RATE, correction(period)))
        self._tf.publish(link('odom', 'base', period, 1.0))
        if rival:
            other = link('odom', 'base', period, rival)
            other.transforms[0].header.stamp.nanosec += 8 * 10**6
            self._tf.publish(other)


def test_a_parked_robot_is_paced_by_its_odometry_though_only_the_localizer_changes(bench):
    sent = Robot(bench).run(100, lambda period: 0.002 * (period // 10 % 2))
    assert len(sent) > 25
    assert sent == pytest.approx([-1] * len(sent), abs=0.003)


def test_a_robot_stops_within_about_a_second_once_the_localizer_has_died(bench):
    robot = Robot(bench)
    sent = robot.run_until(SAFE, correction=None)
    assert set(sent) <= {-1, SAFE}
    assert sent.count(-1) < RATE
    assert set(robot.run(RATE, correction=None)) == {SAFE}
    robot.says("from 'map' to 'odom' on /tf has stopped")


def test_two_broadcasters_of_one_link_bring_the_safe_command_and_no_chatter(bench):
    robot = Robot(bench)
    assert set(robot.run_until(SAFE, rival=1.5)) <= {-1, SAFE}
    assert set(robot.run(RATE, rival=1.5)) == {SAFE}
    robot.says("two broadcasters send the link from 'odom'")
