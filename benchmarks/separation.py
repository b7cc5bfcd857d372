"""Differential drives that must cross a room: `python -m benchmarks.separation`.

The robots are the `Turtles` of ../shared/proving. A law is learned from each of a few logs, and
they take turns over the random starts. The yardstick is a tuned textbook law that drives through
the others. A robot has arrived if it is within 2 cm of its place for the last ten seconds of sixty.
"""

from __future__ import annotations

import argparse

import numpy as np
from support.proving import SOURCE, turtles, turtles_gain

import lqr_learning

LOGS = 3
# Robots, distance in metres, and the share of the starts that each case gets.
CASES = (6, 0.25, 1.0), (3, 0.25, 0.1), (6, 0.5, 0.2), (10, 0.35, 0.2)


def row(count, distance, starts):
    found = []
    for seed in range(starts):
        plant = turtles(seed, count=count, distance=distance)
        yardstick = plant.trial(plant.yardstick())[0]
        through = plant.seen['closest'] < distance
        gain = turtles_gain(seed % LOGS, count=count, distance=distance)
        cost = plant.trial(lqr_learning.Law(gain).step)[0]
        arrived = plant.errors[-10 * plant.rate :].max() < plant.tolerance
        found.append((through, plant.seen['closest'], arrived, cost / yardstick))
    through, closest, arrived, costs = np.transpose(found)
    return (
        f'| {count} | {distance:g} m | {starts} | {through.sum():.0f} | {closest.min():.3f} m | '
        f'{arrived.sum():.0f} | {costs.mean():.2f} | {costs.max():.2f} |'
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--starts', type=int, default=50)
    starts = parser.parse_args().starts
    if not SOURCE.is_file():
        print('This is left out: ../shared/proving is absent.')
        return
    columns = 'Starts', 'Too close unguarded', 'Closest', 'All arrived', 'Mean cost', 'Worst cost'
    print('| Robots | Distance |', ' | '.join(columns), '|\n' + '|--:' * 8 + '|')
    for count, distance, share in CASES:
        print(row(count, distance, max(round(share * starts), 1)), flush=True)


if __name__ == '__main__':
    main()
