"""How often each method hands out a gain, and how often that gain is unstable on the true plant.

`python -m benchmarks.trust [--seeds N]` draws N recordings of each kind in test/support/cases.py.
"""

import argparse
from collections import Counter

import numpy as np
from support import cases
from support.learning import outcome_of
from threadpoolctl import threadpool_limits

from benchmarks import peer, transcription


def checked(method):
    def learn(case):
        gain = outcome_of(case.declared, case.arrays, method).gain
        return None if gain is None else gain.K

    return learn


def unchecked_paper(case):
    """Algorithms 1 and 2 as printed: K*, with no SDP and no check. α₀ comes from the truth."""
    _, x, u, _ = case.arrays
    alpha0 = np.ceil(max(np.linalg.eigvals(case.truth.A).real.max(), 0) + 0.5)
    Q, R = np.eye(x.shape[1]), np.eye(u.shape[1])
    return transcription.learn(*case.arrays, Q, R, alpha0, alpha0 / 50, 1e4, 0.1, budget=100).K


METHODS = {
    '`robust`': checked('robust'),
    '`paper`': checked('paper'),
    'Paper, unchecked': unchecked_paper,
    'Least squares + `control.lqr`': lambda case: peer.gain('control', *case.arrays),
}


def judge(title, case):
    """Return whether the method gave a gain, and whether that is unstable."""
    # A peer's failure is its refusal. Ours must refuse in words.
    failures = () if title.startswith('`') else (ArithmeticError, RuntimeError, ValueError)
    try:
        K = METHODS[title](case)
    except failures:
        return False, False
    if K is None or not np.isfinite(K).all():
        return False, False
    return True, not case.is_stable(K)


def print_row(name, counts):
    cells = [f'{counts[title, "gains"]} / {counts[title, "unstable"]}' for title in METHODS]
    print(f'| {name} | {counts["recordings"]} | {" | ".join(cells)} |', flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, default=72)
    seeds, everything = range(1000, 1000 + parser.parse_args().seeds), Counter()
    print('Each cell is gains handed out / of those, unstable on the true plant.\n')
    print(f'| Kind | Recordings | {" | ".join(METHODS)} |\n|---|--:|{"--:|" * len(METHODS)}')
    for group, kinds in ('good', cases.GOOD), ('poor', cases.POOR):
        total = Counter()
        for kind in kinds:
            counts = Counter(recordings=len(seeds))
            for case in (cases.draw(kind, seed) for seed in seeds):
                for title in METHODS:
                    gave, unstable = judge(title, case)
                    counts.update({(title, 'gains'): int(gave), (title, 'unstable'): int(unstable)})
            print_row(kind.__name__.replace('_', ' '), counts)
            total += counts
        print_row(f'**All {group}**', total)
        everything += total
    print_row('**All**', everything)


if __name__ == '__main__':
    with threadpool_limits(1):
        main()
