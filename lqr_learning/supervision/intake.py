"""Lets a state into the data only once it is known what every robot was fed at the time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple


class Arrival(NamedTuple):
    """A message, with its time of receipt in nanoseconds and on the wall clock."""

    topic: str
    message: Any
    receive_ns: int
    wall: float


class Intake:
    """Holds each state back until a later command has come on every command topic.

    A controller that has died sends none, and its robot may have timed out. So after `timeout`
    seconds of the loop's time with no command on some topic, the states held back are dropped.
    """

    def __init__(self, command_topics: Iterable[str], timeout: float) -> None:
        self._latest = dict.fromkeys(command_topics, (0, -math.inf))
        self._timeout = timeout
        self._queue: deque[tuple[int, Arrival]] = deque()
        self._count = 0

    def add(self, arrival: Arrival, now: float) -> None:
        """Take in a state or a command."""
        self._count += 1
        if arrival.topic in self._latest:
            if now - self._latest[arrival.topic][1] > self._timeout:
                self._drop_states()
            self._latest[arrival.topic] = self._count, now
        self._queue.append((self._count, arrival))

    def release(self, whole: bool, now: float) -> list[Arrival]:
        """Return what may go into the data, in order. Unless the fleet is `whole`, no state may."""
        confirmed, then = min(self._latest.values(), default=(self._count, now))
        if not whole or now - then > self._timeout:
            self._drop_states()
            confirmed = self._count
        released = []
        while self._queue and self._queue[0][0] <= confirmed:
            released.append(self._queue.popleft()[1])
        return released

    def _drop_states(self) -> None:
        self._queue = deque(entry for entry in self._queue if entry[1].topic in self._latest)
