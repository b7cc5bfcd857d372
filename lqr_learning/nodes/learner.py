"""`learner_node`: collects the fleet's states and commands, learns a gain and deploys it."""

from __future__ import annotations

import importlib
import os
import sys
import threading
from pathlib import Path

from lqr_learning.control.history import default_folder
from lqr_learning.control.wiring import load_wiring, simulated_wiring
from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet import load_fleet
from lqr_learning.fleet.design_settings import METHODS
from lqr_learning.nodes.learner_base import LearnerBase
from lqr_learning.nodes.learner_live import LiveLearner
from lqr_learning.nodes.loop import run_nodes
from lqr_learning.nodes.names import place
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.supervision.options import Options


def build(parameters: Parameters) -> list[LearnerBase]:
    """Return the learner that the parameters ask for."""
    fleet = load_fleet(parameters.text('fleet', required=True) or '')
    assert fleet.path is not None
    parameters = parameters.of_node('learner', place(fleet, parameters.namespace)[1].namespace)
    method, rate, gain = parameters.text('method'), parameters.simulation_rate(), None
    if method not in (None, *METHODS):
        raise InputError(f'There is no method {method!r}. {suggest(method, METHODS, "methods")}')
    if parameters.text('gain'):
        agents = [agent.name for agent in fleet.agents if agent.inputs]
        _, gain = load_wiring(fleet.path, parameters.text('gain'), agents)
    out = Path(parameters.text('out') or default_folder() / fleet.path.stem).expanduser()
    options = Options(method, gain, rate, bool(rate), parameters.flag('resets'))
    fleet, names = place(simulated_wiring(fleet) if rate else fleet, parameters.namespace)
    if rate:
        from lqr_learning.nodes.learner_simulated import SimulatedLearner

        return [SimulatedLearner(fleet, names, parameters, options, out)]
    # An unstable fleet cannot wait for an import between its data and its first gain.
    for library in 'scipy.linalg', 'scipy.optimize', 'scipy.sparse':
        importlib.import_module(library)
    return [LiveLearner(fleet, names, parameters, options, out)]


def main() -> int:
    """Run the learner until SIGINT or SIGTERM, or until its simulation or replay is over."""
    sys.setswitchinterval(0.001)  # The subscriptions get their turns while a gain is learned.
    status = run_nodes('learner', build)
    if threading.active_count() > 1:
        # Python cannot shut down safely under a thread that is inside LAPACK.
        sys.stdout.flush()
        os._exit(status)
    return status


if __name__ == '__main__':
    sys.exit(main())
