"""When a controller sends: on the wall clock, and in lock-step with a simulation."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from lqr_learning.control.controller import Controller
from lqr_learning.control.sensors import SLOWER, Source
from lqr_learning.control.stream import Values

# Takes the command, and its stamp in nanoseconds or None for the current time.
Send = Callable[[list[float], int | None], None]

LONGEST_WAIT = 0.01
SAFE_PERIOD = 0.05


class WallPace:
    """Answers each of the agent's own states at once, with the latest of the other signals.

    The agent's leading source sets the pace. One that is as fast and whose last stamp was the same
    is sampled by the same clock, so its next message is about to arrive: it gets up to half a
    period. `deadline` is when `tick` is due.
    """

    def __init__(self, controller: Controller, send: Send, now: float) -> None:
        self._controller, self._send = controller, send
        self._measured = [s for s in controller.sensors.sources if not s.is_setpoint]
        self._period = 1 / controller.rate if controller.rate else SAFE_PERIOD
        self._awaited: list[Source] = []
        self._fresh = False
        # States get their timeout to show up before the first safe command goes out.
        self.deadline = now + controller.sensors.timeout
        self._settled = self.deadline

    def receive(
        self, source: Source, values: Values, stamp: int, now: float, age: float = 0.0
    ) -> None:
        """Take in a message, whose stamp is `age` seconds old."""
        before, sensors = source.stamp, self._controller.sensors
        if not sensors.update(source, values, stamp, now):
            return
        self._fresh = True
        self._controller.note_age(source, age, now)
        if source is sensors.leads[self._controller.agent.name] and values[0] is not None:
            overdue, alike = bool(self._awaited), SLOWER * source.pulse.usual
            starting = now < self._settled or source.count == 1
            self._awaited = [
                other
                for other in self._measured
                if (other.stamp == before != stamp and before and other.pulse.usual <= alike)
                or (starting and not other.count)
            ]
            if overdue or not self._awaited:
                self._fire(now)
            else:
                self.deadline = now + min(self._period / 2, LONGEST_WAIT)
        elif source in self._awaited:
            self._awaited.remove(source)
            if not self._awaited:
                self._fire(now)

    def tick(self, now: float) -> None:
        """Send if no own state came in time: with others' new states, or for safety."""
        sensors, name = self._controller.sensors, self._controller.agent.name
        news = (
            self._fresh
            or self._controller.mode in ('safe', 'idle', 'released')
            or self._any_fault(now)
        )
        if news and (now >= self._settled or not sensors.fault(name, now)):
            self._fire(now)
        else:
            self.deadline = now + min(self._period, SAFE_PERIOD)

    def hurry(self, now: float) -> None:
        """Send now, because the order or the gain has changed."""
        self._fresh = True
        self.deadline = now
        if self._controller.follower.stopped:
            self._settled = min(self._settled, now)

    def _any_fault(self, now: float) -> bool:
        sensors, law = self._controller.sensors, self._controller.follower.law
        names = (self._controller.agent.name, *(law.needs if law else ()))
        return any(sensors.fault(name, now) for name in names)

    def _fire(self, now: float) -> None:
        command = self._controller.command(now)
        if command is not None:
            self._send(command, None)
        self._awaited, self._fresh = [], False
        self.deadline = now + min(1.5 * self._period, self._controller.sensors.timeout)


class LockStepPace:
    """Answers once every source has sent the next sample, and stamps the answer `delay` later.

    It stands in for the network too: the others' samples are held back for as many whole periods as
    fit into the fleet's `link_delay`. An episode's first sample is repeated until then.
    """

    deadline = math.inf

    def __init__(self, controller: Controller, send: Send, delay: float) -> None:
        self._controller, self._send = controller, send
        self._delay = round(delay * 1e9)
        self._queues: dict[Source, deque[tuple[Values, int]]] = {
            source: deque() for source in controller.sensors.sources
        }
        periods = math.floor(controller.link_delay * (controller.rate or 0.0) + 1e-6)
        self._under_way: dict[Source, deque[tuple[Values, int]]] = {
            source: deque(maxlen=periods + 1)
            for source in self._queues
            if periods and source.agent != controller.agent.name and not source.is_setpoint
        }
        self.now = 0.0

    def receive(
        self, source: Source, values: Values, stamp: int, now: float, age: float = 0.0
    ) -> None:
        """Take in a message. The wall clock plays no part."""
        self._queues[source].append((values, stamp))
        while all(self._queues.values()):
            for each, queue in self._queues.items():
                values, stamp = queue.popleft()
                self.now = stamp * 1e-9
                self._deliver(each, values, stamp)
            self._controller.command(self.now)
            self._send(self._controller.regulator.last, stamp + self._delay)

    def _deliver(self, source: Source, values: Values, stamp: int) -> None:
        sensors, sent = self._controller.sensors, stamp
        if (link := self._under_way.get(source)) is not None:
            if self.now - source.received > sensors.timeout:
                link.clear()
            link.append((values, stamp))
            values, sent = link[0]
        sensors.update(source, values, sent, self.now)
        if sent != stamp:
            sensors.date(source, [(stamp - sent) * 1e-9] * len(values), self.now)
