"""The entry points of the installed node executables."""

from __future__ import annotations

import importlib
import signal
import sys
from functools import partial
from typing import Any

from lqr_learning.errors import missing_library


def explain_missing_libraries() -> None:
    """End the process with a sentence and status 2, not a traceback, if an import fails."""
    usual = sys.excepthook

    def explain(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        if isinstance(error, ImportError):
            print(missing_library(error), file=sys.stderr)
            sys.exit(2)
        usual(kind, error, trace)

    sys.excepthook = explain


def _start(node: str) -> int:
    explain_missing_libraries()
    # A launch may be stopped while the node still imports. Nothing needs tidying up until the node
    # sets its own handler, so SIGINT ends it without a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    status: int = importlib.import_module(f'lqr_learning.nodes.{node}').main()
    return status


simulator = partial(_start, 'simulator')
learner = partial(_start, 'learner')
controller = partial(_start, 'controller')
markers = partial(_start, 'markers')
