"""Stands in for `ros2 bag play` where that is not installed, with its options and its defaults."""

import argparse
import time
from pathlib import Path

import rclpy
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock

from lqr_learning.nodes.topics import message_class


def positive(text):
    if float(text) <= 0:
        raise argparse.ArgumentTypeError(f'{text} is not positive')
    return float(text)


def play(node, options):
    with Reader(options.bag) as reader:
        wanted = [c for c in reader.connections if not options.topics or c.topic in options.topics]
        events = [(t, c.topic, bytes(data)) for c, t, data in reader.messages(wanted)]
    kinds = {c.topic: message_class(c.msgtype, c.topic) for c in wanted}
    publishers = {topic: node.create_publisher(kind, topic, 1000) for topic, kind in kinds.items()}
    clock, first = node.create_publisher(Clock, '/clock', 1), events[0][0]
    if options.clock:
        events += [(t, '', b'') for t in range(first, events[-1][0], round(1e9 / options.clock))]
    time.sleep(options.delay)
    start = time.monotonic_ns()
    for t, topic, data in sorted(events, key=lambda event: event[0]):
        time.sleep(max(t - first - (time.monotonic_ns() - start), 0) * 1e-9)
        if topic:
            publishers[topic].publish(data)
        else:
            now = Time(nanoseconds=first + time.monotonic_ns() - start)
            clock.publish(Clock(clock=now.to_msg()))
    time.sleep(0.2)


if __name__ == '__main__':
    parser = argparse.ArgumentParser()
    parser.add_argument('bag', type=Path)
    parser.add_argument('--clock', type=positive, nargs='?', const=40)
    parser.add_argument('--delay', type=positive, default=0)
    parser.add_argument('--topics', nargs='+')
    parser.add_argument('--disable-keyboard-controls', action='store_true')
    given = parser.parse_args()
    rclpy.init(args=[])
    play(rclpy.create_node('rosbag2_player'), given)
