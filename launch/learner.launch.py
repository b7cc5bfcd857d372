"""The learner of a real fleet, in the ROS domain of this shell. It runs until it is stopped."""

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, nodes, site_arguments


def actions(fleet, out, method, gain, namespace, use_sim_time, params_file):
    processes = plan.learner(fleet, out, method, gain, more_to_come=bool(params_file))
    return nodes(processes, None, namespace, site_arguments(use_sim_time, params_file))


def generate_launch_description():
    site = dict.fromkeys(['namespace', 'use_sim_time', 'params_file'], '')
    return describe(actions, fleet='', out='', method='', gain='', **site)
