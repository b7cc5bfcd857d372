"""A lean event loop for the package's nodes, and the `main` that they share.

rclpy's executor rebuilds its wait set and makes a task for every message, which costs more than
a controller's whole work and grows with each node. This loop uses the wait set directly, as
`rclpy.wait_for_message` does, and has no timers: each node says when its `tick` is due.
"""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.nodes.base import FleetNode, Parameters
from lqr_learning.nodes.processes import PARENT_VARIABLE

LONGEST_SLEEP = 0.1


def spin(nodes: Sequence[FleetNode], done: Callable[[], bool]) -> None:
    """Deliver messages, requests and ticks until `done()`."""
    context, clock = nodes[0].ros.context, time.monotonic
    wait_set: Any = None
    while not done():
        for node in nodes:
            if clock() >= node.deadline:
                node.tick(clock())
        if wait_set is None or any(node.rewired for node in nodes):
            subscriptions = [(sub, node) for node in nodes for sub in node.subscriptions()]
            services = [service for node in nodes for service in node.ros.services]
            sizes = len(subscriptions), 0, 0, 0, len(services), 0
            wait_set = rclpy_implementation.WaitSet(*sizes, context.handle)
            by_pointer = {pair[0].handle.pointer: pair for pair in subscriptions}
        wait_set.clear_entities()
        for subscription, _ in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for service in services:
            wait_set.add_service(service.handle)
        sleep = min(LONGEST_SLEEP, min(node.deadline for node in nodes) - clock())
        wait_set.wait(max(int(sleep * 1e9), 0))
        for pointer in wait_set.get_ready_entities('subscription'):
            subscription, node = by_pointer[pointer]
            for _ in range(node.burst):
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    break
                message, node.message_info = taken
                subscription.callback(message)
        if services and (ready := wait_set.get_ready_entities('service')):
            for service in services:
                if service.handle.pointer in ready:
                    _answer(service)


def _answer(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request) or (None, None)
    if header is not None:
        response = service.callback(request, service.srv_type.Response())
        with contextlib.suppress(rclpy_implementation.RCLError):  # The caller has left.
            service.send_response(response, header)


@contextlib.contextmanager
def _participant() -> Iterator[None]:
    """Keep the DDS participant up while the node that reads the parameters comes and goes.

    It would go down with its last node, and Fast DDS can crash if that happens during discovery.
    """
    anchor = Node(
        f'_starting_{os.getpid()}',
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        yield
    finally:
        anchor.destroy_node()


def run_nodes(name: str, build: Callable[[Parameters], Sequence[FleetNode]]) -> int:
    """Run a process's nodes until one ends it, or a signal does. Return the exit status.

    Each node's `close` runs while it can still publish, whatever the reason for ending.
    """
    signalled: list[int] = []
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: signalled.append(number))
    parent = int(os.environ.get(PARENT_VARIABLE, 0))
    nodes: Sequence[FleetNode] = ()

    def done() -> bool:
        orphaned = parent and os.getppid() != parent
        return bool(signalled or orphaned) or nodes[0].exit_status is not None

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f'{name}: ROS 2 did not start: {error}', file=sys.stderr)
        return 2
    try:
        with contextlib.ExitStack() as stack:
            with _participant():
                nodes = build(Parameters(name))
            for node in nodes:
                stack.callback(node.ros.destroy_node)
            for node in nodes:
                stack.callback(node.flush)
            for node in nodes:
                stack.callback(node.close)
            spin(nodes, done)
        return nodes[0].exit_status or 0
    except LqrLearningError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        rclpy.try_shutdown()
