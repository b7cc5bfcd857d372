"""One agent's simulator: in lock-step on its own stamps, or on the wall clock."""

from __future__ import annotations

import itertools
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import LqrLearningError
from lqr_learning.simulation.agent import NODES, AgentPlant
from lqr_learning.simulation.plant import GAP, OVERFLOW, Plant, split_delay

FIRST_STAMP = 1_000_000_000
MOST_CARRIED = 5


class Outlet(Protocol):
    """Where a simulator's messages go. Stamps are in nanoseconds."""

    def send_state(self, values: list[float], shifts: list[float], stamp: int) -> None:
        """Send the measured states, and the shifts of the setpoints that move."""

    def send_path(self, path: Array) -> None:
        """Send a forecast to the simulators of the agents that this one acts on."""


class _Simulator:
    def __init__(self, plant: Plant, name: str, outlet: Outlet, part: float) -> None:
        agent = plant.fleet.agent(name)
        self.body = AgentPlant(plant, name, part)
        self._plant, self._agent, self._outlet = plant, agent, outlet
        self._measured = [k for k, state in enumerate(agent.states) if not state.derivative_of]
        self._moving = [plant.setpoints.get(s.label) for s in agent.states if s.setpoint_topic]
        self._noise = plant.noise[agent.x]
        self._kick = plant.process_noise[plant.layout.places[name]] / plant.rate**0.5
        self._rng = np.random.default_rng([plant.seed, 2, zlib.crc32(name.encode())])
        self._rest: Array = np.array([signal.safe for signal in agent.inputs])

    def _measure(self, stamp: int, since_release: float | None) -> None:
        declared = len(self._noise)
        x = self.body.x[:declared] + self._noise * self._rng.normal(size=declared)
        shifts = [
            0.0
            if points is None or since_release is None
            else float(np.interp(since_release, *points.T))
            for points in self._moving
        ]
        self._outlet.send_state(x[self._measured].tolist(), shifts, stamp)

    def _finish(self, path: Array) -> None:
        self.body.finish(path)
        self.body.x += self._kick * self._rng.normal(size=len(self._kick))
        if not (sound := np.abs(self.body.x) < OVERFLOW).all():
            layout = self._plant.layout
            label = layout.labels[layout.places[self._agent.name]][sound.argmin()]
            raise LqrLearningError(
                f'The simulation has stopped: {label} overflowed, as nothing held the plant. '
                'Start from a gain that holds it, or use `simulation.resets` with short episodes.'
            )


class LockStepSimulator(_Simulator):
    """Waits for its command and its neighbours in every period, so only stamps matter."""

    def __init__(self, plant: Plant, name: str, outlet: Outlet) -> None:
        whole, part = split_delay(plant.control_delay + plant.delay, plant.rate)
        super().__init__(plant, name, outlet, part)
        self._sweeps = plant.sweeps
        self._applied = deque([self._rest] * (whole + 2), maxlen=whole + 2)
        self._commands: deque[Array] = deque()
        self._paths: dict[str, deque[Array]] = {j: deque() for j in self.body.coupled}
        self._granted, self._release = 0, -1
        self._steps = self._run()

    def advance(self, samples: int, release: int) -> None:
        """Allow that many samples in all. From sample `release` on, if not −1, resets end."""
        self._granted, self._release = max(self._granted, samples), release
        next(self._steps)

    def receive_command(self, values: Sequence[float]) -> None:
        """Take in the answer to the last state."""
        self._commands.append(np.array(values))
        next(self._steps)

    def receive_path(self, agent: str, path: Array) -> None:
        """Take in a coupled agent's forecast."""
        self._paths[agent].append(path)
        next(self._steps)

    def _run(self) -> Iterator[None]:
        """Simulate for ever, yielding whenever a message is missing."""
        plant, applied, episode = self._plant, self._applied, -1
        for sample in itertools.count():
            while sample >= self._granted:
                yield
            released = 0 <= self._release <= sample
            ended = sample == self._release if released else sample % (plant.steps + 1) == 0
            if sample == 0 or (plant.resets and ended):
                episode += 1
                self.body.reset(plant.initial_state(episode))
                applied.extend([applied[-1]] * len(applied))
            stamp = FIRST_STAMP + round((sample + GAP * episode) * 1e9 / plant.rate)
            since_release = (sample - self._release) / plant.rate if released else None
            self._measure(stamp, since_release)
            if self._agent.inputs:
                while not self._commands:
                    yield
                applied.append(self._commands.popleft())
            path = self.body.forecast(applied[0], applied[1], plant.is_loaded(since_release))
            for _ in range(self._sweeps):
                self._outlet.send_path(path)
                while not all(self._paths.values()):
                    yield
                path = self.body.refine({j: paths.popleft() for j, paths in self._paths.items()})
            self._finish(path)


class RealTimeSimulator(_Simulator):
    """Stands in for a robot: waits for nobody, and is held still until its first command."""

    def __init__(self, plant: Plant, name: str, outlet: Outlet, now: int) -> None:
        super().__init__(plant, name, outlet, 0.0)
        self.body.reset(plant.initial_state(0))
        self._period = round(1e9 / plant.rate)
        self.due = (now // self._period + 1) * self._period
        self._paths: dict[str, Array] = {}
        self._commands: deque[tuple[int, Array]] = deque()
        self._held = self._rest
        self._released = None if self._agent.inputs else now

    def receive_command(self, values: Sequence[float], stamp: int) -> None:
        """Take in a command that starts to hold at `stamp`."""
        self._commands.append((stamp + round(self._plant.delay * 1e9), np.array(values)))
        self._released = self._released or stamp

    def receive_path(self, agent: str, path: Array) -> None:
        """Take in a coupled agent's last path, followed by the number of its period."""
        self._paths[agent] = path

    def step(self) -> None:
        """Simulate the period that ends at `due`, under the mean of its commands."""
        start, mean = self.due - self._period, np.zeros(len(self._held))
        while self._commands and self._commands[0][0] < self.due:
            stamp, command = self._commands.popleft()
            mean += self._held * max(stamp - start, 0) / self._period
            start, self._held = max(start, stamp), command
        mean += self._held * (self.due - start) / self._period
        since_release = self._released and (self.due - self._released) * 1e-9
        path = self.body.forecast(mean, mean, self._plant.is_loaded(since_release))
        if self._released is None:
            path[:, : len(self.body.x)] = self.body.x
        else:
            if self._paths:
                path = self.body.refine({j: self._carried_on(p) for j, p in self._paths.items()})
            self._finish(path)
        self._outlet.send_path(np.append(path, self.due // self._period))
        self._measure(self.due, since_release)
        self.due += self._period

    def _carried_on(self, message: Array) -> Array:
        """Move a path from its own period to the present one, along its slope."""
        path = message[:-1].reshape(NODES, -1)
        periods = np.clip(self.due // self._period - message[-1], -MOST_CARRIED, MOST_CARRIED)
        moved: Array = path + periods * (path[-1] - path[0])
        return moved
