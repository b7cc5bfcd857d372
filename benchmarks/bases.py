"""Three unlike bases beside the textbook look-ahead law: `python -m benchmarks.bases`.

Each seed draws lags of 0.1 to 0.3 s and scales within ±20%, and every other seed wires one turn
backwards. The law is learned from 60 s of the default probe, with 2 mm of noise on the poses. It is
then run from 1.5 m away, in any direction and at any heading. The textbook law knows each robot's
true scale and sign, and its three gains are searched for on the true robots, from the same starts.
"""

from __future__ import annotations

import argparse

import numpy as np
from scipy.optimize import minimize
from support.wheeled import RATE, Robots, away_from, cost

import lqr_learning
from lqr_learning.control.probe import Probe
from lqr_learning.recordings.from_arrays import recording_from_arrays

PLACES = np.array([0, 1 + 0.5j, 2 - 1j])
Q, R, DIFFERENCES = 4, [1, 0.1], 4
SECONDS, STARTS, NEAR = 15, 2, 0.02


def learned(robots, law, seed):
    weights = {'Q': Q, 'R': R * 3, 'differences': {'x': DIFFERENCES, 'y': DIFFERENCES}}
    declared = robots.fleet(PLACES, cost=weights, control={'rate': RATE, 'law': law})
    fleet, steps = lqr_learning.parse_fleet(declared), round(60 * RATE)
    probe = iter(Probe(fleet.inputs, seed).first(steps))
    _, poses, u = robots.run(lambda t, y: next(probe), away_from(PLACES, 1, seed), 60, seed)
    arrays = np.arange(steps) / RATE, poses.reshape(steps, -1), u.reshape(steps, -1)
    return lqr_learning.learn(fleet, recording_from_arrays(fleet, *arrays))


def scores(robots, make_law, seed):
    """Return the mean cost, and the latest time at which any robot is not yet near its place."""
    costs, times = [], []
    for start in range(STARTS * seed, STARTS * (seed + 1)):
        poses, _, u = robots.run(make_law(), away_from(PLACES, 1.5, start), SECONDS, start)
        errors = robots.points(poses) - PLACES
        costs.append(cost(errors, u, Q, R, DIFFERENCES))
        times.append(np.flatnonzero(np.abs(errors).max(axis=1) > NEAR)[-1] / RATE)
    return np.mean(costs), max(times)


def tuned_cost(robots, seed):
    def at(logs):
        return scores(robots, lambda: robots.look_ahead(PLACES, *np.exp(logs)), seed)[0]

    simplex = np.log([[2, 1, 0.5], [1, 1, 0.5], [2, 0.4, 0.5], [2, 1, 0.1]])
    options = {'maxfev': 40, 'initial_simplex': simplex}
    return minimize(at, simplex[0], method='Nelder-Mead', options=options).fun


def deployed(gain):
    law = lqr_learning.Law(gain)
    return lambda t, poses: law.step(poses.ravel())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, default=6)
    rows = {'auto': [], 'dynamic': []}
    for seed in range(parser.parse_args().seeds):
        random = np.random.default_rng(seed)
        robots = Robots(random.uniform(0.8, 1.2, (3, 2)), random.uniform(0.1, 0.3, (3, 2)))
        robots.scale[1, 1] *= (-1) ** seed
        textbook = tuned_cost(robots, seed)
        for law, found in rows.items():
            gain = learned(robots, law, seed)
            ours, seconds = scores(robots, lambda gain=gain: deployed(gain), seed)
            found.append((ours / textbook, seconds))
    print('| `control.law` | Cost over the textbook law: median | Worst | Latest within 2 cm |')
    print('|---|--:|--:|--:|')
    for law, found in rows.items():
        ratios, seconds = np.transpose(found)
        print(f'| `{law}` | {np.median(ratios):.2f} | {ratios.max():.2f} | {seconds.max():.1f} s |')


if __name__ == '__main__':
    main()
