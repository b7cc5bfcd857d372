"""`lqr-learning simulate`: record the simulated fleet, without ROS."""

from __future__ import annotations

import argparse
from pathlib import Path

_OVERRIDES = {
    'episodes': (int, 'N', 'how many episodes'),
    'duration': (float, 'SECONDS', 'length of an episode'),
    'seed': (int, 'N', 'seed of the initial states, the probe and the noise'),
    'noise': (float, 'SIGMA', 'standard deviation of the sensor noise'),
    'process_noise': (float, 'SIGMA', 'spread that disturbances give a state in one second'),
    'saturation': (float, 'LIMIT', 'the most that an actuator delivers'),
    'delay': (float, 'SECONDS', 'from a command to its effect'),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument('fleet', metavar='FLEET', help='a fleet file, or the name of a shipped one')
    parser.add_argument(
        '--out',
        metavar='RECORDING',
        type=Path,
        required=True,
        help='a .npz or .csv file; any other name gives a bag',
    )
    group = parser.add_argument_group("in place of the fleet file's `simulation` settings")
    for name, (kind, metavar, meaning) in _OVERRIDES.items():
        group.add_argument(f'--{name.replace("_", "-")}', type=kind, metavar=metavar, help=meaning)


def execute(arguments: argparse.Namespace) -> int:
    """Simulate the episodes and write them."""
    from lqr_learning.recordings.write import write_arrays
    from lqr_learning.simulation.plant import load_plant
    from lqr_learning.simulation.record import record

    plant = load_plant(arguments.fleet, **{name: getattr(arguments, name) for name in _OVERRIDES})
    samples = record(plant)
    write_arrays(plant.fleet, arguments.out, samples.t, samples.x, samples.u, samples.episode)
    print(
        f'Wrote {arguments.out}: {plant.episodes} × {plant.steps / plant.rate:g} s at '
        f'{plant.rate:g} Hz, with {plant.fleet.n} states and {plant.fleet.m} inputs.'
    )
    return 0
