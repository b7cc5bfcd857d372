"""The controller as a process, driven by a plain rclpy client."""

import json
import math
import os
import signal
import subprocess
import sys
import time

import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped, Wrench
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String
from support.live import chain, gain_of_a1, saved
from support.nodes import LATCHED

SAFE = 0.25
INPUT = {'name': 'u1', 'safe': SAFE, 'limits': [-50, 50]}
# For a1 = (1, 2), a2 = (0.5, −1) and the blocks (2, 3) and (5, 7).
LAW = -(2 * 1 + 3 * 2 + 5 * 0.5 + 7 * -1)


def state(x1, x2):
    return JointState(name=['spare', 'x2', 'x1'], position=[math.nan, float(x2), float(x1)])


class Robot:
    """Plays a1 and a2 for a1's controller."""

    def __init__(self, bench, fleet=None, gain=None, without=None):
        self.bench = bench
        self.own = bench.stream('/a1/state', state(1, 2))
        self.neighbour = bench.stream('/a2/state', state(0.5, -1), qos=10)
        self.commands = bench.listen('/a1/command')
        self.parameters = {
            'fleet': saved(bench.folder / 'fleet.yaml', fleet or chain(inputs=[INPUT])),
            'gain': saved(bench.folder / 'gain.json', gain or gain_of_a1()),
            'agent': 'a1',
        }
        self.parameters.pop(without, None)
        self.process = bench.start('controller', **self.parameters)

    def expect(self, value):
        """Wait for three new commands in a row with this value."""
        first = len(self.commands)

        def latest():
            return [message.effort[0] for message in self.commands[first:][-3:]]

        self.bench.until(lambda: latest() == pytest.approx([value] * 3, abs=1e-12))

    def says(self, text):
        self.bench.until(lambda: text in self.bench.value('a1_controller', 'message'))


def test_commands_follow_the_law_and_are_safe_in_every_fault_until_it_passes(bench):
    bounded = {'name': 'x1', 'bounds': [-30, 30]}
    robot = Robot(bench, chain([bounded, 'x2'], [INPUT]))
    robot.expect(LAW)
    last = robot.commands[-1]
    assert last.name == ['u1']
    assert last.header.stamp.sec == pytest.approx(time.time(), abs=10)

    robot.own.message = state(29, 2)
    robot.expect(-50)
    for stream, message, reason in [
        (robot.own, None, 'a1 is silent on /a1/state'),
        (robot.own, state(math.nan, 2), 'a1 is not finite'),
        (robot.own, state(31, 2), 'a1.x1 is outside its bounds'),
        (robot.own, JointState(name=['x1', 'x22'], position=[1.0, 2.0]), "no name 'x2'"),
        (robot.neighbour, None, 'a2 is silent on /a2/state'),
        (robot.neighbour, state(math.inf, 0), 'a2 is not finite'),
    ]:
        robot.own.message, robot.neighbour.message = state(1, 2), state(0.5, -1)
        robot.expect(LAW)
        stream.message = message
        robot.expect(SAFE)
        robot.says(reason)
    assert all(-50 <= message.effort[0] <= 50 for message in robot.commands)


def test_a_silent_neighbour_brings_the_checked_fallback(bench):
    fallback = {'blocks': {'a1': [[10, 1]]}, 'silent': ['a2']}
    robot = Robot(bench, gain=gain_of_a1(fallback=fallback, trim=[0.5], setpoint=[0, 1]))
    robot.expect(LAW + 3 + 0.5)
    robot.neighbour.message = None
    robot.expect(0.5 - (10 * 1 + 1 * (2 - 1)))
    robot.neighbour.message = state(0.5, -1)
    robot.expect(LAW + 3 + 0.5)


def test_a_stop_at_any_controller_holds_the_fleet_through_a_restart_until_resume(bench):
    gain = gain_of_a1()
    gain['agents']['a3'] = {'states': ['x1', 'x2'], 'inputs': ['u1'], 'blocks': {}}
    robot = Robot(bench, gain=gain)
    bench.start('controller', **{**robot.parameters, 'agent': 'a3'})
    robot.expect(LAW)
    assert bench.call('/a3_controller/stop').success
    robot.expect(SAFE)
    robot.process.kill()
    robot.process.wait()
    bench.diagnostics.clear()
    bench.start('controller', **robot.parameters)
    robot.says('the fleet is stopped')
    robot.expect(SAFE)
    assert bench.call('/a3_controller/resume').success
    robot.expect(LAW)


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_makes_the_safe_command_the_last_and_exits_with_zero(bench, number):
    robot = Robot(bench)
    robot.expect(LAW)
    robot.process.send_signal(number)
    assert robot.process.wait(30) == 0
    bench.until(lambda: robot.commands[-1].effort[0] == SAFE, 5)


def test_an_internal_error_makes_the_safe_command_the_last(bench):
    """A signal that the node knows nothing of raises an error in the midst of its work."""
    fault = 'import signal; signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)'
    (bench.folder / 'sitecustomize.py').write_text(fault)
    paths = [str(bench.folder), *filter(None, [bench.environment.get('PYTHONPATH')])]
    bench.environment['PYTHONPATH'] = os.pathsep.join(paths)
    robot = Robot(bench)
    robot.expect(LAW)
    robot.process.send_signal(signal.SIGUSR1)
    assert robot.process.wait(30) == 1
    assert 'Traceback' in robot.process.output()  # Within rclpy it becomes another error.
    bench.processes.remove(robot.process)  # No other test may end in a traceback.
    bench.until(lambda: robot.commands[-1].effort[0] == SAFE, 5)


def test_a_valid_gain_message_takes_effect_and_bad_ones_leave_the_old_gain(bench):
    robot = Robot(bench)
    gains = bench.node.create_publisher(String, '/a1/gain', LATCHED)
    robot.expect(LAW)
    first = len(robot.commands)
    for gain, reason in [
        ('{"format": ', 'not valid JSON'),
        (gain_of_a1(own=(math.nan, 1)), 'must be finite'),
        (gain_of_a1(own=(1, 2, 3)), 'expected a 1×2 matrix'),
        (gain_of_a1(blocks={'a1': [[1, 1]], 'a3': [[1, 1]]}), 'no edge lets a1 use a3'),
        (gain_of_a1(states=['roll', 'pitch']), 'another fleet'),
        (json.dumps(gain_of_a1()).replace('a1', 'a3'), 'it is for a3, not for a1'),
    ]:
        gains.publish(String(data=gain if isinstance(gain, str) else json.dumps(gain)))
        robot.says(reason)
    robot.expect(LAW)
    assert {message.effort[0] for message in robot.commands[first:]} <= {LAW, SAFE}

    gains.publish(String(data=json.dumps(gain_of_a1(own=(1, 0), other=(0, 1)))))
    robot.expect(-(1 - 1))
    robot.process.kill()
    robot.process.wait()
    robot.own.message = state(4, 2)
    bench.start('controller', fleet=robot.parameters['fleet'], agent='a1')
    robot.expect(-(4 - 1))


def test_a_gain_file_alone_runs_a_controller(bench):
    gain = gain_of_a1()
    for name, setpoint in ('a2', [0.5, 0]), ('a3', [0, 0]):
        gain['agents'][name] = {
            'states': ['x1', 'x2'],
            'inputs': ['u1'],
            'setpoint': setpoint,
            'blocks': {},
        }
    Robot(bench, gain=gain, without='fleet').expect(LAW + 5 * 0.5)


def test_robots_own_messages_need_no_adapter(bench):
    states = [
        {
            'name': 'x1',
            'topic': '/odom',
            'field': 'pose.pose.orientation.yaw',
            'angle': True,
            'setpoint_topic': '/goal',
            'setpoint_field': 'pose.position.x',
        },
        {'name': 'x2', 'topic': '/odom', 'field': 'twist.twist.angular.z'},
    ]
    outputs = {
        'twist': (Twist, 'angular.z', lambda m: m.angular.z),
        'stamped': (TwistStamped, 'twist.linear.x', lambda m: m.twist.linear.x),
        'wrench': (Wrench, 'torque.y', lambda m: m.torque.y),
        'joints': (JointState, 'velocity[wheel]', lambda m: m.velocity[m.name.index('wheel')]),
        'forward': (Float64MultiArray, 'data[1]', lambda m: m.data[1]),
    }
    inputs = [{'name': name, 'topic': name, 'field': row[1]} for name, row in outputs.items()]
    inputs[-1]['array'] = [0, 0]
    blocks = {'a1': [[k + 1, 1] for k in range(len(outputs))]}
    gain = gain_of_a1(inputs=list(outputs), blocks=blocks, setpoint=[3, 0])
    odometry = Odometry()
    orientation = odometry.pose.pose.orientation
    orientation.z, orientation.w = math.sin(-3 / 2), math.cos(-3 / 2)
    odometry.twist.twist.angular.z = 0.5
    bench.stream('/odom', odometry)
    heard = {name: bench.listen(f'/{name}', row[0]) for name, row in outputs.items()}
    Robot(bench, chain(states, inputs), gain)

    def commands():
        return [outputs[name][2](got[-1]) if got else None for name, got in heard.items()]

    def law(error):
        return pytest.approx([-(k + 1) * error - 0.5 for k in range(len(outputs))])

    bench.until(lambda: commands() == [0] * len(outputs))
    goal = PoseStamped()
    goal.pose.position.x = 0.2
    bench.stream('/goal', goal)
    bench.until(lambda: commands() == law(math.tau - 6.2))


def test_diagnostics_name_a_wrong_type_a_wrong_qos_and_a_bad_clock(bench):
    bench.stream('/a2/state', Float64())
    bench.listen('/a1/command', qos=LATCHED)
    fleet = saved(bench.folder / 'fleet.yaml', chain())
    process = bench.start('controller', fleet=fleet, agent='a1', use_sim_time='true')
    for text in 'type mismatch on /a2/state', 'QoS mismatch on /a1/command', 'nothing is published':
        bench.until(lambda text=text: text in bench.value('a1_controller', 'message'))
        bench.until(lambda text=text: text in process.output())
    clock = bench.stream('/clock', Clock(clock=Time(sec=100)))
    bench.until(lambda: '/clock' not in bench.value('a1_controller', 'message'))
    clock.message = Clock(clock=Time(sec=50))
    bench.until(lambda: 'the clock jumped back' in bench.value('a1_controller', 'message'))


@pytest.mark.parametrize(
    ('parameters', 'text'),
    [
        ({'fleet': 'three_agents'}, 'the parameter `agent` is missing'),
        ({'fleet': 'three_agents', 'agent': 'a4'}, "there is no agent 'a4'"),
        ({'fleet': 'three_agents', 'agent': 'a1', 'use_sim_time': 1}, 'use_sim_time'),
        ({'agent': 'a1'}, 'needs the parameter `fleet`, or `gain`'),
        ({'fleet': 'three_agents', 'agent': 'a1', 'gain': 'absent.json'}, 'cannot be read'),
    ],
)
def test_bad_parameters_get_one_message_and_status_two(bench, parameters, text):
    process = bench.start('controller', **parameters)
    assert process.wait(60) == 2
    assert text in process.output()


def test_a_controller_loads_no_heavy_library():
    code = 'import sys, lqr_learning.nodes.controller; print(*sys.modules)'
    loaded = subprocess.check_output([sys.executable, '-c', code], text=True).split()
    assert 'rclpy' in loaded
    assert not {'scipy', 'cvxpy', 'matplotlib', 'rosbags'} & set(loaded)
