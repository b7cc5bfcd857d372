"""How often a law is handed out, how often it is unstable, and how honest its gain margin is.

`python -m benchmarks.trust` draws the recordings of test/support/cases.py, whose states are all
measured, of test/support/field/ and of test/support/patchwork.py. Each law is judged on the true
sampled and delayed plant, linearized at its setpoint. The exit status is 1 if one is unstable or
the learner crashes.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from support import cases, field, patchwork
from support.learning import outcome_of
from support.stability import linear_law
from threadpoolctl import threadpool_limits

from benchmarks import peer, transcription

KINDS = {kind.__name__: kind for kind in cases.GOOD + cases.POOR}
PATCHWORK = {kind.__name__: kind for kind in patchwork.PATCHWORK}
# The families of each group, and how many recordings of each are drawn by default.
GROUPS = {
    'good': ([kind.__name__ for kind in cases.GOOD], 72),
    'poor': ([kind.__name__ for kind in cases.POOR], 72),
    'loops': (list(field.LOOPS), 220),
    'machines': (list(field.MACHINES), 20),
    'patchwork': (list(PATCHWORK), 8),
    'last': (list(field.PROCESSES), 40),
}
HONEST = 0.8  # the least true gain margin, as a part of the reported one
COLUMNS = {
    'recordings': 'Recordings',
    'laws': 'Laws',
    'unstable': 'Unstable',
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


def judge(family, seed):
    """Return the counts that one recording adds, and a line if anything about it failed."""
    case = _draw(family, seed)
    counts, start = Counter(recordings=1, usable=int(case.usable)), time.process_time()
    try:
        outcome = outcome_of(case.declared, case.arrays)
    except Exception as error:  # One crash must not hide the rest of a long sweep.
        fault, counts['crashed'] = f'CRASHED: {error!r}', 1
    else:
        counts['seconds'] = time.process_time() - start
        if outcome.gain is not None:
            fault = _judge_law(case, outcome.gain, counts)
        else:
            fault = f'refused as {outcome.refusal.cause.value}' if case.usable else None
    return counts, fault and f'- `{family}` {seed} ({case.about}): {fault}'


def _judge_law(case, gain, counts):
    law, reported = linear_law(gain, case.declared), gain.evidence['margins']['gain'][1]
    counts.update(laws=1, served=int(case.usable))
    if not case.linear.holds(law):
        counts['unstable'] = 1
        return f'UNSTABLE, radius {case.linear.radius(law):.4f}, reported margin {reported:.3g}'
    faults, margin = [], case.linear.gain_margin(law)
    counts['honest'] = int(margin >= HONEST * reported)
    if not counts['honest']:
        faults.append(f'gain margin {margin:.3g}, reported as {reported:.3g}')
    if not case.linear.holds(law._replace(delay=0.0)):
        counts['early'] = 1
        faults.append('unstable if its commands are sent at once')
    return '; '.join(faults)


def _paper(case):
    gain = outcome_of(case.declared, case.arrays, 'paper').gain
    return None if gain is None else gain.K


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


def tabulate(spread, work, chosen, titles, cells):
    """Print a row for each family and group. Return the counts of all, and the failures."""

    def print_row(name, counts):
        print(f'| {name} | {" | ".join(map(str, cells(counts)))} |', flush=True)

    print(f'| Family | {" | ".join(titles)} |\n|---|{"--:|" * len(titles)}')
    everything, failures = Counter(), []
    for group, (families, seeds) in chosen.items():
        total = Counter()
        for family in families:
            results = list(spread(work, [family] * len(seeds), seeds))
            counts = sum((counts for counts, _ in results), Counter())
            failures += [failure for _, failure in results if failure]
            print_row(f'`{family}`', counts)
            total += counts
        print_row(f'**All {group}**', total)
        everything += total
    print_row('**All**', everything)
    return everything, failures


def _share(part, whole):
    return f'{part} of {whole}' + (f' ({part / whole:.1%})' if whole else '')


def main():
    names = [*GROUPS, *KINDS, *PATCHWORK, *field.FAMILIES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        '--families', nargs='+', choices=names, metavar='NAME', help=' '.join(names)
    )
    parser.add_argument('--seeds', type=int, help='recordings of each family (default: by group)')
    parser.add_argument('--first', type=int, default=1000, help='the first seed (default: 1000)')
    parser.add_argument('--jobs', type=int, default=1, help='processes (default: 1)')
    parser.add_argument('--no-peers', action='store_true', help='leave out the other methods')
    arguments = parser.parse_args()
    wanted, chosen = arguments.families or GROUPS, {}
    for group, (families, count) in GROUPS.items():
        if some := [family for family in families if family in wanted or group in wanted]:
            chosen[group] = (
                some,
                range(arguments.first, arguments.first + (arguments.seeds or count)),
            )

    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        counts, failures = tabulate(pool.map, judge, chosen, COLUMNS.values(), _own_cells)
        print(f'\nUnstable laws: {_share(counts["unstable"], counts["laws"])}.')
        print(f'Usable tests that gave a law: {_share(counts["served"], counts["usable"])}.')
        print(f'Honest gain margins: {_share(counts["honest"], counts["laws"])}.')
        print(f'Learning took {counts["seconds"]:.0f} s of processor time.')
        if failures:
            print('\nRedraw one of these with `--families NAME --first SEED --seeds 1`.\n')
            print('\n'.join(failures), flush=True)
        measured = {group: chosen[group] for group in ('good', 'poor') if group in chosen}
        if measured and not arguments.no_peers:
            print('\nOther methods: gains handed out / of those, unstable on the true plant.\n')
            tabulate(pool.map, judge_peers, measured, PEERS, _peer_cells)
    return int(counts['unstable'] + counts['crashed'] > 0)


if __name__ == '__main__':
    sys.exit(main())
