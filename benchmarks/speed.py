"""The time and memory of `learn`, side by side with the released main.

`python -m benchmarks.speed [--tables process agents chain busy]`. Each figure is of one whole
command. `busy` always runs with the default BLAS threads, and the others as the environment says.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from support.data import DATA
from support.machines import MACHINES
from support.plants import pendulums
from support.sprung_masses import seen_by_position

from benchmarks import peer, scale
from benchmarks.processes import side_by_side
from benchmarks.releases import ROOT, extract, python_in

RELEASE = 'b662d91'
PROVING = DATA.parent / 'proving'
PROCESS_PLANTS = 'WoodBerry', 'Shell', 'Extraction', 'Kundur', 'Tennessee', 'Offices'
THREAD_SETTINGS = 'OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'


def learning(trees, declared, log, prefix=()):
    """Return each tree's command to learn from a log."""
    fleet, out = log.with_suffix('.yaml'), log.with_suffix('.json')
    fleet.write_text(json.dumps(declared))
    return {
        name: [*prefix, *python_in(tree), '-m', 'lqr_learning', 'learn', fleet, log, '--out', out]
        for name, tree in trees.items()
    }


def saved(path, arrays):
    np.savez(path, **dict(zip('txu', arrays, strict=True)))
    return path


def print_row(*cells):
    print(f'| {" | ".join(cells)} |', flush=True)


def print_head(title, *columns):
    print(f'\n{title}\n')
    print_row(*columns)
    print('|---|' + '--:|' * (len(columns) - 1), flush=True)


def _time(seconds, *timings):
    """A quick refusal must not pass for a quick law."""
    return f'{seconds:.1f} s' + ('' if all(t.succeeded for t in timings) else ' (no law)')


def print_process(trees, folder, arguments):
    if not PROVING.is_dir():
        print('\nThe process plants are left out: ../shared/proving is absent.')
        return
    sys.path.append(str(PROVING))
    process, rows = importlib.import_module('process'), []

    def print_sums(name, some):
        sides = [[row[side] for row in some] for side in trees]
        seconds = [sum(timing.processor for timing in side) for side in sides]
        times = [_time(total, *side) for total, side in zip(seconds, sides, strict=True)]
        memory = [f'{max(timing.together for timing in side):.0f} MB' for side in sides]
        print_row(name, *times, f'{seconds[0] / seconds[1]:.2f}', *memory)

    columns = 'Processor time', RELEASE, 'Ratio', 'Peak memory', RELEASE
    print_head('The process plants of ../shared/proving, one log each.', 'Plant', *columns)
    for name in arguments.plants:
        plant = getattr(process, name)()
        commands = learning(trees, plant.fleet(), plant.save(folder / f'{name}.csv'))
        rows.append(side_by_side(commands, arguments.repeats))
        print_sums(f'`{name}`', rows[-1:])
    print_sums('**All**', rows)


def print_agents(trees, folder, arguments):
    count = arguments.agents
    plant = pendulums(count)
    log = scale.recorded(plant, folder, scale.enough_episodes(count))
    baseline = scale.SIDES['scipy']
    commands = learning(trees, plant.declare(), log)
    commands[baseline] = [sys.executable, peer.__file__, 'scipy', log, folder / 'peer']
    columns = 'Method', 'Time', '÷ SciPy', 'Processor time', '÷ SciPy', 'Peak memory'
    print_head(f'{count} fully measured agents, as in `benchmarks.scale`.', *columns)
    timings = side_by_side(commands, arguments.repeats)
    for name, timing in timings.items():
        print_row(
            name,
            _time(timing.seconds, timing),
            f'{timing.seconds / timings[baseline].seconds:.2f}',
            _time(timing.processor),
            f'{timing.processor / timings[baseline].processor:.2f}',
            f'{timing.together:.0f} MB',
        )


def print_chain(trees, folder, arguments):
    """The release runs only on the first chain, since it needs over five minutes for 100."""
    limit, shortest = arguments.timeout, {}
    columns = 'Version', 'Masses', 'Time', '÷ first chain', 'Processor time'
    print_head('`local` on sprung masses that are seen by position alone. One run each.', *columns)
    for count in arguments.masses:
        declared, arrays = seen_by_position(count)
        log = saved(folder / 'chain.npz', arrays)
        for name, command in learning(trees, declared, log, ['timeout', limit]).items():
            if name == RELEASE and name in shortest:
                continue
            timing = side_by_side({name: command}, 1)[name]
            ratio = timing.seconds / shortest.setdefault(name, timing.seconds)
            if timing.seconds >= limit and not timing.succeeded:
                cells = f'stopped at {limit:g} s', f'over {ratio:.1f}', '–'
            else:
                cells = _time(timing.seconds, timing), f'{ratio:.1f}', _time(timing.processor)
            print_row(name, str(count), *cells)


@contextmanager
def _on_two_cores():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextmanager
def _busy_process():
    with subprocess.Popen([sys.executable, '-c', 'while True: pass']) as process:
        try:
            yield
        finally:
            process.kill()


def print_busy(trees, folder, arguments):
    machine, unset = MACHINES[arguments.small], [f'--unset={name}' for name in THREAD_SETTINGS]
    log = saved(folder / 'small.npz', machine.log(0))
    commands = learning(trees, machine.fleet, log, ['env', *unset])
    columns = 'Alone', 'Beside it', 'Ratio', 'Processor time alone', 'Beside it', 'Ratio'
    title = f'`{arguments.small}` on two cores, with and without one busy process.'
    print_head(title, 'Version', *columns)
    with _on_two_cores():
        alone = side_by_side(commands, arguments.repeats)
        with _busy_process():
            beside = side_by_side(commands, arguments.repeats)
    for name in trees:
        one, two = alone[name], beside[name]
        wall = _time(one.seconds, one), _time(two.seconds, two), f'{two.seconds / one.seconds:.2f}'
        used = _time(one.processor), _time(two.processor), f'{two.processor / one.processor:.2f}'
        print_row(name, *wall, *used)


TABLES = {
    'process': print_process,
    'agents': print_agents,
    'chain': print_chain,
    'busy': print_busy,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--tables', nargs='+', choices=TABLES, default=TABLES)
    parser.add_argument('--plants', nargs='+', choices=PROCESS_PLANTS, default=PROCESS_PLANTS)
    parser.add_argument('--agents', type=int, default=100, help='default: 100')
    parser.add_argument('--masses', type=int, nargs='+', default=[10, 100], help='default: 10 100')
    parser.add_argument('--timeout', type=float, default=300, help='of a chain (default: 300 s)')
    parser.add_argument('--small', choices=MACHINES, default='rooms5', help='the machine of `busy`')
    parser.add_argument('--repeats', type=int, default=3, help='runs to a median (default: 3)')
    arguments = parser.parse_args()
    settings = [f'{name}={os.environ[name]}' for name in THREAD_SETTINGS if name in os.environ]
    print(f'BLAS threads: {", ".join(settings) or "the default"}.')
    with tempfile.TemporaryDirectory() as folder:
        trees = {'This version': ROOT, RELEASE: extract(RELEASE, Path(folder))}
        for table in arguments.tables:
            TABLES[table](trees, Path(folder), arguments)


if __name__ == '__main__':
    main()
