"""One agent's controller, on its robot. It needs `fleet`, `gain` or both."""

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, nodes


def actions(fleet, agent, gain):
    return nodes(plan.robot(fleet, agent, gain))


def generate_launch_description():
    return describe(actions, fleet='', agent=None, gain='')
