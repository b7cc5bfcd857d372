"""A row of heated rooms, each with a radiator and an outer wall that nobody measures."""

from itertools import pairwise

import numpy as np

from support.machines.machine import Machine, wander
from support.machines.pid import Term

HOUR = 3600.0
OUTSIDE = 5.0  # °C
RADIATOR_EXPONENT = 1.3  # of a panel radiator's output in its excess temperature
RATED_EXCESS = 50.0  # K


class Rooms(Machine):
    """The state is every room's air, then the radiators, then the walls, in °C.

    The load is a change in the weather, in K, and then a gain of heat in each room, in kW. The
    rooms are unlike, and a longer row begins with the rooms of a shorter one.
    """

    unit = '°C'
    noise, resolution = 0.02, 0.1
    tolerance = 0.1
    probe, probe_hold = 0.5, 8
    log_samples, trial_samples = 2016, 864

    def __init__(self, count):
        self.name, self.count = f'rooms{count}', count
        spread = np.random.default_rng(0).uniform(0.8, 1.25, (count, 8)).T[:, :, None]
        self.capacity = np.vstack(spread[:3] * [[[0.25]], [[0.02]], [[2.0]]]) * HOUR  # kJ/K
        self.rated = 3.5 * spread[3]  # kW
        self.inner, self.outer, self.window = spread[4:7] * [[[0.15]], [[0.05]], [[0.025]]]  # kW/K
        across = np.diff(np.eye(count), axis=0)
        self.partitions = across.T @ (0.04 * spread[7, :-1] * across)
        self.seen = tuple(range(count))
        self.guess = np.repeat([21.0, 40.0, 17.0], count)
        cold = -1.5 + 0.5 * np.cos(2.0 * np.arange(count))
        self.offset = np.r_[cold, cold, cold / 2]
        self.load = np.r_[-8.0, 0.3 * (np.arange(count) % 5 == 1)]
        names = [f'room{k + 1}' for k in range(count)]
        self.fleet = {
            'version': 1,
            'agents': {
                name: {
                    'states': [{'name': 'air', 'setpoint': 21, 'integral': True}],
                    'inputs': [{'name': 'heat', 'limits': [0, 3]}],
                }
                for name in names
            },
            'edges': [list(pair) for pair in pairwise(names)],
            'couplings': [list(pair) for pair in pairwise(names)],
            'cost': {'Q': [4] * count, 'R': [1] * count},
            'control': {'rate': 1 / 300},
        }
        self.pairings = [[Term(i, i, 0.4, 0.1 / HOUR, 60.0, 600.0) for i in range(count)]]

    def upsets(self, rng, samples):
        """Day and night, passing fronts, and people who come and go."""
        days = np.arange(samples) * self.period / (24 * HOUR)
        weather = 3 * np.sin(2 * np.pi * days)[:, None] + 2 * wander(rng, samples, 1, 288)
        return np.hstack([weather, 0.04 * wander(rng, samples, self.count, 24)])

    def rates(self, x, u, load):
        air, radiator, wall = x.reshape(3, self.count, -1)
        outside, excess = OUTSIDE + load[0], (radiator - air) / RATED_EXCESS
        given = self.rated * excess * np.abs(excess) ** (RADIATOR_EXPONENT - 1)
        soaked = self.inner * (air - wall)
        gained = given - soaked - self.window * (air - outside) - self.partitions @ air + load[1:]
        flows = gained, u - given, soaked - self.outer * (wall - outside)
        return np.concatenate(flows) / self.capacity
