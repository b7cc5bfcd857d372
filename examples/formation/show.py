"""The two formations: which processes run, and how the goal moves."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from examples.common.scripts import EXAMPLES, Script
from lqr_learning.fleet import load_fleet
from lqr_learning.nodes import plan

RAMP = 6.0  # s, the time constant with which the goal gathers speed
SPEED = 3  # times real time, at most, unless the user asks for another


@dataclass(frozen=True)
class Show:
    """Once a gain is deployed, the goal goes round a circle that starts at the origin.

    It does so at `pace` m/s for `moving` seconds, and for `slowed` more with one robot slowed.
    """

    name: str
    title: str
    radius: float
    pace: float
    moving: float
    slowed: float
    first_gain: str | None = None

    @property
    def fleet(self):
        return EXAMPLES / self.name / 'fleet.yaml'

    def goal(self, elapsed):
        """Return x, y, z and heading, so many seconds after the goal set off."""
        elapsed = np.maximum(elapsed, 0)
        angle = self.pace * (elapsed + RAMP * np.expm1(-elapsed / RAMP)) / self.radius
        x, y = self.radius * np.sin(angle), self.radius * (1 - np.cos(angle))
        return np.stack([x, y, np.zeros_like(x), angle], axis=-1)

    def processes(self, out, seed, speed, fleet=None):
        """Return the scripts and the nodes. The run is over when the first script ends."""
        out, fleet = Path(out).expanduser().absolute(), load_fleet(fleet or self.fleet)
        out.mkdir(parents=True, exist_ok=True)
        (out / 'result.json').unlink(missing_ok=True)
        gain = self.first_gain and EXAMPLES / self.name / self.first_gain
        options = ['--seed', seed, '--speed', speed, '--log', out / 'motion.csv']
        scripts = [
            Script('formation.audience', [self.name, fleet.path.absolute(), out]),
            Script(f'{self.name}.driver', [*options, '--parent', os.getpid()]),
        ]
        nodes = [
            *plan.learner(fleet.path, out, gain=gain),
            *plan.robot(fleet.path, ','.join(agent.name for agent in fleet.agents), gain),
            plan.Process('markers_node', 'markers', {'fleet': str(fleet.path.absolute())}),
        ]
        on_clock = {'use_sim_time': True}
        return scripts, [replace(node, parameters=node.parameters | on_clock) for node in nodes]


SHOWS = {
    'irsim': Show('irsim', 'Five bases in ir-sim', radius=1.0, pace=0.1, moving=30, slowed=15),
    'rotorpy': Show(
        'rotorpy',
        'Four Crazyflies in RotorPy',
        radius=1.5,
        pace=0.2,
        moving=18,
        slowed=6,
        first_gain='rough_gain.json',
    ),
}
