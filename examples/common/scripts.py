"""Start an example's scripts beside the ordinary nodes, on this host only."""

import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from lqr_learning.errors import LqrLearningError
from lqr_learning.nodes import plan
from lqr_learning.nodes.processes import supervise

EXAMPLES = Path(__file__).resolve().parents[1]


@dataclass
class Script:
    """A module under `examples`, as a process for `supervise` or for a launch file."""

    module: str
    arguments: list

    @property
    def name(self):
        return self.module.rpartition('.')[2]

    def command(self):
        return [sys.executable, '-m', f'examples.{self.module}', *map(str, self.arguments)]


def script_environment():
    """Return the variables with which a script finds the others, in a checkout or installed."""
    paths = str(EXAMPLES.parent), os.environ.get('PYTHONPATH')
    return {'PYTHONPATH': os.pathsep.join(filter(None, paths))}


def run(processes, domain=None):
    """Run until the first process ends, and return its status."""
    variables = {**plan.isolated_environment(domain), **script_environment()}
    print(
        f'Running on this host only, with ROS_DOMAIN_ID={variables["ROS_DOMAIN_ID"]}.', flush=True
    )
    with tempfile.TemporaryDirectory() as home:
        return supervise(processes, {**variables, 'ROS_HOME': home})


def exit_status(demo):
    """Return the status of `demo()`, with a sentence in place of a traceback."""
    try:
        return demo()
    except (LqrLearningError, OSError) as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print('Interrupted.', file=sys.stderr)
        return 130
