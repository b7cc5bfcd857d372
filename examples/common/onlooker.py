"""A node that follows a run by /diagnostics, as an operator would."""

import os
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from lqr_learning.nodes.processes import PARENT_VARIABLE

FAILURES = 'refused', 'rolled_back', 'out_of_bounds'
DISCOVERY = 30  # s


class Onlooker(Node):
    """`events` has the time, by `now`, at which each thing first happened.

    Those are the learner's phases, `caught` for the first gain in use, and `out_of_bounds`.
    """

    def __init__(self):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        super().__init__('audience', start_parameter_services=False)
        self.events = {}
        self._parent = int(os.environ.get(PARENT_VARIABLE, os.getppid()))
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.create_subscription(DiagnosticArray, '/diagnostics', self._read, 100)

    def now(self):
        return time.time()

    def note(self, event):
        self.events.setdefault(event, self.now())

    def wait(self, seconds, *until):
        """Listen for so many seconds, or until one of the named events."""
        end = self.now() + seconds
        while self.now() < end and self.events.keys().isdisjoint(until):
            if os.getppid() != self._parent:
                raise SystemExit(1)
            self._spinner.spin_once(timeout_sec=0.1)

    def wait_for_deployment(self, seconds):
        """Tell whether a gain was deployed within so many seconds, with nothing gone wrong."""
        self.wait(seconds, 'deployed', *FAILURES)
        return 'deployed' in self.events

    def trigger(self, service, event):
        """Call a driver's service, and note that as an event."""
        client = self.create_client(Trigger, service)
        if not client.wait_for_service(DISCOVERY):
            raise SystemExit(f'Nothing offers the service {service}.')
        self.note(event)
        client.call_async(Trigger.Request())

    def _read(self, array):
        for status in array.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.name == 'learner':
                self.note(values['phase'])
            elif 'outside its bounds' in status.message:
                self.note('out_of_bounds')
            elif values.get('gain'):
                self.note('caught')
