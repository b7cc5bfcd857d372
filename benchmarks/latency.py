"""A controller beside a bare rclpy echo node: latency, 500 Hz, and memory over time.

`python -m benchmarks.latency [--minutes 10]`. One client drives both nodes in turns, and times each
from publishing a state to taking the answer. The controller is a2 of `three_agents`, which has
two neighbours. At 500 Hz an answer shows which sample of each it used. Reading the memory needs
Linux.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from sensor_msgs.msg import JointState

from lqr_learning.fleet import load_fleet, parse_fleet
from lqr_learning.gain import Gain, save_gain
from lqr_learning.nodes import plan

RATE = 500
# The command is a2's number, with the neighbours' last digits in this base after the point.
DIGIT = 1024
ECHO = """
import rclpy
from sensor_msgs.msg import JointState
rclpy.init()
node = rclpy.create_node('echo')
publisher = node.create_publisher(JointState, '/echo/command', 10)
node.create_subscription(JointState, '/echo/state', publisher.publish, 10)
rclpy.spin(node)
"""


class Client:
    """Waits on one subscription at a time, so that it adds as little as it can to both nodes."""

    def __init__(self):
        self.node = rclpy.create_node('client')
        self.states = {
            name: self.node.create_publisher(JointState, f'/{name}/state', 10)
            for name in ('a1', 'a2', 'a3', 'echo')
        }
        self.commands = {
            name: self.node.create_subscription(
                JointState, f'/{name}/command', lambda _: None, 1000
            )
            for name in ('a2', 'echo')
        }
        self.wait_set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self.node.context.handle)
        self.message = JointState(name=['x1', 'x2'], position=[0.0, 0.0])
        self.number = 0

    def next_sample(self):
        """Give the state a new stamp and a value by which its answer is known."""
        self.number += 1
        self.message.position[0], self.message.position[1] = self.number, self.number % DIGIT
        stamp = self.message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time.time_ns(), 10**9)

    def send(self, *names):
        for name in names:
            self.states[name].publish(self.message)

    def answers(self, name, until):
        """Yield the answers that arrive before a time. The whole part is the sample's number."""
        handle = self.commands[name].handle
        while (left := until - time.perf_counter()) > 0:
            self.wait_set.clear_entities()
            self.wait_set.add_subscription(handle)
            self.wait_set.wait(int(left * 1e9))
            if taken := handle.take_message(JointState, False):
                yield taken[0].position[0] if name == 'echo' else taken[0].effort[0]

    def round_trip(self, name, lead, patience=0.5):
        """Return the seconds to the answer. The neighbours' states go out `lead` seconds before."""
        self.next_sample()
        if name == 'a2':
            self.send('a1', 'a3')
        if lead:
            time.sleep(lead)
        start = time.perf_counter()
        self.send(name)
        answered = self.number in map(int, self.answers(name, start + patience))
        elapsed = time.perf_counter() - start
        time.sleep(1 / RATE)
        for _ in range(0 if answered or patience < 0.5 else 10):  # Bring the pace back up.
            self.round_trip(name, 0, 1 / RATE)
        return elapsed if answered else np.inf


def resident_mb(process):
    pages = int(Path(f'/proc/{process.pid}/statm').read_text().split()[1])
    return pages * os.sysconf('SC_PAGE_SIZE') / 1e6


def latencies(client, count):
    print("| Neighbours' states | Node | Median, ms | 99th percentile, ms | Median over echo |")
    print('|---|---|--:|--:|--:|')
    for label, lead in ('1 ms earlier', 0.001), ('back to back', 0):
        times = {'echo': [], 'a2': []}
        for _ in range(count // 50):
            for name, found in times.items():
                found += [client.round_trip(name, lead) for _ in range(51)][1:]
        for name, title in ('echo', 'bare echo'), ('a2', 'controller'):
            median, tail = np.quantile(times[name], [0.5, 0.99], method='higher') * 1e3
            ratio = median / 1e3 / np.median(times['echo'])
            print(f'| {label} | {title} | {median:.3f} | {tail:.3f} | {ratio:.2f} |')


def endurance(client, process, seconds):
    first, count = client.number + 1, round(seconds * RATE)
    answered, in_step, memory = np.zeros(count, bool), np.zeros(count, bool), []
    start, longest_burst, burst = time.perf_counter(), 0, 0
    for k in range(count):
        # The client catches up after it was held up itself, and then sends many states at once.
        burst = burst + 1 if time.perf_counter() > start + (k + 1) / RATE else 0
        longest_burst = max(longest_burst, burst)
        client.next_sample()
        client.send('a1', 'a3', 'a2')
        grace = 0.1 * (k == count - 1)
        for answer in client.answers('a2', start + (k + 1) / RATE + grace):
            if (number := int(answer)) >= first:
                digit = number % DIGIT
                answered[number - first] = True
                in_step[number - first] |= answer == number + digit / DIGIT + digit / DIGIT**2
        if k in (count // 10, count - 1):
            memory.append(resident_mb(process))
    rate = count / (time.perf_counter() - start - 0.1)
    cells = {
        'Rate, Hz': f'{rate:.0f}',
        'Seconds': f'{seconds:g}',
        'States answered': f'{answered.mean():.2%}',
        "With the neighbours' states of the same instant": f'{in_step.mean():.2%}',
        "The client's longest burst": longest_burst + 1,
        'MB after a tenth': f'{memory[0]:.1f}',
        'MB at the end': f'{memory[1]:.1f}',
    }
    print(f'\n| {" | ".join(cells)} |\n{"|--:" * len(cells)}|')
    print(f'| {" | ".join(map(str, cells.values()))} |')


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--minutes', type=float, default=0.25, help='how long to hold 500 Hz')
    parser.add_argument('--samples', type=int, default=1000, help='round trips for each figure')
    arguments = parser.parse_args()
    os.environ.update(plan.isolated_environment())
    with tempfile.TemporaryDirectory() as folder:
        os.environ['ROS_HOME'] = folder
        fleet, path = load_fleet('three_agents'), Path(folder, 'gain.json')
        fleet = parse_fleet({**fleet.declared, 'control': {'rate': RATE}})
        K = np.zeros((3, 6))
        K[1, 2], K[1, 1], K[1, 5] = -1, -1 / DIGIT, -1 / DIGIT**2
        save_gain(Gain.from_matrix(fleet, K), path)
        commands = [plan.robot(None, 'a2', path)[0].command(), [sys.executable, '-c', ECHO]]
        processes = [subprocess.Popen(words, stderr=subprocess.DEVNULL) for words in commands]
        try:
            rclpy.init()
            client = Client()
            # A controller runs no law on states that come too slowly, so these keep coming.
            for name in client.commands:
                if not any(client.round_trip(name, 0, 2 / RATE) < np.inf for _ in range(10 * RATE)):
                    sys.exit(f'{name} does not answer.')
            latencies(client, arguments.samples)
            endurance(client, processes[0], 60 * arguments.minutes)
        finally:
            for process in processes:
                process.terminate()
                process.wait()


if __name__ == '__main__':
    main()
