"""Wait until the learner listens, then become another command, such as a bag's player."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import ExternalShutdownException

from lqr_learning.nodes.names import DIAGNOSTICS


def wait_for_learner() -> None:
    """Return once a learner has sent diagnostics, which it does only when it takes messages."""
    node = rclpy.create_node(f'_waiting_{os.getpid()}', enable_rosout=False)
    names: set[str] = set()

    def hear(message: Any) -> None:
        names.update(status.name.rpartition('/')[2] for status in message.status)

    node.create_subscription(DiagnosticArray, DIAGNOSTICS, hear, 10)
    parent = os.getppid()
    while 'learner' not in names:
        if os.getppid() != parent:
            raise ExternalShutdownException
        rclpy.spin_once(node, timeout_sec=0.1)
    node.destroy_node()


def main(command: Sequence[str]) -> int:
    """Run the command in place of this process. Return a status only if it was not run."""
    rclpy.init(args=[])
    try:
        wait_for_learner()
    except (KeyboardInterrupt, ExternalShutdownException):
        return 1
    finally:
        rclpy.try_shutdown()
    try:
        os.execvp(command[0], list(command))
    except OSError as error:
        print(f'{command[0]}: cannot be run: {error.strerror}.', file=sys.stderr)
        return 127


if __name__ == '__main__':
    sys.exit(main(sys.argv[1:]))
