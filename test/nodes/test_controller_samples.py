"""Faults that only the ROS graph shows, with the controller as a process."""

import math

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, Int16
from support.live import chain, gain_of_a1, saved
from support.nodes import LATCHED

SAFE = 0.25
INPUT = {'name': 'u1', 'safe': SAFE, 'limits': [-50, 50]}


def start(bench, states, inputs, rows):
    gain = gain_of_a1(inputs=[signal['name'] for signal in inputs], blocks={'a1': rows})
    bench.start(
        'controller',
        fleet=saved(bench.folder / 'fleet.yaml', chain(states, inputs, edges='none')),
        gain=saved(bench.folder / 'gain.json', gain),
        agent='a1',
    )


def says(bench, text):
    bench.until(lambda: text in bench.value('a1_controller', 'message'))


def test_a_robot_at_a_latched_goal_stays_there_whoever_else_publishes(bench):
    goal = bench.node.create_publisher(Float64, '/goal', LATCHED)
    goal.publish(Float64(data=5.0))
    bench.stream('/a1/state', JointState(name=['x1'], position=[5.125]))
    commands = bench.listen('/a1/command')
    x1 = {'name': 'x1', 'setpoint_topic': '/goal', 'setpoint_field': 'data'}
    start(bench, [x1, {'name': 'x2', 'derivative_of': 'x1'}], [INPUT], [[2, 3]])
    bench.until(lambda: [message.effort[0] for message in commands[-20:]] == [-0.25] * 20)

    rival = bench.stream('/a1/state', JointState())
    rival.message = None
    bench.until(lambda: rival.get_subscription_count())
    rival.message = JointState(name=['x1'], position=[4.0])
    says(bench, 'two publishers disagree about a1 on /a1/state')
    assert {message.effort[0] for message in commands} == {-0.25, SAFE}

    bench.node.create_publisher(JointState, '/a1/command', 10)
    says(bench, 'a second publisher commands /a1/command: its publishers are a1_controller, client')


def test_commands_fit_their_integers_and_their_arrays(bench):
    inputs = [
        {'name': 'pwm', 'topic': '/pwm', 'type': 'std_msgs/Int16'},
        {'name': 'knee', 'topic': '/leg', 'field': 'data[1]', 'array': [1.5, 0, -1]},
        {'name': 'wrist', 'topic': '/arm', 'field': 'data[1]', 'array': [None, 0]},
    ]
    bench.stream('/a1/state', JointState(name=['x1', 'x2'], position=[-1.0, 0.0]))
    pwm = bench.listen('/pwm', Int16)
    leg, arm = (bench.listen(topic, Float64MultiArray) for topic in ('/leg', '/arm'))
    start(bench, ['x1', 'x2'], inputs, [[40_000, 0], [2, 0], [3, 0]])
    bench.until(lambda: pwm and leg and arm and pwm[-1].data and leg[-1].data[1])
    assert {message.data for message in pwm} - {0} == {32_767}
    assert {tuple(message.data) for message in leg} - {(1.5, 0, -1)} == {(1.5, 2, -1)}
    assert all(math.isnan(message.data[0]) for message in arm)
