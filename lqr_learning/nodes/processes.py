"""Start a plan's processes, and see to it that none outlives the run. Needs no rclpy."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from lqr_learning.errors import LqrLearningError

if TYPE_CHECKING:
    from lqr_learning.nodes.plan import Process

# A node that finds its parent is no longer this process ends itself.
PARENT_VARIABLE = 'LQR_LEARNING_PARENT'
GRACE = 5.0
_THREADS = 'OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'


def supervise(processes: Sequence[Process], variables: Mapping[str, str]) -> int:
    """Run until the first process, the learner, ends, and return its status: 0, 2 or 3.

    Raises KeyboardInterrupt on SIGINT, SIGTERM or SIGHUP, and an error if a process dies.
    """
    environment = {**os.environ, **variables, PARENT_VARIABLE: str(os.getpid())}
    environment.update(dict.fromkeys(_THREADS, '1'))
    signalled: list[int] = []
    children: list[subprocess.Popen[bytes]] = []
    with contextlib.ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                before = signal.signal(number, lambda number, _: signalled.append(number))
                stack.callback(signal.signal, number, before)
        stack.callback(_end, children)
        for process in processes:
            # In a session of its own, a node gets the terminal's Ctrl-C only by way of this one.
            child = subprocess.Popen(
                process.command(), env=environment, stdin=subprocess.DEVNULL, start_new_session=True
            )
            children.append(child)
        while not signalled and all(child.poll() is None for child in children):
            time.sleep(0.05)
        if signalled:
            raise KeyboardInterrupt
        statuses = [child.poll() for child in children]
        if statuses[0] in (0, 2, 3):
            return statuses[0]
        name, status = next(
            (process.name, status)
            for process, status in zip(processes, statuses, strict=True)
            if status is not None
        )
        how = f'was killed by signal {-status}' if status < 0 else f'exited with status {status}'
        raise LqrLearningError(f'The run ended early: {name} {how}. The others were stopped.')


def _end(children: Sequence[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + GRACE
    for child in children:
        try:
            child.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
