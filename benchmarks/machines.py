"""Learned laws on nonlinear machines with hidden states, against a PID tuned on the true machine.

`python -m benchmarks.machines` learns from one log for each seed, and runs each law in the
machine's trial (test/support/machines/). The first run also tunes the PIDs, which takes minutes.
"""

import argparse
import copy
import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from support.machines import MACHINES, Rooms
from support.machines.pid import Pid
from support.machines.tuning import tuned_pid
from threadpoolctl import threadpool_limits

import lqr_learning
from benchmarks import peer
from benchmarks.processes import side_by_side
from benchmarks.releases import ROOT, extract, python_in

STATIC_RELEASE = '9f2d6dd'  # the last commit that learned static gains only
REPEATS = 3
# Prints the processor time of a second `learn`, which has nothing left to import.
_IN_PROCESS = """
import contextlib, sys, time, lqr_learning
for _ in range(2):
    start = time.process_time()
    with contextlib.suppress(lqr_learning.Refusal):
        lqr_learning.learn(*sys.argv[1:])
print(time.process_time() - start)
"""


def learn(machine, seed):
    """Return the gain from one log, or the refusal."""
    fleet = lqr_learning.parse_fleet(machine.fleet)
    recording = lqr_learning.recording_from_arrays(fleet, *machine.log(seed))
    try:
        return lqr_learning.learn(fleet, recording)
    except lqr_learning.Refusal as refusal:
        return refusal


def least_squares_trial(machine, seed):
    """Return the better trial of `control.lqr` on a fit of the signals, with their rates or not."""
    import control

    (t, y, u), (Q, R) = machine.log(seed), machine.weights
    with_rates = np.hstack([y, np.diff(y, axis=0, prepend=y[:1]) / machine.period])
    trials = []
    for x in y, with_rates:
        A, B = peer.least_squares(t, x - x.mean(axis=0), u - u.mean(axis=0), np.zeros(len(t)))
        K = control.lqr(A, B, np.pad(Q, (0, len(A) - len(Q))), R)[0]
        trials.append(machine.trial(_static_law(machine, K)))
    return min(trials, key=lambda trial: trial.cost)


def _static_law(machine, K):
    last = None

    def step(y):
        nonlocal last
        rates, last = 0 * y if last is None else (y - last) / machine.period, y
        return machine.rest[1] - K @ np.r_[y - machine.setpoint, rates][: K.shape[1]]

    return step


def _costs(ratios):
    """The geometric mean over the seeds and the worst, or how many got lost."""
    if lost := np.isinf(ratios).sum():
        return f'{lost} of {len(ratios)} failed'
    return f'{statistics.geometric_mean(ratios):.2f} ({max(ratios):.2f})'


def _error(machine, trials):
    worst = max((trial.steady_error for trial in trials), default=np.inf)
    return f'{worst:.2g} {machine.unit}' if np.isfinite(worst) else '–'


def print_quality(machines, seeds):
    print(
        "Costs are over the tuned PID's: the geometric mean over the seeds, and the worst.\n\n"
        '| Machine | Settled | Cost | Steady error | Counts as none | Steady error of the PID '
        '| Least squares + `control.lqr`: cost | Its steady error |\n|---|' + '--:|' * 7
    )
    everything, notes = [], []
    for machine in machines:
        pid, trials = machine.trial(Pid(machine, tuned_pid(machine)).step), []
        for seed in seeds:
            if isinstance(gain := learn(machine, seed), lqr_learning.Refusal):
                notes.append(f'- `{machine.name}` {seed}: refused as {gain.cause.value}')
                continue
            trials.append(machine.trial(lqr_learning.Law(gain).step))
            if not trials[-1].settled:
                notes.append(f'- `{machine.name}` {seed}: did not settle')
        ratios = [trial.cost / pid.cost for trial in trials] + [np.inf] * (len(seeds) - len(trials))
        others = [least_squares_trial(machine, seed) for seed in seeds]
        cells = (
            f'`{machine.name}`',
            f'{sum(trial.settled for trial in trials)} of {len(seeds)}',
            _costs(ratios),
            _error(machine, trials),
            f'{machine.tolerance:g} {machine.unit}',
            _error(machine, [pid]),
            _costs([trial.cost / pid.cost for trial in others]),
            _error(machine, others),
        )
        print(f'| {" | ".join(cells)} |', flush=True)
        everything += ratios
    print(f'| **All** | | {_costs(everything)} | | | | | |\n', *notes, sep='\n')


def _without_integral(declared):
    plain = copy.deepcopy(declared)
    for agent in plain['agents'].values():
        for state in agent['states']:
            state.pop('integral', None)
    return plain


def print_times(machines, folder):
    """Time `learn` beside the static release, whose answer may be a refusal."""
    static = extract(STATIC_RELEASE, folder)
    print(
        f'\n| Machine | Whole process | ÷ {STATIC_RELEASE} | In process | ÷ {STATIC_RELEASE} |\n'
        '|---|--:|--:|--:|--:|'
    )
    for machine in machines:
        log = folder / 'log.npz'
        np.savez(log, **dict(zip('txu', machine.log(0), strict=True)))
        versions = {ROOT: machine.fleet, static: _without_integral(machine.fleet)}
        commands, inside = {}, []
        for k, (tree, declared) in enumerate(versions.items()):
            fleet, python = folder / f'fleet{k}.yaml', python_in(tree)
            fleet.write_text(json.dumps(declared))
            commands[k] = [*python, '-m', 'lqr_learning', 'learn', fleet, log]
            commands[k] += ['--out', folder / f'gain{k}.json']
            timed = [*python, '-c', _IN_PROCESS, fleet, log]
            inside.append(float(subprocess.run(timed, stdout=subprocess.PIPE, check=True).stdout))
        whole = [timing.seconds for timing in side_by_side(commands, REPEATS).values()]
        cells = [f'{own:.2f} s | {own / release:.1f}' for own, release in (whole, inside)]
        print(f'| `{machine.name}` | {" | ".join(cells)} |', flush=True)


def print_chains():
    print('\n| Rooms | Largest memory | Most signals read | Settled | Cost a room | `learn` |')
    print('|--:|--:|--:|---|--:|--:|')
    for machine in Rooms(5), Rooms(50):
        machine.log(0)
        start = time.process_time()
        gain, seconds = learn(machine, 0), time.process_time() - start
        if isinstance(gain, lqr_learning.Refusal):
            cells = '–', '–', f'refused as {gain.cause.value}', '–'
        else:
            memories = [agent.memory for agent in gain.agents.values()]
            trial = machine.trial(lqr_learning.Law(gain).step)
            cells = (
                str(max(memory.size for memory in memories)),
                str(max(len(memory.reads) for memory in memories)),
                'yes' if trial.settled else 'no',
                f'{trial.cost / machine.count:,.0f}',
            )
        print(f'| {machine.count} | {" | ".join(cells)} | {seconds:.1f} s |', flush=True)


def main():
    tables = 'quality', 'times', 'chains'
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--machines', nargs='+', choices=MACHINES, default=MACHINES)
    parser.add_argument('--seeds', type=int, default=5, help='logs of each machine (default: 5)')
    parser.add_argument('--tables', nargs='+', choices=tables, default=tables)
    arguments = parser.parse_args()
    machines = [MACHINES[name] for name in arguments.machines]
    if 'quality' in arguments.tables:
        print_quality(machines, range(arguments.seeds))
    if 'times' in arguments.tables:
        with tempfile.TemporaryDirectory() as folder:
            print_times(machines, Path(folder))
    if 'chains' in arguments.tables:
        print_chains()


if __name__ == '__main__':
    with threadpool_limits(1):
        main()
