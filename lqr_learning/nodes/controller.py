"""`controller_node`: one agent's controller, or several in one process."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import String

from lqr_learning.control.cache import GainCache
from lqr_learning.control.controller import Controller
from lqr_learning.control.follower import LEASE
from lqr_learning.control.pacing import LockStepPace, WallPace
from lqr_learning.control.protocol import Status, decode_bulletin, encode
from lqr_learning.control.sensors import Source
from lqr_learning.control.wiring import load_wiring, simulated_wiring
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.nodes import names
from lqr_learning.nodes.base import LATCHED, LATEST, LOCK_STEP, RELIABLE, FleetNode, Parameters
from lqr_learning.nodes.loop import run_nodes
from lqr_learning.nodes.topics import Feed, Outlet, follow_static
from lqr_learning.recordings.fields import by_topic

REPORT_PERIOD = 0.25
DIAGNOSTICS_PERIOD = 1.0


class ControllerNode(FleetNode):
    """Subscribes to its own and its neighbours' states, and publishes its commands.

    `lock_step` is the rate of the simulation that it is part of, or None on the wall clock.
    """

    def __init__(
        self, fleet: Fleet, agent: str, gain: Gain | None, lock_step: float | None, lean: bool
    ) -> None:
        super().__init__(f'{agent}_controller', lean)
        self._cache = None if lock_step else GainCache(agent)
        self._controller = controller = Controller(
            fleet,
            agent,
            gain,
            rate=lock_step,
            lock_step=bool(lock_step),
            recall=self._cache.recall if self._cache else lambda _: None,
        )
        self._follower = controller.follower
        self._pace: WallPace | LockStepPace
        if lock_step:
            self.keep_quiet()
            delay = 1 / lock_step if fleet.control.delay is None else fleet.control.delay
            self._pace = LockStepPace(controller, self._send, delay)
        else:
            self._pace = WallPace(controller, self._send, time.monotonic())
            self.offer_service('stop', partial(self._set_stopped, True))
            self.offer_service('resume', partial(self._set_stopped, False))

        inputs = controller.agent.inputs
        agents = {
            topic: len({s.agent for s in group}) for topic, group in by_topic(fleet.inputs).items()
        }
        self._outlets = [
            (
                Outlet(self, topic, signals, LOCK_STEP if lock_step else RELIABLE, agents[topic]),
                [inputs.index(signal) for signal in signals],
            )
            for topic, signals in by_topic(inputs).items()
        ]
        self._fit_commands()
        # The agent's own topic comes last, so that neighbours' states that came with it are in.
        sources: dict[str, list[Source]] = {}
        for source in reversed(controller.sensors.sources):
            sources.setdefault(source.topic, []).append(source)
        qos = LOCK_STEP if lock_step else LATEST
        self._feeds = {
            topic: Feed(self, topic, group[-1].signals, qos, partial(self._on_state, group))
            for topic, group in sources.items()
        }
        for source in controller.sensors.sources:
            if not source.shares_topic:
                source.screen.publishers = self._feeds[source.topic].publishers
        follow_static(self, controller.sensors.sources)
        subscribe = partial(self.ros.create_subscription, String)
        subscribe(names.offer_topic(agent), partial(self._on_gain, self._follower.hold), LATCHED)
        subscribe(names.gain_topic(agent), partial(self._on_gain, self._take), LATCHED)
        subscribe(names.ORDER, self._on_order, LATEST)
        self._statuses = self.ros.create_publisher(String, names.STATUS, LATEST)
        self._orders = None if lock_step else self.ros.create_publisher(String, names.ORDER, LATEST)
        self._reported: Status | None = None
        self._rejected: str | None = None
        self._next_report = self._next_diagnosis = 0.0

    def tick(self, now: float) -> None:
        """Send the commands that no state triggers, the report and the diagnostics."""
        if isinstance(self._pace, WallPace) and now >= self._pace.deadline:
            self._pace.tick(now)
        if now >= self._next_report:
            self._report(now)
        self.deadline = min(self._pace.deadline, self._next_report)

    def close(self) -> None:
        """Make the safe command the last one."""
        if isinstance(self._pace, WallPace):
            self._send(self._controller.safe, None)

    def flush(self) -> None:
        """Wait for the safe command to arrive."""
        if isinstance(self._pace, WallPace):
            for outlet, _ in self._outlets:
                outlet.flush()

    def _time(self) -> float:
        return self._pace.now if isinstance(self._pace, LockStepPace) else time.monotonic()

    def _on_state(self, sources: list[Source], message: Any) -> None:
        now = time.monotonic()
        for source in sources:
            self._pace.receive(source, source.read(message), source.stamp_of(message), now)
        self.deadline = min(self._pace.deadline, self._next_report)

    def _send(self, command: list[float], stamp: int | None) -> None:
        if stamp is None:
            stamp = self.ros.get_clock().now().nanoseconds if self.sim_time else time.time_ns()
        for outlet, places in self._outlets:
            outlet.send([command[k] for k in places], stamp)

    def _fit_commands(self) -> None:
        ranges = {
            k: r for o, places in self._outlets for k, r in zip(places, o.ranges, strict=True)
        }
        self._controller.regulator.restrict([ranges[k] for k in sorted(ranges)])

    def _take(self, text: str) -> str | None:
        return self._follower.take(text, self._time())

    def _on_gain(self, accept: Callable[[str], str | None], message: Any) -> None:
        try:
            gain_id = accept(message.data)
        except InputError as error:
            why = ''.join(c if c.isprintable() else '?' for c in str(error)[:500])
            self._rejected = f'rejected a gain and kept the old one: {why}'
            self.log.error(self._rejected)
        else:
            self._rejected = None
            if self._cache and gain_id is not None:
                self._cache.store(gain_id, message.data)
        self.deadline = self._next_report = self._next_diagnosis = 0.0

    def _on_order(self, message: Any) -> None:
        follower, now = self._follower, self._time()
        before = follower.order, follower.probing(now)
        with contextlib.suppress(InputError):
            follower.hear(decode_bulletin(message.data), now)
        if (follower.order, follower.probing(now)) != before:
            self._on_change(follower.order.stopped and not before[0].stopped, now)

    def _set_stopped(self, stopped: bool) -> tuple[bool, str]:
        self._follower.set_stopped(stopped, time.time_ns())
        self._on_change(stopped, time.monotonic())
        return True, 'The fleet is stopped until `resume`.' if stopped else 'The fleet resumes.'

    def _on_change(self, urgent: bool, now: float) -> None:
        if urgent and isinstance(self._pace, WallPace):
            self._pace.hurry(now)
        self.deadline = self._next_report = 0.0

    def _report(self, now: float) -> None:
        self._next_report = now + REPORT_PERIOD
        status, before = self._controller.status(self._time()), self._reported
        self._statuses.publish(String(data=encode(status)))
        if self._orders and (bulletin := self._follower.bulletin(now, LEASE / 4)):
            self._orders.publish(String(data=encode(bulletin)))
        self._reported = status
        if before is None or (status.mode, status.gain) != (before.mode, before.gain):
            reason = f': {status.reason}' if status.reason else ''
            self.log.info(f'{status.mode}, gain {status.gain or "none"}{reason}.')
            self._next_diagnosis = now
        if now >= self._next_diagnosis:
            self._next_diagnosis = now + DIAGNOSTICS_PERIOD
            self._diagnose(status, now)

    def _diagnose(self, status: Status, now: float) -> None:
        sensors, outlets = self._controller.sensors, [outlet for outlet, _ in self._outlets]
        ports: list[Feed | Outlet] = [*self._feeds.values(), *outlets]
        problems = [self._rejected, self._cache.trouble if self._cache else None]
        if isinstance(self._pace, WallPace):
            problems += [status.reason, *self.clock_problems(now)]
            problems += self._controller.problems(now)
            problems += [port.check() for port in ports]
            self._fit_commands()
            problems += [
                source.complaint(self._feeds[source.topic].last, now, sensors.timeout)
                for source in sensors.sources
            ]
        values: dict[str, object] = {'mode': status.mode, 'gain': status.gain or ''}
        values['stopped'] = str(status.order.stopped).lower()
        values.update({f'rate {port.topic}': f'{port.rate(now):.1f}' for port in ports})
        values.update({f'lost {s.topic}': s.lost for s in sensors.sources if not s.is_setpoint})
        self.diagnose(status.mode, list(dict.fromkeys(filter(None, problems))), values, now)


def build(parameters: Parameters) -> list[ControllerNode]:
    """Return a node for each agent that the parameters name."""
    agents, lock_step = parameters.agents(), parameters.simulation_rate()
    fleet, gain = load_wiring(parameters.text('fleet'), parameters.text('gain'), agents)
    names.require_ros_names(fleet)
    if lock_step:
        fleet = simulated_wiring(fleet)
    lean = bool(lock_step) or len(agents) > 1
    return [ControllerNode(fleet, agent, gain, lock_step, lean) for agent in agents]


def main() -> int:
    """Run the controllers until SIGINT or SIGTERM."""
    return run_nodes('controller', build)


if __name__ == '__main__':
    sys.exit(main())
