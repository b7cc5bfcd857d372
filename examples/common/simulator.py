"""What the ROS drivers of ir-sim and RotorPy share. Like them, it knows of no controller."""

import argparse
import math
import os
import signal
import time
from functools import partial

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

FRAME = 'map'
WATCHDOG = 0.5  # simulated seconds without a command, after which a robot drops its last one
PATIENCE = 0.5  # real seconds that a step waits for its commands


class Simulator(Node):
    """Publishes /clock and the robots' messages once a period, and then steps the physics.

    A step waits for an answer for every robot that is being commanded, and for a goal that is being
    streamed. A busy computer thus slows the clock, and does not add delay to the loop. The service
    `~/slow` hampers one robot.
    """

    def __init__(self, robots, period):
        super().__init__('simulator', start_parameter_services=False)
        self.robots, self.period = robots, period
        self.steps = 0
        self.slowed = False
        self._commands, self._heard_at = {}, {}
        self._clock_topic = self.create_publisher(Clock, '/clock', 1)
        self.create_service(Trigger, '~/slow', self._slow)
        self.create_subscription(PoseStamped, '/goal', self._hear_goal, 1)

    def measure(self, stamp):
        """Publish what the sensors see."""
        raise NotImplementedError

    def advance(self, commands):
        """Move on by a period. `commands` has those robots whose command is fresh."""
        raise NotImplementedError

    def truth(self):
        """Return x, y, z and heading of each robot."""
        raise NotImplementedError

    def obey(self, kind, topic, read):
        """Take each robot's commands from its `topic`. `read` gives a message's numbers."""
        for robot in self.robots:
            self.create_subscription(kind, f'/{robot}/{topic}', partial(self._take, robot, read), 1)

    def run(self, speed, log, done):
        """Step at up to `speed` times real time until `done()`, and log the true motion."""
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        axes = 'x', 'y', 'z', 'yaw'
        print('time', *(f'{r}.{a}' for r in self.robots for a in axes), sep=',', file=log)
        due = time.monotonic()
        while not done():
            stamp = Time(nanoseconds=self.steps * round(self.period * 1e9)).to_msg()
            self._clock_topic.publish(Clock(clock=stamp))
            self.measure(stamp)
            row = [self.steps * self.period, *(value for pose in self.truth() for value in pose)]
            print(*(f'{value:.4f}' for value in row), sep=',', file=log)

            now = time.monotonic()
            due, latest = max(due + self.period / speed, now), now + PATIENCE
            executor.spin_once(timeout_sec=0)
            while not done() and (wait := self._wait(due, latest)) > 0:
                executor.spin_once(timeout_sec=min(wait, PATIENCE))
            fresh = self._fresh()
            self.advance({robot: u for robot, u in self._commands.items() if robot in fresh})
            self.steps += 1

    def _wait(self, due, latest):
        unanswered = any(step < self.steps for step in self._fresh().values())
        return (max(due, latest) if unanswered else due) - time.monotonic()

    def _fresh(self):
        oldest = self.steps - WATCHDOG / self.period
        return {name: step for name, step in self._heard_at.items() if step >= oldest}

    def _hear_goal(self, message):
        self._heard_at['/goal'] = self.steps

    def _take(self, robot, read, message):
        values = read(message)
        if all(map(math.isfinite, values)):
            self._commands[robot], self._heard_at[robot] = values, self.steps
        else:
            text = f'{robot}: the command {values} is not finite.'
            self.get_logger().warning(text, throttle_duration_sec=1)

    def _slow(self, request, response):
        self.slowed = response.success = True
        return response


def positive(text):
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def main(build, description):
    """Run the simulator that `build(seed)` returns, until a signal comes or the parent ends."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument('--seed', type=int, default=0, help='of the noise and the starting poses')
    parser.add_argument('--speed', type=positive, default=1, help='the most times real time')
    parser.add_argument('--log', default=os.devnull, help='a CSV file for the true motion')
    parser.add_argument('--parent', type=int, help='end once this process is no longer the parent')
    arguments, ros_arguments = parser.parse_known_args()

    def done():
        return signals or arguments.parent not in (None, os.getppid())

    signals = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda number, frame: signals.append(number))
    rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
    with open(arguments.log, 'w', buffering=1, encoding='utf-8') as log:
        build(arguments.seed).run(arguments.speed, log, done)
    rclpy.shutdown()
