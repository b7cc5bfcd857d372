"""The learner, fed by `ros2 bag play`. It stays on this host: a bag's commands move robots."""

from pathlib import Path

from launch.actions import ExecuteProcess

from lqr_learning.nodes import plan
from lqr_learning.nodes.launching import describe, isolate, nodes, on_exit, whole_number


def actions(fleet, bag, out, method, delay, domain):
    processes = plan.replay(fleet, out or Path('runs', Path(fleet).stem), method)
    command = plan.player(fleet, bag, whole_number('delay', delay, 0))
    environment, notice = isolate(domain)
    player = ExecuteProcess(
        cmd=plan.after_learner(command),
        name='player',
        additional_env=environment,
        output='screen',
        on_exit=on_exit('ros2 bag play', success=[]),
    )
    return [notice, *nodes(processes, environment), player]


def generate_launch_description():
    return describe(actions, fleet=None, bag=None, out='', method='', delay='5', domain='')
