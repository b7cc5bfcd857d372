"""The whole `learn` command beside least squares and a Riccati solver, from 3 to 500 agents.

`python -m benchmarks.scale [--agents N...] [--plot FILE]`. The plants are spring-coupled unlike
inverted pendulums on a chain, recorded in one-second episodes at 100 Hz with noise 0.001. A cost
is the true sampled loop's, one period late, over the centralized continuous-time optimum.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.linalg import schur
from support.plants import pendulums, record
from support.reference import TrueLoop

from benchmarks import peer
from benchmarks.processes import LQR_LEARNING, side_by_side
from lqr_learning import load_gain

AGENTS = [3, 10, 30, 100, 250, 500]
SIDES = {
    'ours': '`learn`',
    'coupled': '`learn` with `couplings`',
    'scipy': 'Least squares + SciPy',
    'control': 'Least squares + python-control',
    'paper': 'Transcription of the paper, noise-free',
}
# The largest fleet that a side is run on. Beyond, it takes many minutes or gigabytes.
LARGEST = {'ours': 250, 'scipy': 250, 'control': 250, 'paper': 10}


def optimum(plant):
    """Return trace(P*) from the Hamiltonian's stable subspace, which is quick at any size."""
    n = len(plant.A)
    H = np.block([[plant.A, -plant.B @ plant.B.T], [-np.eye(n), -plant.A.T]])
    U = schur(H, sort='lhp')[1]
    return np.trace(np.linalg.solve(U[:n, :n], U[n:, :n]))


def enough_episodes(count):
    """Return the episodes that a fit of so many agents needs if it knows no couplings."""
    return max(20, 2 * count)


def recorded(plant, folder, episodes, noise=0.001):
    """Return the path of a recording, which is made unless the folder has it."""
    path = folder / f'{episodes}-{noise}.npz'
    if not path.exists():
        arrays = record(plant, episodes=episodes, noise=noise)
        np.savez(path, **dict(zip(['t', 'x', 'u', 'episode'], arrays, strict=True)))
    return path


def measure(count, folder):
    """Return each side's episodes, timing and cost. Only `couplings` makes 20 episodes enough."""
    plant, commands, episodes = pendulums(count), {}, {}
    for side in (side for side in SIDES if count <= LARGEST.get(side, count)):
        episodes[side] = {'coupled': 20, 'paper': 60}.get(side, enough_episodes(count))
        noise = 0 if side == 'paper' else 0.001
        data, out = recorded(plant, folder, episodes[side], noise), folder / side
        if side in ('scipy', 'control', 'paper'):
            commands[side] = [sys.executable, peer.__file__, side, data, out]
            continue
        fleet = folder / f'{side}.yaml'
        fleet.write_text(
            json.dumps(
                plant.declare(couplings=plant.edges) if side == 'coupled' else plant.declare()
            )
        )
        commands[side] = [LQR_LEARNING, 'learn', fleet, data, '--out', out]
    slow = {side: commands.pop(side) for side in ['paper'] if side in commands}
    timings = side_by_side(commands, 5 if count <= 100 else 1) | side_by_side(slow, 1)
    loop, bound, results = TrueLoop(plant.A, plant.B, 100, 0.01), optimum(plant), {}
    for side, timing in timings.items():
        cost = 'no gain'
        if timing.succeeded:
            ours = side in ('ours', 'coupled')
            K = load_gain(folder / side).K if ours else np.load(folder / f'{side}.npy')
            cost = f'{loop.cost(K) / bound:.3f}×'
        results[side] = episodes[side], timing, cost
    return results


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout='constrained')
    axes = figure.subplots()
    for side, title in SIDES.items():
        points = [(count, row[side][1].seconds) for count, row in results.items() if side in row]
        style = 'o-' if side in ('ours', 'coupled') else 's--'
        axes.loglog(*zip(*points, strict=True), style, label=title.replace('`', ''))
    axes.set_xticks(list(results), list(results))
    axes.set(xlabel='Agents', ylabel='Whole process (s)')
    axes.grid(alpha=0.3)
    figure.legend(loc='outside lower center', ncols=2, frameon=False, fontsize='small')
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--agents', type=int, nargs='+', default=AGENTS)
    parser.add_argument('--plot', type=Path, help='write a picture of how the time grows')
    arguments, results = parser.parse_args(), {}
    print('| Agents | Method | Episodes | Time | ÷ SciPy | ÷ python-control | Peak memory | Cost |')
    print('|--:|---|--:|--:|--:|--:|--:|--:|')
    for count in arguments.agents:
        with tempfile.TemporaryDirectory() as folder:
            results[count] = row = measure(count, Path(folder))
        for side, (episodes, timing, cost) in row.items():
            ratios = [
                f'{timing.seconds / row[other][1].seconds:.2f}' if other in row else ''
                for other in ('scipy', 'control')
            ]
            cells = count, SIDES[side], episodes, f'{timing.seconds:.2f} s', *ratios
            print(
                '|',
                ' | '.join(map(str, cells)),
                f'| {timing.megabytes:.0f} MB | {cost} |',
                flush=True,
            )
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == '__main__':
    main()
