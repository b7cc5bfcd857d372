"""Two motors with dry friction, which turn one load through flexible shafts."""

import numpy as np

from support.machines.machine import Machine
from support.machines.pid import Term

# The first motor, the second, and the load between them.
INERTIA = np.array([[0.002], [0.003], [0.01]])  # kg·m²
VISCOUS = np.diag([0.004, 0.006, 0.01])  # N·m·s
DRY = np.array([[0.03], [0.04], [0.0]])  # N·m
TWIST = np.array([[1.0, 0, -1], [0, 1, -1]])
STIFFNESS = TWIST.T @ np.diag([2.0, 1.5]) @ TWIST  # N·m/rad
DAMPING = VISCOUS + 0.003 * TWIST.T @ TWIST
MOTION = -np.hstack([STIFFNESS, DAMPING]) / INERTIA


class Motors(Machine):
    """The state is three angles and their speeds. Only the motors have encoders.

    The load is a torque on the middle body, in N·m.
    """

    name, unit = 'motors', 'rad'
    seen = (0, 1)
    guess = (0.0,) * 6
    offset = (-0.5, -0.5, -0.5, 0.0, 0.0, 0.0)
    load = (0.5,)
    noise, resolution = 0.0, 2 * np.pi / 4096
    tolerance = 0.005
    probe, probe_hold = 0.3, 6
    log_samples, trial_samples = 4000, 900
    substeps = 10

    def __init__(self):
        self.fleet = {
            'version': 1,
            'agents': {
                name: {
                    'states': [{'name': 'angle', 'integral': True}],
                    'inputs': [{'name': 'torque', 'limits': [-2, 2]}],
                }
                for name in ('left', 'right')
            },
            'edges': [['left', 'right']],
            'cost': {'Q': [10, 10], 'R': [1, 1]},
            'control': {'rate': 100},
        }
        self.pairings = [[Term(i, i, 0.6, 0.5, 0.04, 0.01) for i in range(2)]]

    def _pushed(self, u, load):
        return np.vstack([u, np.broadcast_to(load, (1, u.shape[1]))]) / INERTIA

    def rates(self, x, u, load):
        return np.vstack([x[3:], MOTION @ x + self._pushed(u, load)])

    def advance(self, x, u, load, seconds):
        """Semi-implicit Euler steps, in which friction takes up to its limit from each speed."""
        h, x = seconds / self.substeps, x.copy()
        pushed, grip = self._pushed(u, load), h * DRY / INERTIA
        for _ in range(self.substeps):
            free = x[3:] + h * (MOTION @ x + pushed)
            x[3:] = free - np.minimum(np.maximum(free, -grip), grip)
            x[:3] += h * x[3:]
        return x
