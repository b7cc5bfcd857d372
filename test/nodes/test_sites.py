"""Real nodes at a real site: restarts, two fleets on one domain, a simulator's clock, a replay."""

import os
import sys
import time

import pytest
import rclpy
from geometry_msgs.msg import Twist
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from support import player
from support.live import SAFE, as_fleet, resting_fleet, saved, scalar_fleet, uniform_gain
from support.live_bag import assert_alike, record_live_run
from support.nodes import BEST_EFFORT

from lqr_learning.gain import load_gain, save_gain
from lqr_learning.nodes import plan
from lqr_learning.nodes.names import place

AT_ONE = JointState(name=['x'], position=[1.0])


def files(folder, data, *sizes):
    """Write a fleet file and uniform gains, and return their paths."""
    folder.mkdir(exist_ok=True)
    for size in sizes:
        save_gain(uniform_gain(as_fleet(data), size), folder / f'{size}.json')
    return saved(folder / 'fleet.yaml', data), *(folder / f'{size}.json' for size in sizes)


def efforts(messages):
    return [message.effort[0] for message in list(messages)]


@pytest.mark.slow
def test_controllers_restarted_into_a_stopped_fleet_send_only_the_safe_command(bench):
    fleet, gain = files(bench.folder, resting_fleet(['a1', 'a2']), 1)
    heard = [bench.listen(f'/{agent}/command') for agent in ('a1', 'a2')]
    for agent in 'a1', 'a2':
        bench.stream(f'/{agent}/state', AT_ONE)
    robots = bench.start('controller', fleet=fleet, agent='a1,a2')
    bench.start('learner', fleet=fleet, gain=gain, out=bench.folder / 'out')
    bench.until(lambda: bench.value('learner', 'message') == 'idle')
    assert bench.call('/learner/deploy').success
    bench.until(lambda: all(efforts(each)[-1:] == [-1] for each in heard))
    robots.kill()
    bench.until(lambda: 'no controller is heard' in bench.value('learner', 'message'))
    assert bench.call('/learner/stop').success

    # Neither has heard the stop. One finds the latched gain, and the other is given the file.
    for each in heard:
        each.clear()
    bench.start('controller', fleet=fleet, agent='a1')
    bench.start('controller', fleet=fleet, agent='a2', gain=gain)
    alone = 'deployed: the fleet is stopped until `resume`.'
    bench.until(lambda: bench.value('learner', 'message') == alone and min(map(len, heard)) > 100)
    assert [set(efforts(each)) for each in heard] == [{SAFE}, {SAFE}]
    assert bench.call('/a2_controller/resume').success
    bench.until(lambda: all(efforts(each)[-1] == -1 for each in heard))


@pytest.mark.slow
def test_two_fleets_with_the_same_names_obey_only_their_own_learner(bench):
    data = resting_fleet(['r1'], live={'timeout': 10})
    data['agents']['r1']['inputs'][0] |= {'topic': 'cmd_vel', 'field': 'linear.x'}
    left, first, second = files(bench.folder / 'left', {**data, 'namespace': 'left'}, 1, 2)
    right, own = files(bench.folder / 'right', data, 3)
    heard = {side: bench.listen(f'{side}/cmd_vel', Twist) for side in ('/left', '/right', '')}
    for side in 'left', 'right':
        bench.stream(f'/{side}/r1/state', AT_ONE)
    bench.start('controller', gain=first, agent='r1')
    bench.start('controller', fleet=right, gain=own, agent='r1', words=['-r', '__ns:=/right'])
    bench.start('learner', fleet=left, gain=second, out=bench.folder / 'out')

    def sent(side):
        return [message.linear.x for message in list(heard[side])]

    bench.until(lambda: -3 in sent('/right') and bench.value('left/learner', 'message') == 'idle')
    for service, obeyed in [
        ('deploy', lambda u: u == -2),
        ('start', lambda u: 0 < abs(u + 2) <= 0.01),
        ('stop', lambda u: u == SAFE),
    ]:
        assert bench.call(f'/left/learner/{service}').success
        bench.until(lambda obeyed=obeyed: all(map(obeyed, sent('/left')[-10:])))
    # Until its first state it may have sent the safe command.
    assert (set(sent('/right')[sent('/right').index(-3) :]), sent('')) == ({-3}, [])
    assert bench.value('right/r1_controller', 'stopped') == 'false'


def test_no_data_is_collected_while_only_a_recorder_hears_the_commands(bench):
    fleet, *_ = files(bench.folder, resting_fleet(['a1'], live={'auto_start': True}))
    recorder = rclpy.create_node('rosbag2_recorder', context=bench.node.context)
    recorder.create_subscription(JointState, '/a1/command', print, 10)
    # The driver is never spun either: it is enough that the graph shows it.
    driver = rclpy.create_node('driver', context=bench.node.context)
    driver.create_subscription(JointState, '/a1/command', print, 10)
    bench.stream('/a1/state', AT_ONE)
    bench.start('controller', fleet=fleet, agent='a1')
    bench.start('learner', fleet=fleet, out=bench.folder / 'out')
    bench.until(lambda: float(bench.value('learner', 'seconds') or 0))
    driver.destroy_node()
    bench.until(lambda: 'no robot subscribes' in bench.value('learner', 'message'))
    seconds = bench.diagnostics.pop('learner')['seconds']
    assert bench.until(lambda: bench.value('learner', 'seconds')) == seconds
    recorder.destroy_node()


def test_a_fleet_of_absolute_topics_meets_at_the_root_from_any_namespace():
    data = resting_fleet(['r1'])
    assert place(as_fleet(data), '/cell')[1].order == '/cell/lqr_learning/order'
    data['agents']['r1'] = {
        'states': [{'name': 'x', 'topic': '/r1/odom'}],
        'inputs': [{'name': 'u', 'topic': '/r1/cmd'}],
    }
    assert place(as_fleet(data), '/r1')[1].order == '/lqr_learning/order'
    assert place(as_fleet({**data, 'namespace': 'a'}), '/a')[1].order == '/a/lqr_learning/order'


class Simulator:
    """Publishes /clock, and a state for the controller to answer, when it is told to."""

    def __init__(self, bench):
        self.bench, self.nanoseconds = bench, 5 * 10**9
        self.commands = bench.listen('/a1/command')
        self.clock = bench.stream('/clock', Clock(clock=self.stamp()))
        self.states = bench.node.create_publisher(JointState, '/a1/state', 10)

    def stamp(self):
        return Time(nanoseconds=self.nanoseconds).to_msg()

    def skip(self, seconds):
        self.nanoseconds += round(seconds * 1e9)
        self.clock.message = Clock(clock=self.stamp())

    def step(self):
        """Move on by a period, and return the answer."""
        self.nanoseconds += 50_000_000
        state = JointState(name=['x'], position=[1.0])
        state.header.stamp = stamp = self.stamp()
        self.states.publish(state)
        self.skip(0)
        self.bench.until(lambda: self.commands and self.commands[-1].header.stamp == stamp)
        return self.commands[-1].effort[0]


def test_staleness_the_rate_limit_stamps_and_the_switch_follow_the_clock(bench):
    data = resting_fleet(['a1'], live={'timeout': 0.11})
    data['agents']['a1']['inputs'][0] |= {'safe': 0, 'rate_limit': 10}
    fleet, first, second = files(bench.folder, data, 3, 4)
    simulator = Simulator(bench)
    bench.start('controller', fleet=fleet, gain=first, agent='a1', use_sim_time='true')
    bench.start('learner', fleet=fleet, gain=second, out=bench.folder / 'out', use_sim_time='true')
    bench.until(lambda: bench.value('learner', 'message') == 'idle: a1 is silent on /a1/state.')

    # However fast the periods come, the command ramps by 0.5 in each. It may start with two.
    ramp = [simulator.step() for _ in range(8)]
    assert ramp == pytest.approx([max(ramp[0] - 0.5 * k, -3) for k in range(8)])
    assert -1.001 < ramp[0] < 0

    # A pause of many timeouts makes no state stale, and holds up the switch.
    simulator.commands.clear()
    assert bench.call('/learner/deploy').success
    bench.until(lambda: bench.value('learner', 'gain') == 'g4')
    reports = bench.listen('/lqr_learning/status', String, BEST_EFFORT)
    bench.until(lambda: len(reports) > 2)
    assert [simulator.step() for _ in range(2)] == [-3, -3]
    assert [simulator.step() for _ in range(3)][-1] == pytest.approx(-4)
    assert max(efforts(simulator.commands)) == -3

    # With no state, a moment on the wall clock is a long silence.
    simulator.skip(30)
    bench.until(lambda: simulator.commands[-1].effort[0] == 0)
    assert simulator.commands[-1].header.stamp == simulator.stamp()


def test_parameters_work_under_the_nodes_name_and_are_fixed_even_on_rclpys_executor(bench):
    fleet, gain = files(bench.folder, resting_fleet(['a1'], live={'timeout': 10}), 2)
    own = {'fleet': str(fleet), 'gain': str(gain), 'agent': 'a1'}
    sections = {'/**': {'joints': []}, 'a1_controller': own, 'arm_controller': {'gain': 7}}
    shared = {name: {'ros__parameters': values} for name, values in sections.items()}
    simulated = JointState(name=['x'], position=[1.0])
    commands = bench.listen('/a1/command')
    bench.stream('/a1/state', simulated)
    without_the_wait_set = (
        'from lqr_learning.nodes import controller, dispatcher; '
        'dispatcher._NATIVE = "rclpy.moved"; controller.main()'
    )
    words = '--ros-args', '--params-file', saved(bench.folder / 'shared.yaml', shared)
    process = bench.launch([sys.executable, '-c', without_the_wait_set, *words])
    bench.until(lambda: -2 in efforts(commands))
    commands.clear()
    assert "Using rclpy's executor" in process.output()

    changes = Parameter('gain', value='other.json'), Parameter('use_sim_time', value=True)
    request = SetParameters.Request(parameters=[each.to_parameter_msg() for each in changes])
    answer = bench.call('/a1_controller/set_parameters', SetParameters, request)
    assert [result.successful for result in answer.results] == [False, False]

    # Stamps from a simulator, for a node on the wall clock.
    def is_warned():
        simulated.position[0] = 1 + 1e-9 * (len(commands) % 7)
        simulated.header.stamp = Time(seconds=time.monotonic()).to_msg()
        return 'are far behind the clock' in bench.value('a1_controller', 'message')

    bench.until(is_warned)
    assert {round(u, 6) for u in efforts(commands)} == {-2}


@pytest.mark.slow
def test_a_replay_of_a_whole_live_run_gives_the_offline_gain_and_margins(bench):
    offline = record_live_run(bench.folder)
    learner = bench.launch(plan.replay(bench.folder / 'fleet.yaml', bench.folder)[0].command())
    bench.until(lambda: bench.value('learner', 'phase'))
    bench.launch([sys.executable, player.__file__, bench.folder / 'bag', '--clock', '--delay', '1'])
    assert learner.wait(120) == 0, learner.output()
    assert_alike(load_gain(bench.folder / 'gain.json'), offline)


def test_the_player_is_asked_for_the_fleets_topics_and_for_no_delay_of_zero(tmp_path):
    words = plan.player(saved(tmp_path / 'fleet.yaml', resting_fleet(['a1'])), tmp_path, 0)
    topics = words[words.index('--topics') + 1 :]
    assert topics == ['/a1/state', '/a1/command', '/lqr_learning/learned_until']
    assert '--delay' not in words


@pytest.mark.parametrize('agents', [3, 4, 5, 40])
def test_a_simulation_has_at_most_seven_processes_by_default(tmp_path, monkeypatch, agents):
    monkeypatch.setattr('os.sched_getaffinity', lambda _: range(64))
    square = [[float(i == j) for j in range(agents)] for i in range(agents)]
    data = resting_fleet([f'a{k}' for k in range(agents)], simulation={'A': square, 'B': square})
    assert 5 <= len(plan.simulation(saved(tmp_path / 'fleet.yaml', data), tmp_path)) <= 7


def test_a_missing_library_is_named_with_the_interpreter(bench):
    (bench.folder / 'sitecustomize.py').write_text('import sys; sys.modules["yaml"] = None')
    paths = [str(bench.folder), *filter(None, [bench.environment.get('PYTHONPATH')])]
    bench.environment['PYTHONPATH'] = os.pathsep.join(paths)
    process = bench.start('controller', fleet='three_agents', agent='a1')
    assert process.wait(60) == 2
    assert f'{sys.executable} -m pip install PyYAML' in process.output()


def test_a_simulator_whose_plant_overflows_stops_and_says_so(bench):
    data = scalar_fleet(pole=400)
    del data['agents']['a1']['inputs']
    data['simulation']['B'] = [row[1:] for row in data['simulation']['B']]
    process = bench.start('simulator', fleet=saved(bench.folder / 'fleet.yaml', data), agent='a1')
    assert process.wait(60) == 1
    assert 'a1.x overflowed' in process.output()
