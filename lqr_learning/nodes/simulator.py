"""`simulator_node`: one agent's rows of the plant, or several agents in one process."""

from __future__ import annotations

import array
import math
import sys
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Int64MultiArray

from lqr_learning.arrays import Array
from lqr_learning.control.wiring import simulated_wiring
from lqr_learning.nodes.base import CROWD, LATCHED, LATEST, LOCK_STEP, RELIABLE, FleetNode
from lqr_learning.nodes.loop import run_nodes
from lqr_learning.nodes.names import Names, place
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.recordings.fields import FieldReader, stamp_ns, topic_of
from lqr_learning.simulation.plant import Plant, load_plant
from lqr_learning.simulation.simulator import LockStepSimulator, RealTimeSimulator


class SimulatorNode(FleetNode):
    """Hears its own command and the agents coupled to it, and publishes its state."""

    def __init__(self, plant: Plant, name: str, names: Names, parameters: Parameters) -> None:
        super().__init__(f'{name}_simulator', names.namespace, parameters, lean=True)
        lock_step = parameters.flag('simulation')
        self.patient = lock_step and len(parameters.agents()) > CROWD
        agent, ros = plant.fleet.agent(name), self.ros
        sent, heard = (LOCK_STEP, LOCK_STEP) if lock_step else (RELIABLE, LATEST)
        measured = [state for state in agent.states if not state.derivative_of]
        moving = [state for state in agent.states if state.setpoint_topic]
        self._state = JointState(name=[state.name for state in measured])
        self._setpoint = JointState(name=[state.name for state in moving])
        self._path = Float64MultiArray()
        self._states = ros.create_publisher(JointState, topic_of(measured[0]), sent)
        self._paths = ros.create_publisher(Float64MultiArray, names.plant(name), sent)
        if moving:
            goals = topic_of(replace(moving[0], topic=moving[0].setpoint_topic))
            self._setpoints = ros.create_publisher(JointState, goals, sent)
        self._simulator: LockStepSimulator | RealTimeSimulator
        if lock_step:
            self._simulator = simulator = LockStepSimulator(plant, name, self)
            self.listen(
                Int64MultiArray, names.advance, lambda m: simulator.advance(*m.data), LATCHED
            )
        else:
            self._simulator = RealTimeSimulator(plant, name, self, time.time_ns())
        if agent.inputs:
            self._reader = FieldReader(agent.inputs)
            self.listen(JointState, topic_of(agent.inputs[0]), self._on_command, heard)
        for other in self._simulator.body.coupled:
            topic = names.plant(other)
            self.listen(Float64MultiArray, topic, partial(self._on_path, other), heard)

    def tick(self, now: float) -> None:
        """On the wall clock, simulate the period that has just ended."""
        simulator = self._simulator
        if isinstance(simulator, LockStepSimulator):
            self.deadline = math.inf
            return
        if time.time_ns() >= simulator.due:
            simulator.step()
        self.deadline = time.monotonic() + (simulator.due - time.time_ns()) * 1e-9

    def send_state(self, values: list[float], shifts: list[float], stamp: int) -> None:
        """Publish the measured states, and the shifts of the setpoints that move."""
        if shifts:
            self._setpoints.publish(_fill(self._setpoint, shifts, stamp))
        self._states.publish(_fill(self._state, values, stamp))

    def send_path(self, path: Array) -> None:
        """Publish a forecast."""
        self._path.data = array.array('d', path.tobytes())
        self._paths.publish(self._path)

    def _on_command(self, message: Any) -> None:
        values = self._reader.read(message)
        if isinstance(self._simulator, LockStepSimulator):
            self._simulator.receive_command(values)
        elif math.isfinite(sum(values)):
            now = time.time_ns()
            self._simulator.receive_command(values, min(stamp_ns(message) or now, now))

    def _on_path(self, agent: str, message: Any) -> None:
        self._simulator.receive_path(agent, np.frombuffer(message.data))


def _fill(message: Any, values: list[float], stamp: int) -> Any:
    message.position = array.array('d', values)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 1_000_000_000)
    return message


def build(parameters: Parameters) -> list[SimulatorNode]:
    """Return a node for each agent that the parameters name."""
    agents = parameters.agents()
    parameters = parameters.of_node(f'{agents[0]}_simulator')
    plant = load_plant(parameters.text('fleet', required=True) or '')
    fleet, names = place(simulated_wiring(plant.fleet), parameters.namespace)
    np.seterr(over='ignore', invalid='ignore')  # The simulator itself reports an overflow.
    plant = replace(plant, fleet=fleet)
    return [SimulatorNode(plant, name, names, parameters) for name in agents]


def main() -> int:
    """Run the simulators until SIGINT or SIGTERM."""
    return run_nodes('simulator', build)


if __name__ == '__main__':
    sys.exit(main())
