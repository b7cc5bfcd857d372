"""Consensus, platoons, late links and balancers, against the yardsticks in ../shared/proving.

`python -m benchmarks.tasks [NAME ...] [--seeds N] [--first SEED]`
"""

import argparse
import importlib

import numpy as np

from benchmarks.published import scoring

robots = importlib.import_module('robots')

# Each task's plant, and how it differs from that plant's defaults.
TASKS = {
    'Consensus': ('Consensus', {}),
    'FarConsensus': ('Consensus', {'away': 500.0}),
    'RelativeConsensus': ('RelativeConsensus', {}),
    'Links': ('Links', {}),
    'Platoon': ('Platoon', {}),
    'CalmPlatoon': ('CalmPlatoon', {}),
    'LongCalmPlatoon': ('CalmPlatoon', {'n': 30}),
    'Balancers': ('Balancers', {}),
    'FarBalancers': ('Balancers', {'far': 2.0, 'horizon': 30}),
}


def row(name, seed):
    kind, changes = TASKS[name]
    plant = getattr(robots, kind)(seed, **changes)
    cost, left, remark = scoring.score(plant, seed)
    if np.isfinite(cost) and 'amplification' in plant.seen:
        remark += f' reported {plant.learned.evidence["amplification"]["size"]:.2f}'
    return f'| `{name}` | {seed} | {cost:.2f} | {left * plant.tolerance:.3f} | {remark} |'


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('names', nargs='*', metavar='NAME', help=f'default: {" ".join(TASKS)}')
    parser.add_argument('--seeds', type=int, default=3, help='logs of each plant')
    parser.add_argument('--first', type=int, default=0, help='the first seed')
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in TASKS]:
        parser.error(f'there is no task {unknown[0]!r}. They are: {", ".join(TASKS)}')
    print(
        "| Task | Log | Cost over the yardstick's | Steady error, m | Seen |\n|---|--:|--:|--:|---|"
    )
    for name in arguments.names or TASKS:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            print(row(name, seed), flush=True)


if __name__ == '__main__':
    main()
