"""Start the booms' driver, the learner and three controllers, on this host only, and watch."""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lqr_learning.errors import LqrLearningError
from lqr_learning.nodes import plan
from lqr_learning.nodes.processes import supervise

HERE = Path(__file__).parent
FLEET = HERE / 'fleet.yaml'
BOOMS = ['left', 'middle', 'right']
HELD = 0.02  # rad


@dataclass
class Script:
    """A script of this folder, as a process for `supervise`."""

    name: str
    arguments: list

    def command(self):
        return [sys.executable, str(HERE / f'{self.name}.py'), *map(str, self.arguments)]


def run(out, seed):
    processes = [
        Script('audience', [out]),
        Script('driver', ['--seed', seed, '--log', out / 'motion.csv']),
        *plan.learner(FLEET, out),
        *(process for boom in BOOMS for process in plan.robot(FLEET, boom)),
    ]
    with tempfile.TemporaryDirectory() as home:
        status = supervise(processes, {**plan.isolated_environment(), 'ROS_HOME': home})
    if status:
        print(f'The booms were not held. Their motion is in {out / "motion.csv"}.', file=sys.stderr)
        return status

    from picture import draw, read_run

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
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
        return run(arguments.out, arguments.seed)
    except (LqrLearningError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print('Interrupted.', file=sys.stderr)
        return 130


if __name__ == '__main__':
    sys.exit(main())
