"""The paper's unstable plant, caught in one run with no reset: `python -m benchmarks.catch`.

Each seed runs the nodes' own objects in lock-step, from a state within ±1, with sensor noise of
0.001 and no first gain. The plant runs on for 0.3 s while each gain is learned. A run counts as
stabilized if it ends deployed, and its gain makes the true plant's sampled loop stable. The
benchmark fails unless 95% of the runs with the default probe are stabilized and settle, or if the
probe is raised on a fleet that is not running away.
"""

from __future__ import annotations

import argparse
import logging
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import cont2discrete
from support.live import as_plant
from support.plants import masses, whole

from lqr_learning.control.history import History
from lqr_learning.fleet import find_fleet_file
from lqr_learning.fleet.document import Document, read_document
from lqr_learning.simulation.plant import plant_from_document
from lqr_learning.simulation.rehearsal import Rehearsal
from lqr_learning.supervision.phases import Phase

# Plants that do not run away, though their errors grow from rest, each with its sensor noise.
CALM = [
    (plant, noise)
    for plant in (masses(3), whole([[0, 1], [0, 0]], [[0], [1]]))
    for noise in (0.001, 0.05)
]
CALM_SEEDS = 3


@dataclass(frozen=True)
class Run:
    """When the first gain took over, the largest |x_i| and |u_i|, and the last |x_i|."""

    stabilized: bool
    caught: float
    farthest: float
    hardest: float
    final: float

    @property
    def settled(self):
        return self.stabilized and self.final < 0.05 * self.farthest


def one_run(seed, probe=None):
    data = read_document(find_fleet_file('three_agents')).data
    for agent in data['agents'].values():
        agent['inputs'] = [{'name': 'u1', 'probe': probe}]
    data['live'] = {'max_duration': 12}
    plant = plant_from_document(Document(data), resets=False, noise=0.001, seed=seed)
    states, commands, caught = [], [], np.inf
    with tempfile.TemporaryDirectory() as folder:
        rehearsal = Rehearsal(plant, History(Path(folder)), logging.Logger('run', logging.ERROR))
        for agent in plant.fleet.agents:
            rehearsal.listen(f'/{agent.name}/state', lambda m: states.extend(m.position))
            rehearsal.listen(f'/{agent.name}/command', lambda m: commands.extend(m.effort))
        supervisor = rehearsal.supervisor
        while not rehearsal.conductor.finished:
            rehearsal.step()
            if supervisor.switch.choice.in_force:
                caught = min(caught, supervisor.switch.due)
        gain = supervisor.in_force()
    F, G, *_ = cont2discrete((plant.A, plant.B, np.eye(6), np.zeros((6, 3))), 1 / plant.rate)
    stable = supervisor.phase is Phase.DEPLOYED and max(abs(np.linalg.eigvals(F - G @ gain.K))) < 1
    peaks = (float(np.abs(values).max()) for values in (states, commands, states[-6:]))
    return Run(bool(stable), caught, *peaks)


def boost_from_rest(true, noise, seed):
    """Return how far the probe is raised within six seconds, on a plant that starts at rest."""
    simulation = {'A': true.A, 'B': true.B, 'resets': False, 'initial': 0}
    data = true.declare(control={'rate': 50}, simulation=simulation)
    plant = as_plant(data, noise=noise, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        rehearsal = Rehearsal(plant, History(Path(folder)), logging.Logger('run', logging.ERROR))
        while rehearsal.conductor.now < 6 and not rehearsal.supervisor.switch.choice.in_force:
            rehearsal.step()
    return rehearsal.supervisor.campaign.boost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, default=20)
    parser.add_argument('--probe', type=float, nargs='*', default=[], help='fixed sizes to try too')
    arguments = parser.parse_args()
    print('| Probe | Stabilized | First gain at, s | Largest state | Largest input |')
    print('|--:|--:|--:|--:|--:|')
    for probe in None, *arguments.probe:
        runs = [one_run(seed, probe) for seed in range(arguments.seeds)]
        cells = [
            f'±{probe:g}' if probe else 'default',
            f'{sum(run.stabilized for run in runs)} of {len(runs)}',
        ]
        for key in 'caught', 'farthest', 'hardest':
            values = [getattr(run, key) for run in runs]
            cells.append(f'median {np.median(values):.3g}, worst {max(values):.3g}')
        print(f'| {" | ".join(cells)} |', flush=True)
        if probe is None:
            settled = sum(run.settled for run in runs)
    boosts = [boost_from_rest(*case, seed) for case in CALM for seed in range(CALM_SEEDS)]
    if max(boosts) > 1:
        sys.exit(f'The probe was raised {max(boosts):.3g}-fold on a fleet that started from rest.')
    if 100 * settled < 95 * arguments.seeds:
        sys.exit(f'Only {settled} of {arguments.seeds} runs with the default probe settled.')


if __name__ == '__main__':
    main()
