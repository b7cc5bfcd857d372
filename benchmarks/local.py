"""The method `local` on large fleets: `python -m benchmarks.local [--only chain grid peer]`.

The plants and their 20 s of data are those of `benchmarks.scale`. Each figure is of one whole
`learn` command. A cost is the true sampled loop's, over that of the default method's gain.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from support.patchwork import grid, local, record_large
from support.plants import pendulums
from support.reference import TrueLoop

from benchmarks import peer
from benchmarks.processes import LQR_LEARNING, side_by_side
from lqr_learning import load_gain

FLEETS = {'chain': (pendulums, [100, 1000, 2000]), 'grid': (grid, [10, 30])}
COMPARED = 100  # The most agents at which the default method is run too.
BESIDE_PEER = 250


def recorded(plant, folder, episodes=20):
    path, arrays = folder / f'{episodes}.npz', record_large(plant, episodes)
    np.savez(path, **dict(zip(['t', 'x', 'u', 'episode'], arrays, strict=True)))
    return path


def learning(plant, folder, methods):
    """Return the command for each method."""
    fleet, data = folder / 'fleet.yaml', recorded(plant, folder)
    fleet.write_text(json.dumps(local(plant)))
    start = [LQR_LEARNING, 'learn', fleet, data]
    return {name: [*start, '--method', name, '--out', folder / name] for name in methods}


def print_row(name, timing, first, *more):
    cells = (
        f'{timing.seconds:.1f} s' if timing.succeeded else 'failed',
        f'{timing.seconds / first.seconds:.2f}',
        f'{timing.processor:.1f} s',
        f'{timing.processor / first.processor:.2f}',
        f'{timing.together:.0f} MB',
    )
    print('|', ' | '.join([name, *cells, *more]), '|', flush=True)


def growth(kind, folder):
    build, sizes = FLEETS[kind]
    first = None
    for plant in map(build, sizes):
        count = len(plant.sizes)
        methods = ['local', 'robust'] if count <= COMPARED else ['local']
        timings, cost = side_by_side(learning(plant, folder, methods), 1), ''
        if 'robust' in timings:
            loop = TrueLoop(plant.A, plant.B, 100, 0.01)
            ours, default = (loop.cost(load_gain(folder / name).K) for name in methods)
            cost = f'{ours / default:.5f}'
        first, size = first or timings['local'], (folder / 'local').stat().st_size
        print_row(f'{kind} of {count:,}', timings['local'], first, f'{size / 1e6:.2f} MB', cost)


def beside_peer(folder):
    """The peer knows no couplings, so it needs two episodes for each agent. Medians of five."""
    plant = pendulums(BESIDE_PEER)
    data = recorded(plant, folder, 2 * BESIDE_PEER)
    commands = {'peer': [sys.executable, peer.__file__, 'control', data, folder / 'peer']}
    timings = side_by_side(commands | learning(plant, folder, ['local']), 5)
    for name, title in ('peer', 'Least squares + `control.lqr`'), ('local', '`local`'):
        print_row(f'{title}, chain of {BESIDE_PEER}', timings[name], timings['peer'], '', '')


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--only', nargs='+', choices=[*FLEETS, 'peer'], default=[*FLEETS, 'peer'])
    kinds = parser.parse_args().only
    print('| Fleet | Time | Ratio | Processor time | Ratio | Memory | Gain file | Cost |')
    print('|---|--:|--:|--:|--:|--:|--:|--:|')
    for kind in kinds:
        with tempfile.TemporaryDirectory() as folder:
            if kind == 'peer':
                beside_peer(Path(folder))
            else:
                growth(kind, Path(folder))


if __name__ == '__main__':
    main()
