"""`lqr-learning learn`: a gain from recordings."""

from __future__ import annotations

import argparse
from pathlib import Path

from lqr_learning.cli.verdict import add_recordings, judge, require_apart


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument('fleet', metavar='FLEET', help='a fleet file, or the name of a shipped one')
    add_recordings(parser)
    parser.add_argument(
        '--out', type=Path, default='gain.json', metavar='FILE', help='default: gain.json'
    )
    parser.add_argument(
        '--method',
        type=str.lower,
        choices=['robust', 'paper', 'local'],
        help="default: the fleet file's, or robust",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Learn, and write the gain file last, so that no failure leaves a new one behind."""
    from lqr_learning.fleet import load_fleet
    from lqr_learning.gain import save_gain
    from lqr_learning.learning.pipeline import learn_gain

    fleet = load_fleet(arguments.fleet)
    require_apart([arguments.out, arguments.report], [fleet.path, *arguments.recordings])
    gain = judge(fleet, arguments, lambda data: learn_gain(fleet, data, arguments.method))
    save_gain(gain, arguments.out)
    print(f'Wrote {arguments.out}')
    return 0
