"""True plants to run a law on, in the fleet file's units and from their true rest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from support.stability import Truth


def unchanged(value):
    return value


@dataclass
class Rig:
    """The commands `u` hold the plant at its setpoints `y`, and `truth` is its linearization there.

    The rest acts on deviations from that equilibrium. A command passes a backlash of `play` either
    way and the `actuator`. `correct` adds the nonlinear part of a period's motion to the state.
    """

    truth: Truth
    y: np.ndarray
    u: np.ndarray
    play: np.ndarray | float = 0.0
    actuator: Callable = unchanged
    correct: Callable = unchanged
    sensor: Callable = unchanged

    def linearized(self):
        return Rig(self.truth, self.y, self.u)

    def start(self, period, delay):
        """Return a function from a period's command and load on the inputs to the next sample."""
        F, G, H, late = self.truth.sampled(period, delay)
        x, valve = np.zeros(len(F)), np.zeros(len(self.u))
        felt = [valve] * (late + 1)

        def advance(u, load):
            nonlocal x, valve
            valve = np.minimum(np.maximum(valve, u - self.u - self.play), u - self.u + self.play)
            felt.append(self.actuator(valve) + load)
            x = self.correct(F @ x + G @ felt[-1 - late] + H @ felt[-2 - late])
            return self.y + self.sensor(self.truth.C @ x)

        return advance


@dataclass
class MachineRig:
    """The same for one of the nonlinear machines, whose commands act at most a period late."""

    truth: Truth
    machine: object

    @property
    def y(self):
        return self.machine.setpoint

    @property
    def u(self):
        return self.machine.rest[1]

    def linearized(self):
        return Rig(self.truth, self.y, self.u)

    def start(self, period, delay):
        machine, late = self.machine, round(delay / period, 9)
        assert late <= 1, f'{machine.name} cannot wait {late} periods for a command'
        # Two like columns, because the drones step a single one by RotorPy, which is slower.
        x, held = (np.tile(values[:, None], 2) for values in machine.rest)
        calm = np.zeros((len(machine.load), 1))

        def advance(u, load):
            nonlocal x, held
            new = np.tile((u + load)[:, None], 2)
            for command, share in (held, late), (new, 1 - late):
                if share > 0:
                    x = machine.advance(x, command, calm, share * period)
            held = new
            return x[machine.seen, 0]

        return advance
