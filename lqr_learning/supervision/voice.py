"""Where the learner's sentences for the operator go."""

from __future__ import annotations

import sys
from typing import Protocol


class Voice(Protocol):
    """A logger, or anything like one."""

    def info(self, text: str, /) -> object:
        """Say what happened."""

    def warning(self, text: str, /) -> object:
        """Say what went wrong."""


class Printer:
    """A voice for a learner that runs as a command: plain lines, not the ROS log."""

    def info(self, text: str, /) -> None:
        """Print to the standard output."""
        print(text, flush=True)

    def warning(self, text: str, /) -> None:
        """Print to the standard error."""
        print(text, file=sys.stderr, flush=True)
