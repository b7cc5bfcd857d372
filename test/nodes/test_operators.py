"""Operators' calls, goals and gains as they come over real DDS."""

import json
import sys

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String
from support.live import SAFE, as_fleet, resting_fleet, saved, uniform_gain
from support.nodes import BEST_EFFORT, LATCHED

from lqr_learning.gain import dump_gain
from lqr_learning.nodes import plan

GOAL = {'name': 'x', 'setpoint_topic': '/goal', 'setpoint_field': 'data'}


def at(x):
    return JointState(name=['x'], position=[float(x)])


def files(bench, agents=('a1',), state='x', command=(), goals=None):
    """Return a fleet file, and a gain under which each agent at x = 1 is sent −1."""
    data = resting_fleet(agents, control={'rate': 50})
    for agent in data['agents'].values():
        agent['states'] = [state]
        agent['inputs'][0].update(command)
    gain = json.loads(dump_gain(uniform_gain(as_fleet(data), 1)))
    if goals:
        gain['agents']['a1']['goals'] = goals
    return {
        'fleet': saved(bench.folder / 'fleet.yaml', data),
        'gain': saved(bench.folder / 'gain.json', gain),
    }


def efforts(messages):
    return [message.effort[0] for message in list(messages)]


def reaches(bench, heard, value):
    first = len(heard)
    bench.until(lambda: efforts(heard)[first:][-3:] == pytest.approx([value] * 3, abs=1e-3))


def says(bench, text, node='a1_controller'):
    bench.until(lambda: text in bench.value(node, 'message'))


def test_a_robot_is_released_driven_by_hand_and_engaged_with_no_bump(bench):
    bench.stream('/a1/state', at(1))
    heard, out = bench.listen('/a1/command'), bench.stream('/out', Float64(data=3.0))
    wiring = files(bench, command={'applied_topic': '/out', 'applied_field': 'data'})
    process = bench.start('controller', agent='a1', **wiring)
    says(bench, 'the commands are overridden, as /out shows')
    assert bench.call('/a1_controller/release').success
    bench.until(lambda: bench.value('a1_controller', 'rate /a1/command') == '0.0')
    count = len(heard)
    process.terminate()
    assert process.wait(30) == 0
    bench.diagnostics.clear()
    bench.start('controller', agent='a1', **wiring)
    says(bench, 'released: an operator has it')
    bench.until(lambda: float(bench.value('a1_controller', 'rate /out')) > 5)
    assert len(heard) == count

    assert bench.call('/a1_controller/engage').success
    bench.until(lambda: len(heard) > count)
    assert efforts(heard)[count] == pytest.approx(3, abs=0.21)
    out.message = None
    bench.until(lambda: efforts(heard)[-1] < -0.5)
    assert np.abs(np.diff(efforts(heard)[count:])).max() < 0.21


def test_a_valve_that_holds_gets_no_command_until_it_has_one_to_hold(bench):
    state, heard = bench.stream('/a1/state', at(1)), bench.listen('/a1/command')
    state.message = None
    process = bench.start('controller', agent='a1', **files(bench, command={'safe': 'hold'}))
    says(bench, 'safe: a1 is silent')
    assert not heard
    state.message = at(1)
    reaches(bench, heard, -1)
    state.message = None
    says(bench, 'control')
    says(bench, 'safe: a1 is silent')
    process.terminate()
    assert process.wait(30) == 0
    assert set(efforts(heard)) == {-1}


def test_a_valve_behind_a_biased_positioner_gets_one_command_through_a_stop(bench):
    bench.stream('/a1/state', at(1))
    heard, out = bench.listen('/a1/command'), bench.node.create_publisher(Float64, '/out', 10)
    bench.node.create_subscription(
        JointState, '/a1/command', lambda sent: out.publish(Float64(data=sent.effort[0] + 0.3)), 10
    )
    command = {'safe': 'hold', 'applied_topic': '/out', 'applied_field': 'data'}
    bench.start('controller', agent='a1', **files(bench, command=command))
    says(bench, 'the commands are altered on their way to /out')
    reaches(bench, heard, -1)
    assert bench.call('/a1_controller/stop').success
    says(bench, 'the fleet is stopped')
    count = len(heard)
    bench.until(lambda: len(heard) > count + 100)
    assert len(set(efforts(heard)[count:])) == 1
    assert efforts(heard)[-1] == pytest.approx(-1, abs=0.31)


def test_a_goal_that_a_new_node_latches_follows_a_stream_at_every_robot(bench):
    streamed = bench.stream('/goal', Float64(data=2.0), qos=10)
    heard = [bench.listen(f'/{agent}/command') for agent in ('a1', 'a2')]
    wiring = files(bench, ['a1', 'a2'], GOAL)
    for agent in 'a1', 'a2':
        bench.stream(f'/{agent}/state', at(0))
    bench.start('controller', agent='a1', **wiring)
    reaches(bench, heard[0], 2)
    streamed.message = None
    # A process publishes at its start, before any subscriber has found it.
    latch = (
        'import rclpy; from std_msgs.msg import Float64; from rclpy.qos import *; rclpy.init(); '
        'node = rclpy.create_node("latch"); '
        'qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL); '
        'goal = node.create_publisher(Float64, "/goal", qos); goal.publish(Float64(data=5.0)); '
        'import signal; signal.signal(15, signal.SIG_DFL); signal.pause()'
    )
    bench.launch([sys.executable, '-c', latch])
    bench.start('controller', agent='a2', **wiring)
    for each in heard:
        reaches(bench, each, 5)
    assert [set(efforts(each)) - {SAFE} for each in heard] == [{2, 5}, {5}]


def test_of_two_latched_goals_a_robot_that_starts_takes_the_later(bench):
    publishers = [bench.node.create_publisher(Float64, '/goal', LATCHED) for _ in range(2)]
    for publisher, goal in zip(publishers[::-1], (2.0, 5.0), strict=True):
        publisher.publish(Float64(data=goal))
    bench.stream('/a1/state', at(0))
    heard = bench.listen('/a1/command')
    bench.start('controller', agent='a1', **files(bench, state=GOAL))
    bench.until(lambda: efforts(heard)[-100:] == [5] * 100)


def test_goals_that_come_two_at_a_time_give_their_true_rate(bench):
    """Each tenth of a second on /clock brings two goals, and the command is their rate."""
    forward = {'reads': [['a1', 'x']], 'shift': [[-1]], 'rate': [[1]]}
    clock, state = (
        bench.stream('/clock', Clock(clock=Time(sec=100))),
        bench.stream('/a1/state', at(0)),
    )
    goals, heard = bench.node.create_publisher(Float64, '/goal', 10), bench.listen('/a1/command')
    bench.start(
        'controller', agent='a1', use_sim_time='true', **files(bench, state=GOAL, goals=forward)
    )
    says(bench, 'has not been heard')
    bench.until(lambda: heard and goals.get_subscription_count() and state.get_subscription_count())
    for k in range(1, 40):
        clock.message = now = Clock(clock=Time(sec=100 + k // 10, nanosec=k % 10 * 10**8))
        bench.until(lambda now=now: heard[-1].header.stamp == now.clock)
        for half in 0, 1:
            goals.publish(Float64(data=0.005 * (2 * k + half)))
        count = len(heard)
        bench.until(lambda count=count: len(heard) > count + 2)
    rates = [u for u in efforts(heard) if u != SAFE]
    assert max(rates) < 0.21
    assert rates[-1] == pytest.approx(0.1, abs=0.011)


def test_states_that_are_stamped_later_than_the_margin_bring_the_safe_command(bench):
    wiring = files(bench)
    gain = json.loads(wiring['gain'].read_text()) | {'evidence': {'margins': {'delay': 0.16}}}
    saved(wiring['gain'], gain)
    clock, state = (
        bench.stream('/clock', Clock(clock=Time(sec=100))),
        bench.stream('/a1/state', at(1)),
    )
    heard = bench.listen('/a1/command')
    bench.start('controller', agent='a1', use_sim_time='true', **wiring)
    reaches(bench, heard, -1)
    for k in range(1, 40):
        clock.message = now = Clock(clock=Time(sec=100 + k // 40, nanosec=k * 25 * 10**6))
        count = len(heard)
        late = at(1)
        late.header.stamp.sec, late.header.stamp.nanosec = divmod(
            10**11 + (k - 10) * 25 * 10**6, 10**9
        )
        state.message = late
        bench.until(
            lambda now=now, count=count: heard[count:] and heard[-1].header.stamp == now.clock
        )
    says(bench, 'safe: a1 comes late on /a1/state')
    assert (set(efforts(heard)), efforts(heard)[-1]) == ({-1, SAFE}, SAFE)


def test_a_second_publisher_on_a_remapped_topic_is_named_and_not_followed(bench):
    bench.stream('/elsewhere', at(1))
    heard = bench.listen('/a1/command')
    bench.start('controller', words=['-r', '/a1/state:=/elsewhere'], agent='a1', **files(bench))
    reaches(bench, heard, -1)
    rival = bench.stream('/elsewhere', JointState())
    rival.message = None
    bench.until(lambda: rival.get_subscription_count())
    rival.message = at(4)
    says(bench, 'two publishers disagree about a1')
    assert set(efforts(heard)) == {-1, SAFE}


def test_a_gain_with_the_default_qos_takes_effect_and_a_best_effort_one_is_named(bench):
    bench.stream('/a1/state', at(1))
    heard, gains = bench.listen('/a1/command'), bench.node.create_publisher(String, '/a1/gain', 10)
    bench.start('controller', agent='a1', **files(bench))
    reaches(bench, heard, -1)
    bench.until(gains.get_subscription_count)
    gains.publish(String(data=dump_gain(uniform_gain(as_fleet(resting_fleet(['a1'])), 3))))
    reaches(bench, heard, -3)
    assert set(efforts(heard)) - {SAFE} == {-1, -3}
    bench.node.create_publisher(String, '/a1/gain', BEST_EFFORT)
    says(bench, 'QoS mismatch on /a1/gain: a gain from client must be reliable')


def test_an_array_with_entries_that_nothing_sets_is_refused_before_any_command(bench):
    heard = bench.listen('/arm', Float64MultiArray)
    wiring = files(bench, command={'topic': '/arm', 'field': 'data[1]'})
    process = bench.start('controller', agent='a1', **wiring)
    assert process.wait(60) == 2
    assert 'no input sets data[0] on /arm, which would be commanded to NaN' in process.output()
    assert not heard


@pytest.mark.slow
def test_a_rebooted_fleet_waits_for_deploy_and_a_spare_needs_no_learner(bench):
    wiring, out = files(bench, ['a1', 'a2']), bench.folder / 'out'
    heard = [bench.listen(f'/{agent}/command') for agent in ('a1', 'a2')]
    for agent in 'a1', 'a2':
        bench.stream(f'/{agent}/state', at(1))

    def boot(**given):
        bench.diagnostics.clear()
        nodes = [bench.start('controller', fleet=wiring['fleet'], agent=a) for a in ('a1', 'a2')]
        return [*nodes, bench.start('learner', fleet=wiring['fleet'], out=out, **given)]

    def end(*processes):
        for process in processes:
            process.terminate()
            assert process.wait(30) == 0

    nodes = boot(gain=wiring['gain'])
    bench.until(lambda: bench.value('learner', 'message') == 'idle')
    assert bench.call('/learner/start').success
    bench.until(lambda: bench.value('a1_controller', 'mode') == 'probing')
    assert bench.call('/learner/cancel').success
    reaches(bench, heard[0], -1)
    end(*nodes)
    bench.until(lambda: all(efforts(each)[-1] == SAFE for each in heard))

    counts, (_, a2, learner) = list(map(len, heard)), boot()
    waiting = 'idle: no gain is in force until `deploy` brings back g1.'
    bench.until(lambda: bench.value('learner', 'message') == waiting)
    assert list(map(len, heard)) == counts
    assert bench.call('/learner/deploy').success
    reaches(bench, heard[1], -1)
    bench.until(lambda: bench.call('/learner/stop').message.endswith('Confirmed by a1, a2.'))
    assert bench.call('/learner/resume').success
    reaches(bench, heard[0], -1)
    end(a2)
    assert 'NOT confirmed by a2' in bench.call('/learner/stop').message
    assert bench.call('/learner/resume').success
    reaches(bench, heard[0], -1)

    end(learner)
    bench.environment['ROS_HOME'] = str(bench.folder / 'spare')
    bench.start('controller', fleet=wiring['fleet'], agent='a2')
    reaches(bench, heard[1], -1)


def test_the_answer_to_stop_waits_for_the_controllers_on_rclpys_executor_too(bench):
    wiring = files(bench)
    code = (
        'from lqr_learning.nodes import learner, dispatcher; '
        'dispatcher._NATIVE = "rclpy.moved"; learner.main()'
    )
    bench.launch([sys.executable, '-c', code, '--ros-args', '-p', f'fleet:={wiring["fleet"]}'])
    assert 'NOT confirmed by a1' in bench.call('/learner/stop').message
    bench.start('controller', agent='a1', **wiring)
    bench.until(lambda: bench.call('/learner/stop').message.endswith('Confirmed by a1.'))


def test_a_player_is_not_started_until_the_learner_listens(bench):
    marker = bench.folder / 'played'
    player = bench.launch(plan.after_learner(['touch', str(marker)]))
    bench.start('controller', agent='a1', **files(bench))
    says(bench, 'silent')
    bench.until(lambda: any('_waiting_' in name for name in bench.node.get_node_names()))
    assert (player.poll(), marker.exists()) == (None, False)
    bench.start('learner', fleet=files(bench)['fleet'], out=bench.folder / 'out', finish='true')
    assert (player.wait(60), marker.exists()) == (0, True)
