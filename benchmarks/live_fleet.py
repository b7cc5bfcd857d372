"""`lqr-learning run` on chains of unlike inverted pendulums: `python -m benchmarks.live_fleet`.

The fleet file gives only the plant, the links, the couplings and a rate of 50 Hz. Costs are on the
true plant, over the centralized continuous-time optimum: of the deployed gain in continuous time,
of it as it runs (sampled and one period late), and of the best of all controllers run that way.
Memory is the sum of the processes' peaks, which needs Linux.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from support.plants import pendulums
from support.reference import TrueLoop, continuous_cost, lqr

from lqr_learning.gain import load_gain

RATE = 50


def peaks(process):
    """Return the peak MB of each of a process's children, by id."""
    found = {}
    with contextlib.suppress(OSError, IndexError):
        for pid in Path(f'/proc/{process.pid}/task/{process.pid}/children').read_text().split():
            status = Path(f'/proc/{pid}/status').read_text()
            found[pid] = int(status.split('VmHWM:')[1].split()[0]) * 1024 / 1e6
    return found


def floor(loop):
    """Return the cost of the centralized optimum that also knows the commands under way.

    The Riccati recursion is iterated, since SciPy's solver fails on a pencil of this size.
    """
    k, P = len(loop.step), np.zeros((len(loop.step),) * 2)
    for _ in range(100_000):
        H = loop.weight + loop.step.T @ P @ loop.step
        best = np.linalg.solve(H[k:, k:] + 1e-12 * np.eye(loop.m), H[k:, :k])
        before, P = np.trace(P), H[:k, :k] - H[:k, k:] @ best
        P = (P + P.T) / 2
        if np.trace(P) - before < 1e-8 * before:
            return np.trace(P[: loop.n, : loop.n])
    raise ArithmeticError('the Riccati recursion did not converge')


def measure(count, folder, limit, method):
    """Return the seconds of one run, and its other cells."""
    plant = pendulums(count)
    simulation = {'A': plant.A.tolist(), 'B': plant.B.tolist()}
    fleet = plant.declare(couplings=plant.edges, control={'rate': RATE}, simulation=simulation)
    (folder / 'fleet.yaml').write_text(json.dumps(fleet))
    command = [sys.executable, '-m', 'lqr_learning', 'run', 'fleet.yaml', '--out', 'out']
    command += ['--method', method]
    memory, start = {}, time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            memory.update(peaks(process))
            if time.perf_counter() - start > limit:
                process.terminate()
            time.sleep(0.1)
    seconds = time.perf_counter() - start
    result = f'no gain: status {process.returncode} | | '
    if process.returncode == 0:
        K = load_gain(folder / 'out' / 'gain.json').K
        loop = TrueLoop(plant.A, plant.B, RATE, 1 / RATE)
        optimum = lqr(plant.A, plant.B)[1]
        costs = continuous_cost(plant.A, plant.B, K), loop.cost(K), floor(loop)
        result = ' | '.join(f'{cost / optimum:.3f}' for cost in costs)
    return seconds, f'{len(memory)} | {sum(memory.values()):.0f} | {result}'


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('agents', type=int, nargs='*', default=[20, 200])
    parser.add_argument('--limit', type=float, default=1800, help='seconds to allow each run')
    parser.add_argument('--method', default='local')
    arguments = parser.parse_args()
    print(
        '| Agents | Seconds | Ratio | Processes | Peak MB '
        '| Cost | Cost as run | Least possible as run |'
    )
    print('|--:' * 8 + '|')
    first = None
    for count in arguments.agents:
        with tempfile.TemporaryDirectory() as folder:
            seconds, cells = measure(count, Path(folder), arguments.limit, arguments.method)
        first = first or seconds
        print(f'| {count} | {seconds:.0f} | {seconds / first:.1f} | {cells} |', flush=True)


if __name__ == '__main__':
    main()
