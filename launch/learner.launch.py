"""The learner of a real fleet, in the ROS domain of this shell. It runs until it is stopped."""

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, nodes


def actions(fleet, out, method, gain):
    return nodes(plan.learner(fleet, out, method, gain))


def generate_launch_description():
    return describe(actions, fleet=None, out='', method='', gain='')
