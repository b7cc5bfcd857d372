"""Learn a formation in ir-sim or RotorPy, on this host only, and follow a moving goal with it."""

import argparse
import sys
from pathlib import Path

from examples.common import scripts
from examples.common.simulator import positive
from examples.formation.show import SHOWS, SPEED


def run(example, out, seed, speed, fleet, domain):
    own, nodes = SHOWS[example].processes(out or Path('runs', example), seed, speed, fleet)
    return scripts.run([*own, *nodes], domain)


def main():
    parser = argparse.ArgumentParser(prog='python -m examples.formation', description=__doc__)
    parser.add_argument('example', choices=SHOWS)
    parser.add_argument('--out', type=Path, help='for the results (default: runs/<example>)')
    parser.add_argument('--seed', type=int, default=0, help='of the noise and the starting poses')
    parser.add_argument('--speed', type=positive, default=SPEED, help='the most times real time')
    parser.add_argument('--fleet', type=Path, help="a fleet file in place of the example's")
    parser.add_argument('--domain', type=int, help='the ROS domain (default: a free one)')
    arguments = parser.parse_args()
    return scripts.exit_status(lambda: run(**vars(arguments)))


if __name__ == '__main__':
    sys.exit(main())
