"""`lqr-learning init`."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument('recording', metavar='RECORDING', help='a bag, a table or another log')
    parser.epilog = 'Keep the result with: lqr-learning init RECORDING > fleet.yaml'


def execute(arguments: argparse.Namespace) -> int:
    """Print a starter fleet file."""
    from lqr_learning.recordings.draft.starter import starter_fleet
    from lqr_learning.recordings.inventory.take import take_inventory

    print(starter_fleet(take_inventory(arguments.recording)), end='')
    return 0
