"""`lqr-learning run` as a user starts it, and its bag played into a learner."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from support.live import resting_fleet, saved, scalar_fleet
from support.nodes import BEST_EFFORT, LATCHED
from support.paper import K_STAR, A, B
from support.patchwork import ring
from support.reference import continuous_cost, lqr

from lqr_learning.cli.main import main
from lqr_learning.gain import load_gain

RUN = [sys.executable, '-m', 'lqr_learning', 'run']


def run(*words):
    done = subprocess.run([*RUN, *map(str, words)], capture_output=True, text=True, timeout=280)
    assert 'Traceback' not in done.stderr, done.stderr
    return done


def messages(bag):
    with Reader(bag) as reader:
        for connection, _, data in reader.messages():
            kind = Header if connection.msgtype.endswith('Header') else JointState
            yield connection.topic, deserialize_message(bytes(data), kind)


def children(process):
    """Return the command lines of a process's children, by their ids."""
    ids = Path(f'/proc/{process.pid}/task/{process.pid}/children').read_text().split()
    return {int(pid): Path(f'/proc/{pid}/cmdline').read_text() for pid in ids}


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f'/proc/{pid}/stat').read_text().rpartition(')')[2].split()[0] != 'Z'
    return False


@pytest.fixture(scope='module')
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp('demo')
    done = run('three_agents', '--out', out)
    assert done.returncode == 0, done.stderr
    return out


@pytest.mark.slow
def test_the_papers_fleet_learns_its_gain_and_settles(demo):
    gain = load_gain(demo / 'gain.json')
    assert_allclose(gain.centralized, K_STAR, atol=0.01, rtol=0)
    assert continuous_cost(A, B, gain.K) <= 1.05 * lqr(A, B)[1]
    last = {topic: message for topic, message in messages(demo / 'bag') if 'state' in topic}
    assert np.abs([message.position for message in last.values()]).max() < 0.02
    assert (demo / 'report.html').stat().st_size > 10_000


@pytest.mark.slow
def test_learn_on_the_runs_bag_gives_the_same_gain(demo, tmp_path):
    assert main(['learn', 'three_agents', str(demo / 'bag'), '--out', str(tmp_path / 'g')]) == 0
    assert_allclose(load_gain(tmp_path / 'g').K, load_gain(demo / 'gain.json').K, atol=1e-9)


@pytest.mark.slow
def test_another_layout_of_processes_gives_the_very_same_run(demo, tmp_path):
    assert run('three_agents', '--out', tmp_path, '--agents-per-process', 3).returncode == 0
    assert list(messages(tmp_path / 'bag')) == list(messages(demo / 'bag'))
    assert load_gain(tmp_path / 'gain.json').id == load_gain(demo / 'gain.json').id


@pytest.mark.slow
def test_the_papers_method_deploys_too(tmp_path):
    done = run('three_agents', '--out', tmp_path, '--method', 'paper', '--agents-per-process', 3)
    assert done.returncode == 0, done.stderr
    gain = load_gain(tmp_path / 'gain.json')
    assert gain.method == 'paper'
    assert_allclose(gain.centralized, K_STAR, atol=0.01, rtol=0)


def test_the_incubators_go_from_no_gain_to_a_law_with_memory_that_rejects_the_load(tmp_path):
    done = run('incubators', '--out', tmp_path, '--agents-per-process', 2)
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / 'gain.json').read_text())['version'] == 2
    played = list(messages(tmp_path / 'bag'))
    air, power = {}, {}
    for side in 'left', 'right':
        air[side] = [m.position[0] for topic, m in played if topic == f'/{side}/state']
        power[side] = [m.effort[0] for topic, m in played if topic == f'/{side}/command']
    assert [np.mean(each[-20:]) for each in air.values()] == pytest.approx([3, -2], abs=0.01)
    # At rest the left sink is power / 2 above the air, whose balance then has the lamp's 0.02 K/s.
    steady = (0.015 * 3 + 0.005 * 2 - 0.02) / 0.01
    assert np.mean(power['left'][-20:]) == pytest.approx(steady, abs=0.2)
    assert np.abs(list(power.values())).max() <= 20


@pytest.mark.parametrize('best_effort', [False, True])
@pytest.mark.slow
def test_a_bag_played_into_a_learner_gives_the_offline_gain(bench, best_effort):
    bag, offline = bench.folder / 'bag', bench.folder / 'offline.json'
    assert main(['simulate', 'three_agents', '--out', str(bag), '--episodes', '6']) == 0
    assert main(['learn', 'three_agents', str(bag), '--out', str(offline)]) == 0
    played = list(messages(bag))
    qos = BEST_EFFORT if best_effort else 1000
    publishers = {t: bench.node.create_publisher(JointState, t, qos) for t in dict(played)}
    published = bench.listen('/a1/gain', String, LATCHED)
    bench.start('learner', fleet='three_agents', out=bench.folder)
    bench.until(lambda: all(each.get_subscription_count() for each in publishers.values()))
    bench.until(lambda: bench.value('learner', 'phase'))
    for k, (topic, message) in enumerate(played):
        publishers[topic].publish(message)
        if k % 60 == 0:
            time.sleep(0.01)  # Ten times as fast as it was recorded.
    bench.until(lambda: published)
    expected = load_gain(offline)
    tolerance = 0.02 if best_effort else 1e-9
    assert_allclose(load_gain(bench.folder / 'gain.json').K, expected.K, atol=tolerance)
    blocks = json.loads(published[0].data)['agents']['a1']['blocks']
    assert list(blocks) == ['a1', 'a2']
    assert_allclose(blocks['a2'], expected.agents['a1'].blocks['a2'], atol=tolerance)

    # Nobody has called `deploy`, so a controller that turns up now holds the gain and is still.
    bench.start('controller', fleet='three_agents', agent='a1')
    bench.until(lambda: 'for a2, a3' in bench.value('learner', 'message'))
    assert bench.until(lambda: bench.value('a1_controller', 'mode')) == 'idle'


@pytest.mark.slow
def test_agents_that_share_subscriptions_run_as_those_that_do_not(tmp_path):
    plant, live = ring(11, 0.5, 1, 0.5), {'min_duration': 2, 'tolerance': 1, 'watch': 0.5}
    simulation = {'A': plant.A.tolist(), 'B': plant.B.tolist()}
    data = plant.declare(
        couplings=plant.edges, control={'rate': 50}, simulation=simulation, live=live
    )
    fleet, gains = saved(tmp_path / 'fleet.yaml', data), []
    for size in 11, 6:
        assert (
            run(fleet, '--out', tmp_path / str(size), '--agents-per-process', size).returncode == 0
        )
        gains.append(load_gain(tmp_path / str(size) / 'gain.json').K)
    assert np.array_equal(*gains)
    assert np.linalg.eigvals(plant.A - plant.B @ gains[0]).real.max() < 0


@pytest.mark.slow
def test_a_refusal_exits_with_three_and_a_rerun_loses_nothing(tmp_path):
    data = scalar_fleet(live={'min_duration': 2, 'max_duration': 4, 'tolerance': 1, 'watch': 1})
    fleet, out = saved(tmp_path / 'fleet.yaml', data), tmp_path / 'out'
    words = fleet, '--out', out, '--agents-per-process', 3
    assert run(*words).returncode == 0
    before = {name: (out / name).read_bytes() for name in ('gain.json', 'bag/bag.db3')}
    data['agents']['a2']['inputs'][0]['probe'] = 0
    saved(fleet, data)
    done = run(*words)
    assert done.returncode == 3
    assert 'No gain: ' in done.stderr
    assert 'a2.u' in (out / 'report.html').read_text()
    assert (out / 'gain.json').read_bytes() == before['gain.json']
    assert (out / 'history/run-1/bag/bag.db3').read_bytes() == before['bag/bag.db3']


@pytest.mark.slow
def test_a_live_learner_that_refuses_logs_what_was_wrong_with_the_data(bench):
    fleet = saved(bench.folder / 'fleet.yaml', resting_fleet(['a1']))
    states, commands = (
        bench.node.create_publisher(JointState, f'/a1/{kind}', 1000)
        for kind in ('state', 'command')
    )
    learner = bench.start('learner', fleet=fleet, out=bench.folder)
    bench.until(lambda: bench.value('learner', 'phase'))
    bench.until(lambda: states.get_subscription_count() and commands.get_subscription_count())
    for k in range(200):
        header = Header(stamp=Time(seconds=1 + k / 20).to_msg())
        x = np.nan if k == 100 else np.sin(k / 9)
        states.publish(JointState(header=header, name=['x'], position=[x]))
        commands.publish(JointState(header=header, name=['u'], effort=[0.0]))
    bench.until(lambda: 'report.html' in learner.output())
    assert 'missing and were bridged: 1' in learner.output().partition('No gain: ')[2]


def start_long_run(bench, *words):
    fleet = saved(bench.folder / 'fleet.yaml', scalar_fleet(live={'min_duration': 1e5}))
    command = [*RUN, fleet, '--out', bench.folder / 'out', '--domain', str(bench.domain), *words]
    process = bench.launch(command, start_new_session=True)
    bench.until(lambda: 'Collected' in process.output())
    return process, children(process)


@pytest.mark.parametrize(('per_process', 'processes'), [('1', 7), ('3', 3)])
@pytest.mark.slow
def test_the_graph_shows_that_controllers_hear_only_their_neighbours(bench, per_process, processes):
    process, nodes = start_long_run(bench, '--agents-per-process', per_process)
    assert len(nodes) == processes

    def topics(name):
        if name not in bench.node.get_node_names():
            return set()
        found = bench.node.get_subscriber_names_and_types_by_node(name, '/')
        return {topic for topic, _ in found if topic.startswith('/a')}

    a1 = {'/a1/state', '/a2/state', '/a1/gain', '/a1/gain_offer'}
    bench.until(lambda: topics('a1_controller') == a1)
    bench.until(lambda: '/a3/state' in topics('a2_controller'))
    bench.until(lambda: topics('a1_simulator') == {'/a1/command', '/a2/plant'})
    assert topics('a1_controller') == a1
    bench.until(lambda: len(bench.node.get_node_names()) == 7 + 1)

    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(30) == 130
    assert 'Interrupted' in process.output()
    assert not any(map(is_running, nodes))


@pytest.mark.slow
def test_a_node_that_dies_ends_the_run_with_its_name(bench):
    process, nodes = start_long_run(bench, '--agents-per-process', '2')
    victim = next(pid for pid, line in nodes.items() if 'controller' in line and '"a3"' in line)
    os.kill(victim, signal.SIGKILL)
    assert process.wait(30) == 1
    assert 'a3_controller was killed' in process.output()
    assert not any(map(is_running, nodes))


@pytest.mark.slow
def test_no_node_outlives_a_run_that_is_killed(bench):
    process, nodes = start_long_run(bench, '--agents-per-process', '3')
    process.kill()
    process.wait()
    bench.until(lambda: not any(map(is_running, nodes)), 20)


@pytest.mark.parametrize(
    ('change', 'text'),
    [
        (lambda text: text.replace('a2', 'left-arm'), "'left-arm' cannot be part of a ROS name"),
        (lambda text: text.replace('"A"', '"seed": 1, "initial"'), 'a simulation needs the plant'),
    ],
)
@pytest.mark.slow
def test_a_bad_fleet_is_refused_before_anything_starts(tmp_path, capsys, change, text):
    (tmp_path / 'fleet.yaml').write_text(change(json.dumps(scalar_fleet())))
    assert main(['run', str(tmp_path / 'fleet.yaml'), '--out', str(tmp_path / 'out')]) == 2
    assert text in capsys.readouterr().err
    assert not (tmp_path / 'out').exists()
