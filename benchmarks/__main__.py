"""Run the benchmarks one after another: `python -m benchmarks [NAME...]`."""

import argparse
import subprocess
import sys

NAMES = [
    'scale',
    'local',
    'speed',
    'startup',
    'paper',
    'accuracy',
    'machines',
    'published',
    'bases',
    'tasks',
    'separation',
    'trust',
    'bags',
    'catch',
    'protocol',
    'latency',
    'live_fleet',
    'formations',
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument('names', nargs='*', metavar='NAME', help=f'default: {" ".join(NAMES)}')
names = parser.parse_args().names or NAMES
if unknown := [name for name in names if name not in NAMES]:
    parser.error(f'there is no benchmark {unknown[0]!r}. They are: {", ".join(NAMES)}')
failed = []
for name in names:
    print(f'\n## {name}\n', flush=True)
    if subprocess.run([sys.executable, '-m', f'benchmarks.{name}']).returncode:
        failed.append(name)
sys.exit(f'Failed: {", ".join(failed)}' if failed else 0)
