"""Learn and deploy on a simulated fleet: simulators, controllers and the learner, on this host."""

from pathlib import Path

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, isolate, nodes, whole_number


def actions(fleet, out, method, gain, agents_per_process, domain):
    size = whole_number('agents_per_process', agents_per_process, 1)
    out = out or Path('runs', Path(fleet).stem)
    processes = plan.simulation(fleet, out, method, gain, size)
    environment, notice = isolate(domain)
    return [notice, *nodes(processes, environment)]


def generate_launch_description():
    return describe(
        actions,
        fleet='three_agents',
        out='',
        method='',
        gain='',
        agents_per_process='',
        domain='',
    )
