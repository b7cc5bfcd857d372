"""Real node processes, and a plain rclpy client that shares no code with them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from lqr_learning.nodes import plan

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def wait_for(condition, seconds=60.0, explain=lambda: ''):
    """Return the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f'Still waiting after {seconds} s. {explain()}'
        time.sleep(0.01)
    return value


class Bench:
    """A ROS domain of its own, with node processes and a client that spins in the background."""

    def __init__(self, folder):
        self.folder = folder
        isolated = plan.isolated_environment()
        # A process holds its domains until it exits, and the tests would use up all hundred.
        self._domain_lock = plan._domain_locks.pop()
        self.environment = {**os.environ, **isolated, 'ROS_HOME': str(folder / 'ros')}
        self.domain = int(self.environment['ROS_DOMAIN_ID'])
        self.processes = []
        self.diagnostics = {}
        self._context = rclpy.Context()
        self._context.init(domain_id=self.domain)
        self.node = rclpy.create_node('client', context=self._context)
        self.node.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 100)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients, self._streams = {}, []
        self._open = True
        self._threads = [threading.Thread(target=job) for job in (self._spin, self._pump)]
        for thread in self._threads:
            thread.start()

    def start(self, role, prefix=(), words=(), **parameters):
        """Start a node as a user would, and keep its output in a file."""
        pairs = [word for key, value in parameters.items() for word in ('-p', f'{key}:={value}')]
        module = f'lqr_learning.nodes.{role}'
        return self.launch([*prefix, sys.executable, '-m', module, '--ros-args', *pairs, *words])

    def launch(self, command, **options):
        log = self.folder / f'process{len(self.processes)}.log'
        with log.open('wb') as file:
            process = subprocess.Popen(
                command, env=self.environment, stdout=file, stderr=file, **options
            )
        process.output = log.read_text
        self.processes.append(process)
        return process

    def until(self, condition, seconds=60.0):
        return wait_for(condition, seconds, self._explain)

    def listen(self, topic, kind=JointState, qos=1000):
        """Return a list that grows with the topic's messages."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def stream(self, topic, message, qos=BEST_EFFORT):
        """Publish `.message` about 50 times a second, unless it is None."""
        publisher = self.node.create_publisher(type(message), topic, qos)
        publisher.message = message
        self._streams.append(publisher)
        return publisher

    def call(self, service, kind=Trigger, request=None):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self.until(client.service_is_ready)
        # A request is lost if the server has not yet discovered the client.
        for _ in range(10):
            future, deadline = client.call_async(request or kind.Request()), time.monotonic() + 5
            wait_for(lambda f=future, d=deadline: f.done() or time.monotonic() > d)
            if future.done():
                return future.result()
        raise AssertionError(f'{service} does not answer. {self._explain()}')

    def value(self, node, key):
        """Return a value, or the `message`, of a node's latest diagnostics."""
        return self.diagnostics.get(node, {}).get(key, '')

    def close(self):
        for process in self.processes:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self.processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
        self._open = False
        for thread in self._threads:
            thread.join()
        self.node.destroy_node()
        self._context.shutdown()
        self._domain_lock.close()

    def _explain(self):
        logs = [f'{" ".join(map(str, p.args[2:]))}\n{p.output()[-2000:]}' for p in self.processes]
        return '\n'.join([json.dumps(self.diagnostics, indent=1), *logs])

    def _on_diagnostics(self, array):
        for status in array.status:
            values = {pair.key: pair.value for pair in status.values}
            self.diagnostics[status.name] = {**values, 'message': status.message}

    def _spin(self):
        while self._open:
            self._executor.spin_once(0.05)

    def _pump(self):
        while self._open:
            for publisher in list(self._streams):
                if (message := publisher.message) is not None:
                    publisher.publish(message)
            time.sleep(0.02)


@pytest.fixture
def bench(tmp_path):
    with contextlib.closing(Bench(tmp_path)) as opened:
        yield opened
    for process in opened.processes:
        assert 'Traceback' not in process.output(), process.output()
