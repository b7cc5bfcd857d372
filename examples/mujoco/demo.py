"""Start the booms' driver, the learner and three controllers, on this host only, and watch."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from examples.common import scripts
from examples.common.scripts import Script
from lqr_learning.nodes import plan

FLEET = Path(__file__).with_name('fleet.yaml')
BOOMS = ['left', 'middle', 'right']
HELD = 0.02  # rad


def run(out, seed):
    out.mkdir(parents=True, exist_ok=True)
    processes = [
        Script('mujoco.audience', [out]),
        Script('mujoco.driver', ['--seed', seed, '--log', out / 'motion.csv']),
        *plan.learner(FLEET, out),
        *(process for boom in BOOMS for process in plan.robot(FLEET, boom)),
    ]
    if status := scripts.run(processes):
        print(f'The booms were not held. Their motion is in {out / "motion.csv"}.', file=sys.stderr)
        return status

    from examples.mujoco.picture import draw, read_run

    time, angles, _, events = read_run(out)
    draw(out)
    last = np.abs(angles[time <= time[-1] - 0.5][-1]).max()
    print(
        f'Caught after {events["caught"]:.1f} s, deployed after {events["deployed"]:.1f} s. '
        f'The booms leaned at most {np.abs(angles[time < events["pushed"]]).max():.2f} rad while '
        f'learning, and stand within {last:.3f} rad after the push. Wrote {out / "booms.png"}.'
    )
    return 0 if last < HELD else 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--out', type=Path, default=Path('runs/mujoco'), help='for the results')
    parser.add_argument('--seed', type=int, default=0, help='of the sensor noise')
    arguments = parser.parse_args()
    return scripts.exit_status(lambda: run(arguments.out, arguments.seed))


if __name__ == '__main__':
    sys.exit(main())
