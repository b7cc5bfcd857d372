"""A whole run in one process and without ROS: the nodes' objects, joined by a queue."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from lqr_learning.arrays import Array
from lqr_learning.control.cache import Shelf
from lqr_learning.control.controller import Controller
from lqr_learning.control.history import History
from lqr_learning.control.pacing import LockStepPace
from lqr_learning.control.sensors import Source
from lqr_learning.control.station import Station
from lqr_learning.control.wiring import simulated_wiring
from lqr_learning.fleet import Agent, Signal
from lqr_learning.gain import Gain
from lqr_learning.recordings.fields import stamp_ns
from lqr_learning.simulation.plant import Plant
from lqr_learning.simulation.simulator import LockStepSimulator
from lqr_learning.supervision.announcer import Announcer
from lqr_learning.supervision.conductor import Conductor
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.supervisor import Supervisor
from lqr_learning.supervision.voice import Voice


class Rehearsal:
    """Gives the result of `lqr-learning run`. `listen` taps a topic."""

    def __init__(
        self,
        plant: Plant,
        history: History,
        voice: Voice,
        method: str | None = None,
        gain: Gain | None = None,
    ) -> None:
        fleet = simulated_wiring(plant.fleet)
        options = Options(method, gain, plant.rate, lock_step=True, resets=plant.resets)
        self.supervisor = Supervisor(fleet, options, history, voice, Shelf())
        self.conductor = Conductor(self.supervisor, options)
        self.simulators: dict[str, LockStepSimulator] = {}
        self._stations = _Stations()
        self._announcer = Announcer(fleet, self.supervisor, self._stations)
        self._listeners: dict[str, list[Callable[[Any], None]]] = {}
        self._queue: deque[tuple[str, Any]] = deque()
        self._wall = 0.0
        for topic in self.conductor.topics:
            self.listen(topic, partial(self.conductor.receive, topic))
        for agent in fleet.agents:
            port = _Port(agent, fleet.namespace, self._queue)
            self.simulators[agent.name] = simulator = LockStepSimulator(plant, agent.name, port)
            self.listen(f'{fleet.namespace}/{agent.name}/command', partial(_command, simulator))
            for other in simulator.body.coupled:
                self.listen(f'/{other}/plant', partial(simulator.receive_path, other))
            if agent.inputs:
                controller = Controller(fleet, agent.name, rate=plant.rate, lock_step=True)
                pace = LockStepPace(controller, port.send_command, plant.control_delay)
                report = partial(self.supervisor.hear, wall=0.0)
                station = Station(fleet, controller, Shelf(), report, None, 0.0)
                self._stations.of_agent[agent.name] = station, pace
                for source in controller.sensors.sources:
                    self.listen(source.topic, partial(_state, pace, source))

    def listen(self, topic: str, callback: Callable[[Any], None]) -> None:
        """Call back with each message of a topic."""
        self._listeners.setdefault(topic, []).append(callback)

    def run(self) -> Supervisor:
        """Run to the end, and return the supervisor with its phase and result."""
        while not self.conductor.finished:
            self.step()
        return self.supervisor

    def step(self) -> None:
        """Let the supervisor and the controllers confer, and run any stretch that they allow."""
        supervisor, conductor = self.supervisor, self.conductor
        self._wall += 1.0  # Whatever is repeated is due again.
        self._announcer.publish(conductor.now, self._wall)
        for station, pace in self._stations.of_agent.values():
            station.tick(pace.now, self._wall)
        if supervisor.attempt is not None and not conductor.has_result:
            conductor.on_result(supervisor.attempt, supervisor.attempt.run())
        if conductor.step():
            for simulator in self.simulators.values():
                simulator.advance(conductor.granted, conductor.release)
        while self._queue:
            topic, message = self._queue.popleft()
            for callback in self._listeners.get(topic, ()):
                callback(message)


class _Stations:
    """Hands the learner's messages straight to the controllers."""

    def __init__(self) -> None:
        self.of_agent: dict[str, tuple[Station, LockStepPace]] = {}

    def send_order(self, text: str) -> None:
        for station, pace in self.of_agent.values():
            station.hear(text, pace.now, 0.0)

    def send_offer(self, agent: str, text: str) -> None:
        station, pace = self.of_agent[agent]
        station.take_gain(text, True, pace.now)

    def show_gain(self, agent: str, text: str | None) -> None:
        """No tool is there to read it."""


class _Port:
    """Puts one agent's messages in the queue, shaped like JointState."""

    def __init__(self, agent: Agent, namespace: str, queue: deque[tuple[str, Any]]) -> None:
        self._agent, self._namespace, self._queue = agent, namespace, queue

    def send_state(self, values: list[float], shifts: list[float], stamp: int) -> None:
        states = self._agent.states
        if shifts:
            self._send('setpoint', [s for s in states if s.setpoint_topic], shifts, stamp)
        self._send('state', [s for s in states if not s.derivative_of], values, stamp)

    def send_command(self, values: list[float], stamp: int | None) -> None:
        self._send('command', self._agent.inputs, values, stamp or 0)

    def send_path(self, path: Array) -> None:
        self._queue.append((f'/{self._agent.name}/plant', path))

    def _send(self, kind: str, signals: Sequence[Signal], values: list[float], stamp: int) -> None:
        seconds, nanoseconds = divmod(stamp, 1_000_000_000)
        header = SimpleNamespace(stamp=SimpleNamespace(sec=seconds, nanosec=nanoseconds))
        names = [signal.name for signal in signals]
        message = SimpleNamespace(header=header, name=names, position=values, effort=values)
        self._queue.append((f'{self._namespace}/{self._agent.name}/{kind}', message))


def _command(simulator: LockStepSimulator, message: Any) -> None:
    simulator.receive_command(message.effort)


def _state(pace: LockStepPace, source: Source, message: Any) -> None:
    pace.receive(source, source.read(message), stamp_ns(message), 0.0)
