"""The formations in ir-sim and RotorPy, over seeds and speeds: `python -m benchmarks.formations`.

Each run is the example as `make irsim` or `make rotorpy` starts it, and takes minutes. The last
row of each example has `edges: none`, to compare the shape when one robot is slowed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from examples.formation.show import SHOWS


def one_run(name, seed, speed, linked, folder):
    """Return the run's result, which is empty if it broke off."""
    out = folder / f'{name}-{speed:g}-{"ring" if linked else "none"}-{seed}'
    out.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, '-m', 'examples.formation', name, '--out', out]
    command += ['--seed', str(seed), '--speed', str(speed)]
    if not linked:
        fleet = yaml.safe_load(SHOWS[name].fleet.read_text()) | {'edges': 'none'}
        del fleet['cost']['differences']
        (out / 'fleet.yaml').write_text(yaml.safe_dump(fleet, sort_keys=False))
        command += ['--fleet', out / 'fleet.yaml']
    with (out / 'log.txt').open('w') as log:
        subprocess.run(command, stdout=log, stderr=log)
    return json.loads((out / 'result.json').read_text()) if (out / 'result.json').exists() else {}


def span(results, key, scale=1):
    values = [scale * result[key] for result in results if key in result]
    return f'{min(values):.1f} to {max(values):.1f}' if values else ''


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--examples', nargs='+', choices=SHOWS, default=list(SHOWS))
    parser.add_argument('--seeds', type=int, default=10)
    parser.add_argument('--speeds', nargs='+', type=float, default=[0.8, 5])
    parser.add_argument('--unlinked', type=int, default=3, help='seeds to run with `edges: none`')
    parser.add_argument('--out', type=Path, help='keep the runs in this folder')
    arguments = parser.parse_args()
    cases = [(speed, True, arguments.seeds) for speed in arguments.speeds]
    cases.append((max(arguments.speeds), False, arguments.unlinked))
    print('| Example | Edges | Speed | Reached | Succeeded | Error (cm) | Slowed shape (cm) |')
    print('|---|---|--:|--:|--:|--:|--:|')
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch)
        for name in arguments.examples:
            for speed, linked, seeds in cases:
                results = [one_run(name, seed, speed, linked, folder) for seed in range(seeds)]
                cells = (
                    name,
                    'ring' if linked else 'none',
                    f'{speed:g}',
                    span(results, 'speed'),
                    f'{sum(result.get("success", 0) for result in results)} of {len(results)}',
                    span(results, 'error', 100),
                    span(results, 'slowed_shape', 100),
                )
                print('|', ' | '.join(cells), '|', flush=True)


if __name__ == '__main__':
    main()
