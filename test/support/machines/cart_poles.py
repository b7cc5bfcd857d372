"""Two unlike cart-poles on one track, with a spring between the carts."""

import numpy as np

from support.machines.machine import Machine
from support.machines.pid import Term

CART = np.array([[1.0], [1.3]])  # kg
BOB = np.array([[0.2], [0.15]])  # kg
LENGTH = np.array([[0.6], [0.8]])  # m
SPRING = 3.0 * np.array([[1, -1], [-1, 1]])  # N/m
DRAG = 0.5  # N·s/m
AMPLIFIER = 0.05  # s
GRAVITY = 9.81


class CartPoles(Machine):
    """The state is both positions, both angles, the rates of those, and the amplifiers' forces.

    The load is a force on each cart, in N.
    """

    name, unit = 'cart_poles', 'm'
    seen = (0, 2, 1, 3)
    guess = (0.0,) * 10
    offset = (0.15, -0.1, 0.03, -0.02) + (0.0,) * 6
    load = (1.0, -0.5)
    noise, resolution = 0.0, (1e-4, 2 * np.pi / 8192) * 2
    tolerance = 0.005
    probe, probe_hold = 1.5, 8
    log_samples, trial_samples = 6000, 2100

    def __init__(self):
        self.fleet = {
            'version': 1,
            'agents': {
                name: {
                    'states': [
                        {'name': 'position', 'integral': True},
                        {'name': 'angle', 'angle': True},
                    ],
                    'inputs': [{'name': 'force', 'limits': [-20, 20]}],
                }
                for name in ('left', 'right')
            },
            'edges': [['left', 'right']],
            'cost': {'Q': [25, 100, 25, 100], 'R': [0.1, 0.1]},
            'control': {'rate': 100},
        }
        self.pairings = [
            [
                Term(0, 0, -8.0, -2.0, -7.0, 0.01),
                Term(0, 1, -45.0, 0.0, -11.0, 0.01),
                Term(1, 2, -8.0, -2.0, -8.0, 0.01),
                Term(1, 3, -58.0, 0.0, -16.0, 0.01),
            ]
        ]

    def rates(self, x, u, load):
        position, angle, speed, turn, force = x.reshape(5, 2, -1)
        sin, cos = np.sin(angle), np.cos(angle)
        pushed = force + load - SPRING @ position - DRAG * speed
        cart = (pushed + BOB * sin * (LENGTH * turn**2 - GRAVITY * cos)) / (CART + BOB * sin**2)
        pole = (GRAVITY * sin - cart * cos) / LENGTH
        return np.concatenate([speed, turn, cart, pole, (u - force) / AMPLIFIER])
