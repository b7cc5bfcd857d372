"""`controller_node`: one agent's controller, or several in one process."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import String

from lqr_learning.control.cache import DiskShelf, Shelf
from lqr_learning.control.controller import Controller
from lqr_learning.control.pacing import LockStepPace, WallPace
from lqr_learning.control.protocol import Answer, seats_of
from lqr_learning.control.sensors import Source
from lqr_learning.control.station import Station
from lqr_learning.control.wiring import load_wiring, simulated_wiring
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.nodes.base import CROWD, LATCHED, LATEST, LOCK_STEP, RELIABLE, FleetNode
from lqr_learning.nodes.loop import run_nodes
from lqr_learning.nodes.names import Names, place
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.nodes.topics import Feed, Outlet, follow_static
from lqr_learning.nodes.twins import Twins
from lqr_learning.recordings.fields import FieldReader, by_topic

DIAGNOSTICS_PERIOD = 1.0


class ControllerNode(FleetNode):
    """Subscribes to its own and its neighbours' states, and publishes its commands."""

    def __init__(
        self, fleet: Fleet, names: Names, agent: str, gain: Gain | None, parameters: Parameters
    ) -> None:
        lock_step = parameters.simulation_rate()
        lean = bool(lock_step) or len(parameters.agents()) > 1
        super().__init__(f'{agent}_controller', names.namespace, parameters, lean)
        controller = Controller(fleet, agent, gain, rate=lock_step, lock_step=bool(lock_step))
        self._controller = controller
        self._pace: WallPace | LockStepPace
        if lock_step:
            self.patient = len(parameters.agents()) > CROWD
            self.keep_quiet()
            delay = 1 / lock_step if fleet.control.delay is None else fleet.control.delay
            self._pace = LockStepPace(controller, self._send, delay)
        else:
            self._pace = WallPace(controller, self._send, time.monotonic())
            self.offer_service('stop', partial(self._set_stopped, True))
            self.offer_service('resume', partial(self._set_stopped, False))
            self.offer_service('release', partial(self._set_released, True))
            self.offer_service('engage', partial(self._set_released, False))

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
        subscribe = partial(self.listen, String)
        subscribe(names.order, self._on_order, LATEST)
        subscribe(names.offer(agent), partial(self._on_gain, True), LATCHED)
        self._names, self._twins = names, Twins(self)
        self._suppliers: dict[str, Callable[[str], None]] = {}
        # A latched subscription hears only latched publishers, and any other misses what they hold.
        for qos in (LATCHED,) if lock_step else (LATCHED, RELIABLE):
            subscribe(names.gain(agent), self._on_given_gain, qos)
        self._reports = [
            Feed(
                self, topic, signals, LATEST, partial(self._on_applied, topic, FieldReader(signals))
            )
            for topic, signals in controller.applied.signals.items()
        ]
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
        self._shelf = Shelf() if lock_step else DiskShelf(agent, seats_of(controller.agent))
        report = self.text_sender(names.status, LATEST)
        relay = None if lock_step else self.text_sender(names.order, LATEST)
        supply = None if lock_step else self._supply
        self._station = Station(
            fleet, controller, self._shelf, report, relay, time.monotonic(), supply
        )
        self._logged: tuple[str, str] | None = None
        self._next_diagnosis = 0.0
        self._hurry_if_stopped(False)

    def tick(self, now: float) -> None:
        """Send the commands that no state triggers, the report and the diagnostics."""
        station, loop_time = self._station, self._time(now)
        if isinstance(self._pace, WallPace) and loop_time >= self._pace.deadline:
            self._pace.tick(loop_time)
        if now >= station.deadline:
            probing = isinstance(self._pace, WallPace) and self._controller.follower.asked_probe
            if probing or not station.connected:
                station.connected = all(outlet.is_heard() for outlet, _ in self._outlets)
            station.tick(loop_time, now)
            for feed in self._feeds.values():
                feed.look_for_latched()
            self._tell(now)
        self.time_has_moved()

    def time_has_moved(self) -> None:
        """Wake for the next command or the next message, whichever is sooner."""
        self.deadline = min(self.clock.on_wall(self._pace.deadline), self._station.deadline)

    def close(self) -> None:
        """Make the safe command the last one, unless an operator has the agent."""
        if isinstance(self._pace, WallPace) and (
            command := self._controller.last_command(self._time(time.monotonic()))
        ):
            self._send(command, None)

    def flush(self) -> None:
        """Wait for the safe command to arrive, and for the last stop to be on the disk."""
        if isinstance(self._pace, WallPace):
            for outlet, _ in self._outlets:
                outlet.flush()
        self._shelf.close()

    def _time(self, wall: float) -> float:
        return self._pace.now if isinstance(self._pace, LockStepPace) else self.clock.now(wall)

    def _on_state(self, sources: list[Source], message: Any) -> None:
        wall = time.monotonic()
        if self._controller.follower.listening:
            self._station.note_state(wall)
        for source in sources:
            values, stamp = source.read(message), source.stamp_of(message)
            self.clock.witness(stamp)
            self._pace.receive(source, values, stamp, self.clock.now(wall), self.clock.age(stamp))
        self.time_has_moved()

    def _on_applied(self, topic: str, reader: FieldReader, message: Any) -> None:
        self._controller.applied.hear(topic, reader.read(message), self._time(time.monotonic()))

    def _send(self, command: list[float], stamp: int | None) -> None:
        stamp = self.clock.stamp() if stamp is None else stamp
        # An input that is to hold its last command, and has had none, is best left alone.
        unknown = self._controller.regulator.unknown if isinstance(self._pace, WallPace) else set()
        for outlet, places in self._outlets:
            if unknown.isdisjoint(places):
                outlet.send([command[k] for k in places], stamp)

    def _fit_commands(self) -> None:
        ranges = {
            k: r for o, places in self._outlets for k, r in zip(places, o.ranges, strict=True)
        }
        self._controller.regulator.restrict([ranges[k] for k in sorted(ranges)])

    def _supply(self, agent: str, text: str) -> None:
        if agent not in self._suppliers:
            self._suppliers[agent] = self.text_sender(self._names.offer(agent), LATCHED)
        self._suppliers[agent](text)

    def _on_given_gain(self, message: Any) -> None:
        if not self._twins.is_twin(message):
            self._on_gain(False, message)

    def _unheard_gains(self) -> str | None:
        topic = self._names.gain(self._controller.agent.name)
        for other in self.ros.get_publishers_info_by_topic(topic):
            if other.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                return f'QoS mismatch on {topic}: a gain from {other.node_name} must be reliable'
        return None

    def _on_gain(self, offered: bool, message: Any) -> None:
        if rejection := self._station.take_gain(
            message.data, offered, self._time(time.monotonic())
        ):
            self.log.error(rejection)
        self.deadline = self._next_diagnosis = 0.0

    def _on_order(self, message: Any) -> None:
        was_stopped, wall = self._controller.follower.stopped, time.monotonic()
        self._station.hear(message.data, self._time(wall), wall)
        self._hurry_if_stopped(was_stopped)

    def _set_stopped(self, stopped: bool) -> Answer:
        answer = self._station.set_stopped(stopped)
        self._hurry_if_stopped(False)
        return answer

    def _set_released(self, released: bool) -> Answer:
        answer = self._station.set_released(released)
        self._hurry_if_stopped(False)
        return answer

    def _hurry_if_stopped(self, was_stopped: bool) -> None:
        if (
            self._controller.follower.stopped
            and not was_stopped
            and isinstance(self._pace, WallPace)
        ):
            self._pace.hurry(self._time(time.monotonic()))
        self.time_has_moved()

    def _tell(self, wall: float) -> None:
        controller, running = self._controller, self._controller.follower.running
        state = controller.mode, running.id if running else ''
        if state != self._logged:
            self._logged, self._next_diagnosis = state, wall
            reason = f': {controller.reason}' if controller.reason else ''
            self.log.info(f'{controller.mode}, gain {state[1] or "none"}{reason}.')
        if wall >= self._next_diagnosis:
            self._next_diagnosis = wall + DIAGNOSTICS_PERIOD
            self._diagnose(*state, wall)

    def _diagnose(self, mode: str, gain: str, wall: float) -> None:
        controller, now = self._controller, self._time(wall)
        sensors = controller.sensors
        ports: list[Feed | Outlet] = [
            *self._feeds.values(),
            *self._reports,
            *(o for o, _ in self._outlets),
        ]
        problems: list[str | None] = [*self._station.problems(wall)]
        if isinstance(self._pace, WallPace):
            problems += [controller.reason, *self.clock.problems(wall), *controller.problems(now)]
            problems += [*controller.applied.problems(now), self._unheard_gains()]
            problems += [port.check() for port in ports]
            self._fit_commands()
            problems += [
                source.complaint(self._feeds[source.topic].last, now, sensors.timeout)
                for source in sensors.sources
            ]
            own = sensors.leads[controller.agent.name]
            if (age := now - own.received) <= sensors.timeout:
                problems.append(self.clock.mismatch(own.topic, own.stamp, age))
        values: dict[str, object] = {'mode': mode, 'gain': gain}
        values['stopped'] = str(controller.follower.stopped).lower()
        values.update({f'rate {port.topic}': f'{port.rate(wall):.1f}' for port in ports})
        values.update({f'lost {s.topic}': s.lost for s in sensors.sources if not s.is_setpoint})
        self.diagnose(mode, list(dict.fromkeys(filter(None, problems))), values, wall)


def build(parameters: Parameters) -> list[ControllerNode]:
    """Return a node for each agent that the parameters name."""
    agents = parameters.agents()

    @cache
    def load(fleet_file: str | None, gain_file: str | None) -> tuple[Fleet, Names, Gain | None]:
        sharing = [name for name in agents if named[name].text('gain') == gain_file]
        fleet, gain = load_wiring(fleet_file, gain_file, sharing)
        fleet = simulated_wiring(fleet) if parameters.simulation_rate() else fleet
        return *place(fleet, parameters.namespace), gain

    named = {agent: parameters.of_node(f'{agent}_controller') for agent in agents}
    nodes = []
    for agent, own in named.items():
        # The fleet's `namespace` completes the node's name, under which more may be given.
        namespace = load(own.text('fleet'), own.text('gain'))[1].namespace
        own = named[agent] = own.of_node(f'{agent}_controller', namespace)
        fleet, names, gain = load(own.text('fleet'), own.text('gain'))
        nodes.append(ControllerNode(fleet, names, agent, gain, own))
    return nodes


def main() -> int:
    """Run the controllers until SIGINT or SIGTERM."""
    return run_nodes('controller', build)


if __name__ == '__main__':
    sys.exit(main())
