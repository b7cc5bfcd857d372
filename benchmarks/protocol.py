"""The fleet's state machine at length, and on an earlier release: `python -m benchmarks.protocol`.

A step is one of the machine's rules, or one tick of 50 ms in which messages arrive and every
controller's command is checked. The earlier release is taken from the git history, and is tried on
each promise by itself. A run that does not find all its faults, or finds one here, exits with 1.
"""

from __future__ import annotations

import argparse
import io
import itertools
import os
import subprocess
import sys
import tarfile
import tempfile
from collections import Counter
from pathlib import Path

import hypothesis
from hypothesis.stateful import run_state_machine_as_test
from support.fleet_machine import PROMISES, BrokenPromiseError, FleetMachine

ROOT = Path(__file__).resolve().parents[1]
EARLIER = '9f2d6dd'
SCRATCH = '/dev/shm' if os.path.isdir('/dev/shm') else None


def search(hosts, promises, steps):
    """Return the counts of steps and checks, and the first broken promise or None."""
    tally = Counter()
    budget = hypothesis.settings(
        max_examples=10,
        stateful_step_count=60,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    for seed in itertools.count():
        if tally['rules'] + tally['ticks'] >= steps:
            return tally, None
        machine = hypothesis.seed(seed)(lambda: FleetMachine(hosts, promises, tally, SCRATCH))
        try:
            run_state_machine_as_test(machine, settings=budget)
        except BrokenPromiseError as error:
            return tally, error


def try_this_release(steps):
    from support.hosts import Hosts

    tally, error = search(Hosts, tuple(PROMISES), steps)
    print(f'{tally["rules"]:,} rules and {tally["ticks"]:,} ticks.\n')
    print('| Promise | Checks |\n|---|--:|')
    for promise, words in PROMISES.items():
        print(f'| {words} | {tally[promise]:,} |')
    print('\n'.join(['', str(error), *getattr(error, '__notes__', [])]) if error else '\nNo fault.')
    return error is None


def try_the_release_on_the_path(steps):
    from benchmarks.protocol_earlier import EarlierHosts

    print('\n| Promise | Broken by the earlier release | Within steps |\n|---|---|--:|')
    errors = []
    for promise in PROMISES:
        tally, error = search(EarlierHosts, (promise,), steps)
        how = str(error).removeprefix(f'{promise}: ') if error else 'not found'
        print(f'| {promise} | {how} | {tally["rules"] + tally["ticks"]:,} |', flush=True)
        errors.append(error)
    return all(errors)


def try_the_earlier_release(steps):
    packed = subprocess.check_output(['git', '-C', ROOT, 'archive', EARLIER, 'lqr_learning'])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter='data')
        environment = {**os.environ, 'PYTHONPATH': os.pathsep.join([folder, str(ROOT)])}
        command = [sys.executable, '-m', __spec__.name, '--only', 'path', '--steps', str(steps)]
        return subprocess.run(command, cwd=folder, env=environment).returncode == 0


def main():
    runs = {'this': try_this_release, 'earlier': try_the_earlier_release}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--steps', type=int, default=1_000_000)
    parser.add_argument('--only', choices=[*runs, 'path'], help='`path` is how `earlier` is run')
    arguments = parser.parse_args()
    if arguments.only:
        runs = {arguments.only: runs.get(arguments.only, try_the_release_on_the_path)}
    passed = [run(arguments.steps) for run in runs.values()]
    sys.exit(0 if all(passed) else 1)


if __name__ == '__main__':
    main()
