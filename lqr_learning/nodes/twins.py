"""One stream out of a plain and a latched subscription to the same topic."""

from __future__ import annotations

from collections import deque
from typing import Any

from lqr_learning.nodes.base import FleetNode

# A message's twin comes within this many others.
KNOWN = 32


class Twins:
    """A latched publisher's message comes twice, and an old latched one may follow a newer one.

    They are told apart by the time at which they were sent. rclpy's executor does not give that,
    and lets every message through.
    """

    def __init__(self, node: FleetNode) -> None:
        self.is_outdated, self._node, self._newest = False, node, 0
        self._known: deque[tuple[int, Any]] = deque(maxlen=KNOWN)

    def is_twin(self, message: Any) -> bool:
        """Tell whether the present message has come before, and note whether it `is_outdated`."""
        sent = self._node.sent
        if not sent:
            return False
        if any(sent == then and message == other for then, other in self._known):
            return True
        self._known.append((sent, message))
        self.is_outdated, self._newest = sent < self._newest, max(sent, self._newest)
        return False
