"""`robot.py INDEX WORLD`: one of three masses on springs, on the wall clock. SIGUSR1 kicks it.

The springs act through the file WORLD, which holds every position and velocity, so that the
physics goes on when the network is cut. Left alone, a swing takes half a minute to halve.
"""

import signal
import sys
import time

import numpy as np
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import JointState

STIFFNESS, COUPLING, DAMPING = 2.0, 0.5, 0.04
RATE, NOISE = 50, 0.001


class Robot:
    def __init__(self, node, index, world):
        self.own, self.random = world[index], np.random.default_rng(index)
        self.neighbours = [world[j] for j in (index - 1, index + 1) if 0 <= j < len(world)]
        self.force, self.now = 0.0, time.time()
        name = f'r{index + 1}'
        self.sensor = node.create_publisher(JointState, f'/{name}/state', qos_profile_sensor_data)
        node.create_subscription(JointState, f'/{name}/command', self.command, 1)
        node.create_timer(1 / RATE, self.measure)
        self.kicks = []
        signal.signal(signal.SIGUSR1, lambda *_: self.kicks.append(1.0))

    def advance(self):
        before, self.now = self.now, time.time()
        steps = 1 + int((self.now - before) * 1000)
        step = (self.now - before) / steps
        x, v = self.own.tolist()
        v += self.kicks.pop() if self.kicks else 0
        others = [float(neighbour[0]) for neighbour in self.neighbours]
        for _ in range(steps):
            pull = COUPLING * sum(other - x for other in others)
            v += step * (self.force + pull - STIFFNESS * x - DAMPING * v)
            x += step * v
        self.own[:] = x, v

    def command(self, message):
        self.advance()
        (self.force,) = message.effort

    def measure(self):
        self.advance()
        message = JointState(name=['x', 'v'], position=self.random.normal(self.own, NOISE).tolist())
        message.header.stamp = Time(nanoseconds=int(self.now * 1e9)).to_msg()
        self.sensor.publish(message)


if __name__ == '__main__':
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f'robot{sys.argv[1]}')
    Robot(node, int(sys.argv[1]), np.asarray(np.load(sys.argv[2], mmap_mode='r+')))
    rclpy.spin(node)
