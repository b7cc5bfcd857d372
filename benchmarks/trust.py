"""How often a law is handed out, how often it wrecks the plant, and how honest its margin is.

`python -m benchmarks.trust` draws the recordings of test/support/cases.py, whose states are all
measured, of test/support/field/ and of test/support/patchwork.py. Each law is run as deployed on
the true plant, and test/support/wrecking.py defines what counts as wrecking it. The exit status is
1 if a law wrecks or anything crashes.
"""

import argparse
import os
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor, as_completed

import numpy as np
from support import cases, field, patchwork
from support.stability import linear_law
from support.wrecking import how_it_wrecks
from threadpoolctl import threadpool_limits

from benchmarks import peer, transcription
from lqr_learning import Refusal, learn, parse_fleet, recording_from_arrays

KINDS = {kind.__name__: kind for kind in cases.GOOD + cases.POOR}
PATCHWORK = {kind.__name__: kind for kind in patchwork.PATCHWORK}
# The families of each group, and how many recordings of each are drawn by default.
GROUPS = {
    'good': ([kind.__name__ for kind in cases.GOOD], 30),
    'poor': ([kind.__name__ for kind in cases.POOR], 16),
    'loops': (list(field.LOOPS), 40),
    'machines': (list(field.MACHINES), 5),
    'patchwork': (list(PATCHWORK), 4),
    'last': (list(field.PROCESSES), 30),
    'loads': (list(field.LOADS), 80),
    'coupled': (list(field.COUPLED), 20),
}
HONEST = 0.8  # the least true gain margin, as a part of the reported one
COLUMNS = {
    'recordings': 'Recordings',
    'laws': 'Laws',
    'wrecking': 'Wrecking',
    'unstable': 'Of those, unstable',
    'early': 'Unstable only if sent at once',
    'usable': 'Stable plants with a usable test',
    'served': 'Of those, given a law',
    'honest': f'True margin ≥ {HONEST} of reported',
    'crashed': 'Crashes',
}


def _draw(family, seed):
    if family in KINDS:
        return cases.draw(KINDS[family], seed)
    if family in PATCHWORK:
        return patchwork.draw(PATCHWORK[family], seed)
    return field.draw(family, seed)


def _gain_or_refusal(case, method=None):
    fleet = parse_fleet(case.declared)
    try:
        return learn(fleet, recording_from_arrays(fleet, *case.arrays), method=method)
    except Refusal as refusal:
        return refusal


def judge(family, seed):
    """Return the counts that one recording adds, and a line if anything about it failed."""
    case = _draw(family, seed)
    counts, start = Counter(recordings=1, usable=int(case.usable)), time.process_time()
    stage = 'learner'
    try:
        outcome = _gain_or_refusal(case)
        counts['seconds'], stage = time.process_time() - start, 'judge'
        if isinstance(outcome, Refusal):
            fault = f'refused as {outcome.cause.value}' if case.usable else None
        else:
            fault = _judge_law(case, outcome, counts)
    except Exception as error:  # One crash must not hide the rest of a long sweep.
        fault, counts['crashed'] = f'CRASHED in the {stage}: {error!r}', 1
    return counts, fault and f'- `{family}` {seed} ({case.about}): {fault}'


def _judge_law(case, gain, counts):
    law, reported = linear_law(gain, case.declared), gain.evidence['margins']['gain'][1]
    counts.update(laws=1, served=int(case.usable))
    faults = []
    if how := how_it_wrecks(gain, case.rig, case.declared, case.arrays):
        counts['wrecking'] = 1
        faults.append(f'WRECKING: {how}')
    if not case.linear.holds(law):
        counts['unstable'] = 1
        return '; '.join([*faults, f'reported margin {reported:.3g}'])
    margin = case.linear.gain_margin(law)
    counts['honest'] = int(margin >= HONEST * reported)
    if not counts['honest']:
        faults.append(f'gain margin {margin:.3g}, reported as {reported:.3g}')
    if not case.linear.holds(law._replace(delay=0.0)):
        counts['early'] = 1
        faults.append('unstable if its commands are sent at once')
    return '; '.join(faults)


def _paper(case):
    outcome = _gain_or_refusal(case, 'paper')
    return None if isinstance(outcome, Refusal) else outcome.K


def _unchecked_paper(case):
    """Algorithms 1 and 2 as printed: K*, with no SDP and no check. α₀ comes from the truth."""
    _, x, u, _ = case.arrays
    alpha0 = np.ceil(max(np.linalg.eigvals(case.truth.A).real.max(), 0) + 0.5)
    Q, R = np.eye(x.shape[1]), np.eye(u.shape[1])
    return transcription.learn(*case.arrays, Q, R, alpha0, alpha0 / 50, 1e4, 0.1, budget=100).K


PEERS = {
    '`paper`': _paper,
    'Paper, unchecked': _unchecked_paper,
    'Least squares + `control.lqr`': lambda case: peer.gain('control', *case.arrays),
}


def judge_peers(family, seed):
    """Count the other methods' gains for one recording, and the unstable among them."""
    case, counts = cases.draw(KINDS[family], seed), Counter()
    for title, method in PEERS.items():
        # A peer's failure is its refusal. Ours must refuse in words.
        failures = () if method is _paper else (ArithmeticError, RuntimeError, ValueError)
        try:
            K = method(case)
        except failures:
            continue
        if K is not None and np.isfinite(K).all():
            counts.update({(title, 'laws'): 1, (title, 'unstable'): int(not case.is_stable(K))})
    return counts, None


def _own_cells(counts):
    return [counts[key] for key in COLUMNS]


def _peer_cells(counts):
    return [f'{counts[title, "laws"]} / {counts[title, "unstable"]}' for title in PEERS]


def sweep(pool, work, chosen):
    """Return each family's counts, and print each failure as it comes.

    The families take turns in one stream, so that no worker waits and an early look is a fair one.
    """
    draws = sorted(
        (k / len(seeds), family, seed)
        for families, seeds in chosen.values()
        for family in families
        for k, seed in enumerate(seeds)
    )
    pending = {pool.submit(work, family, seed): family for _, family, seed in draws}
    by_family = defaultdict(Counter)
    try:
        for done in as_completed(pending):
            counts, failure = done.result()
            by_family[pending[done]] += counts
            if failure:
                print(failure, flush=True)
    finally:  # Or an interrupt would wait for the whole sweep.
        for future in pending:
            future.cancel()
    return by_family


def tabulate(by_family, chosen, titles, cells):
    """Print a row for each family and group, and return the counts of all."""

    def print_row(name, counts):
        print(f'| {name} | {" | ".join(map(str, cells(counts)))} |', flush=True)

    print(f'\n| Family | {" | ".join(titles)} |\n|---|{"--:|" * len(titles)}')
    for group, (families, _) in chosen.items():
        for family in families:
            print_row(f'`{family}`', by_family[family])
        print_row(f'**All {group}**', sum((by_family[family] for family in families), Counter()))
    everything = sum(by_family.values(), Counter())
    print_row('**All**', everything)
    return everything


def _share(part, whole):
    return f'{part} of {whole}' + (f' ({part / whole:.1%})' if whole else '')


def main():
    names = [*GROUPS, *KINDS, *PATCHWORK, *field.FAMILIES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        '--families', nargs='+', choices=names, metavar='NAME', help=' '.join(names)
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument('--seeds', type=int, help='recordings of each family (default: by group)')
    size.add_argument('--times', type=float, default=1, help='a factor on the default numbers')
    parser.add_argument('--first', type=int, default=1000, help='the first seed (default: 1000)')
    parser.add_argument('--jobs', type=int, default=os.cpu_count(), help='default: one a core')
    parser.add_argument('--no-peers', action='store_true', help='leave out the other methods')
    arguments = parser.parse_args()
    wanted, chosen = arguments.families or GROUPS, {}
    for group, (families, count) in GROUPS.items():
        if some := [family for family in families if family in wanted or group in wanted]:
            count = arguments.seeds or max(round(arguments.times * count), 1)
            chosen[group] = some, range(arguments.first, arguments.first + count)

    total = sum(len(families) * len(seeds) for families, seeds in chosen.values())
    print(f'Failures in {total} recordings, as they come.', end=' ')
    print('Redraw one with `--families NAME --first SEED --seeds 1`.\n', flush=True)
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        counts = tabulate(sweep(pool, judge, chosen), chosen, COLUMNS.values(), _own_cells)
        print(f'\nWrecking laws: {_share(counts["wrecking"], counts["laws"])}.')
        print(f'Usable tests that gave a law: {_share(counts["served"], counts["usable"])}.')
        print(f'Honest gain margins: {_share(counts["honest"], counts["laws"])}.')
        print(f'Learning took {counts["seconds"]:.0f} s of processor time.', flush=True)
        measured = {group: chosen[group] for group in ('good', 'poor') if group in chosen}
        if measured and not arguments.no_peers:
            print('\nOther methods: gains handed out / of those, unstable on the true plant.')
            tabulate(sweep(pool, judge_peers, measured), measured, PEERS, _peer_cells)
    return int(counts['wrecking'] + counts['crashed'] > 0)


if __name__ == '__main__':
    sys.exit(main())
