"""A whole run in one process and without ROS: the nodes' objects, joined by a queue."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

from lqr_learning.arrays import Array
from lqr_learning.control.controller import Controller
from lqr_learning.control.history import History
from lqr_learning.control.pacing import LockStepPace
from lqr_learning.control.protocol import gain_message
from lqr_learning.control.sensors import Source
from lqr_learning.control.wiring import simulated_wiring
from lqr_learning.fleet import Agent, Signal
from lqr_learning.gain import Gain
from lqr_learning.recordings.fields import stamp_ns
from lqr_learning.simulation.plant import Plant
from lqr_learning.simulation.simulator import LockStepSimulator
from lqr_learning.supervision.conductor import Conductor
from lqr_learning.supervision.deployment import Voice
from lqr_learning.supervision.supervisor import Options, Supervisor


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
        self.supervisor = Supervisor(fleet, options, history, voice, itertools.count(1).__next__)
        self.conductor = Conductor(self.supervisor, plant.resets)
        self.simulators: dict[str, LockStepSimulator] = {}
        self._controllers: list[tuple[Controller, LockStepPace]] = []
        self._listeners: dict[str, list[Callable[[Any], None]]] = {}
        self._queue: deque[tuple[str, Any]] = deque()
        for topic in {**self.supervisor.sources, **self.supervisor.campaign.data.topics}:
            self.listen(topic, partial(self.conductor.receive, topic))
        for agent in fleet.agents:
            port = _Port(agent, self._queue)
            self.simulators[agent.name] = simulator = LockStepSimulator(plant, agent.name, port)
            self.listen(f'/{agent.name}/command', partial(_command, simulator))
            for other in simulator.body.coupled:
                self.listen(f'/{other}/plant', partial(simulator.receive_path, other))
            if agent.inputs:
                controller = Controller(fleet, agent.name, rate=plant.rate, lock_step=True)
                pace = LockStepPace(controller, port.send_command, plant.control_delay)
                self._controllers.append((controller, pace))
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
        supervisor, conductor, switch = self.supervisor, self.conductor, self.supervisor.switch
        for controller, pace in self._controllers:
            if switch.offer is not None:
                controller.follower.hold(gain_message(switch.offer, controller.agent.name, None))
            controller.follower.hear(switch.bulletin(supervisor.probe, conductor.now), pace.now)
            switch.hear(controller.status(pace.now), conductor.now)
        if supervisor.attempt is not None and not conductor.has_result:
            conductor.on_result(supervisor.attempt, supervisor.attempt.run())
        if conductor.step():
            for simulator in self.simulators.values():
                simulator.advance(conductor.granted, conductor.release)
        while self._queue:
            topic, message = self._queue.popleft()
            for callback in self._listeners.get(topic, ()):
                callback(message)


class _Port:
    """Puts one agent's messages in the queue, shaped like JointState."""

    def __init__(self, agent: Agent, queue: deque[tuple[str, Any]]) -> None:
        self._agent, self._queue = agent, queue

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
        self._queue.append((f'/{self._agent.name}/{kind}', message))


def _command(simulator: LockStepSimulator, message: Any) -> None:
    simulator.receive_command(message.effort)


def _state(pace: LockStepPace, source: Source, message: Any) -> None:
    pace.receive(source, source.read(message), stamp_ns(message), 0.0)
