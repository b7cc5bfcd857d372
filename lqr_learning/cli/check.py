"""`lqr-learning check`: judge an existing gain by the evidence that a learned one must pass."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from lqr_learning.cli.verdict import add_recordings, judge, require_apart
from lqr_learning.errors import Refusal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument('fleet', metavar='FLEET', help='a fleet file, or the name of a shipped one')
    parser.add_argument('gain', type=Path, metavar='GAIN', help='a gain file, learned or by hand')
    add_recordings(parser)


def execute(arguments: argparse.Namespace) -> int:
    """Return 0 if the recording supports the gain, and otherwise 3."""
    from lqr_learning.fleet import load_fleet
    from lqr_learning.gain import load_gain
    from lqr_learning.learning.pipeline import check_gain

    fleet, gain = load_fleet(arguments.fleet), load_gain(arguments.gain)
    gain.require_fit(fleet, str(arguments.gain), whole=True)
    require_apart([arguments.report], [fleet.path, arguments.gain, *arguments.recordings])
    try:
        judge(fleet, arguments, lambda data: check_gain(fleet, gain, data))
    except Refusal as refusal:
        print(f'Not accepted: {refusal}', file=sys.stderr)
        return 3
    print('Accepted: the loop is stable, and the recording supports the gain.')
    return 0
