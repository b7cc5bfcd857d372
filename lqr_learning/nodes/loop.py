"""The event loop of the package's nodes, and the `main` that they share.

There are no timers: each node says when its `tick` is due.
"""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.nodes.base import FleetNode
from lqr_learning.nodes.dispatcher import Dispatcher
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.nodes.processes import PARENT_VARIABLE

LONGEST_SLEEP = 0.1


def spin(nodes: Sequence[FleetNode], done: Callable[[], bool]) -> None:
    """Deliver messages, requests and ticks until `done()`."""
    clock = time.monotonic
    with contextlib.closing(Dispatcher(nodes)) as dispatcher:
        while not done():
            for node in nodes:
                if clock() >= node.deadline:
                    node.tick(clock())
            sleep = min(node.deadline for node in nodes) - clock()
            dispatcher.deliver(min(max(sleep, 0.0), LONGEST_SLEEP))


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
            gc.freeze()  # Collections pass over all that was built, and so stay brief.
            spin(nodes, done)
        return nodes[0].exit_status or 0
    except LqrLearningError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        rclpy.try_shutdown()
