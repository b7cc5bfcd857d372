"""One agent's controller, on its robot. It needs `fleet`, `gain` or both, here or in a file."""

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, nodes, site_arguments


def actions(fleet, agent, gain, namespace, use_sim_time, params_file):
    processes = plan.robot(fleet, agent, gain, more_to_come=bool(params_file))
    return nodes(processes, None, namespace, site_arguments(use_sim_time, params_file))


def generate_launch_description():
    return describe(
        actions, fleet='', agent=None, gain='', namespace='', use_sim_time='', params_file=''
    )
