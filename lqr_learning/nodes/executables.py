"""The entry points of the installed node executables."""

from __future__ import annotations

import importlib
import signal
from functools import partial


def _start(node: str) -> int:
    # A launch may be stopped while the node still imports. Nothing needs tidying up until the node
    # sets its own handler, so SIGINT ends it without a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    status: int = importlib.import_module(f'lqr_learning.nodes.{node}').main()
    return status


simulator = partial(_start, 'simulator')
learner = partial(_start, 'learner')
controller = partial(_start, 'controller')
