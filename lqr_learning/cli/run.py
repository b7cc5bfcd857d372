"""`lqr-learning run`: learn and deploy on a simulated fleet of ROS 2 nodes."""

from __future__ import annotations

import argparse
import importlib.util
import tempfile
from pathlib import Path

from lqr_learning.errors import InputError, missing_library

_ROS_PACKAGES = 'rclpy', 'sensor_msgs', 'std_msgs', 'std_srvs', 'diagnostic_msgs', 'rosgraph_msgs'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    parser.add_argument('fleet', metavar='FLEET', help='a fleet file, or the name of a shipped one')
    parser.add_argument(
        '--out',
        metavar='DIR',
        type=Path,
        help='where gain.json, bag/ and report.html go (default: runs/<fleet>)',
    )
    parser.add_argument(
        '--method', choices=['robust', 'paper', 'local'], help="default: the fleet file's"
    )
    parser.add_argument('--gain', metavar='FILE', help='probe on top of this gain')
    parser.add_argument(
        '--agents-per-process',
        metavar='N',
        type=int,
        help='default: 1 for up to three agents, else from the number of cores',
    )
    parser.add_argument('--domain', metavar='ID', type=int, help='ROS domain (default: a free one)')


def execute(arguments: argparse.Namespace) -> int:
    """Start the nodes, and wait for the learner to end the run."""
    from lqr_learning.nodes import plan
    from lqr_learning.nodes.processes import supervise

    out = arguments.out or Path('runs', Path(arguments.fleet).stem)
    processes = plan.simulation(
        arguments.fleet, out, arguments.method, arguments.gain, arguments.agents_per_process
    )
    for package in _ROS_PACKAGES:
        if importlib.util.find_spec(package) is None:
            missing = missing_library(ImportError('it is not installed', name=package))
            raise InputError(f'`run` needs ROS 2, unlike `simulate` and `learn`. {missing}')
    variables = plan.isolated_environment(arguments.domain)
    try:
        out.expanduser().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out.expanduser()).close()
    except OSError as error:
        raise InputError(f'{out}: cannot be used as a folder: {error.strerror}.') from None
    print(
        f'Starting {len(processes)} ROS 2 processes, on this host only, in domain '
        f'{variables["ROS_DOMAIN_ID"]}.',
        flush=True,
    )
    return supervise(processes, variables)
