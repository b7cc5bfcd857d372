"""`inspect` and `init`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.data import DATA, needs_data
from support.recordings import (
    commands,
    fleet_of,
    in_order,
    joints,
    message,
    noise,
    states,
    ticks,
    write_bag,
)

from lqr_learning.cli.main import main
from lqr_learning.fleet.load import load_fleet
from lqr_learning.recordings.read import read_recordings
from lqr_learning.recordings.write import write_arrays

T, X = ticks(200), noise(200)


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main([str(word) for word in words]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def init(run, tmp_path):
    def init(path):
        (tmp_path / 'fleet.yaml').write_text(run('init', path), 'utf-8')
        fleet = load_fleet(tmp_path / 'fleet.yaml')
        return fleet, read_recordings(fleet, [path])

    return init


@needs_data
def test_inspect_counts_the_messages_of_every_public_bag(run):
    lines = (DATA / 'bags' / 'expected.tsv').read_text().splitlines()[1:]
    expected = {name: int(count) for name, count, _ in (line.split('\t') for line in lines)}
    found = {name: json.loads(run('inspect', DATA / 'bags' / name, '--json')) for name in expected}
    assert len(expected) == 17
    assert {name: listed['messages'] for name, listed in found.items()} == expected
    assert not any(listed['warnings'] for listed in found.values())


def test_inspect_shows_counts_rates_gaps_and_clocks(run, tmp_path):
    keep = np.r_[0:100, 150:200]
    events = states(T[keep], X[keep]) + commands(T[::4], X[::4], clock=3 * 10**9)
    path = write_bag(tmp_path / 'run', in_order(events))
    command, state = json.loads(run('inspect', path, '--json'))['topics']
    assert (command['count'], command['rate'], command['gaps']) == (50, pytest.approx(25), 0)
    assert (state['count'], state['rate'], state['gaps']) == (150, pytest.approx(100), 1)
    assert state['fields'] == ['position[x]']
    printed = run('inspect', path)
    assert 'longest gap 0.51 s' in printed
    assert 'stamped 2.999 s after receipt' in printed


@pytest.mark.parametrize('name', ['bag', 'run.csv', 'run.npz'])
def test_init_recovers_the_default_layout(init, tmp_path, name):
    written, x, u = (
        fleet_of(['x1', 'x2'], ['u1'], ['a2', 'a10']),
        noise(200, 4),
        noise(200, 2, seed=1),
    )
    write_arrays(written, tmp_path / name, np.arange(200) / 100, x, u, np.arange(200) // 100)
    fleet, recording = init(tmp_path / name)
    assert_array_equal(recording.states[0].values, x)
    assert_array_equal(recording.inputs[0].values, u)
    if name != 'run.npz':
        assert fleet.states + fleet.inputs == written.states + written.inputs


def test_init_finds_agents_by_namespace_and_signals_by_type(init, tmp_path):
    events = []
    for t, x in zip(T.tolist(), X, strict=True):
        events += [
            (
                t,
                '/lab/rover/base_controller/odom',
                message(
                    'nav_msgs/Odometry', t, twist__twist__linear__x=x, pose__pose__position__x=x
                ),
            ),
            (t, '/lab/rover/imu', message('sensor_msgs/Imu', t, angular_velocity__z=x)),
            (t, '/lab/rover/cmd_vel', message('geometry_msgs/Twist', linear__x=x)),
            (t, '/arm/joint_states', joints(t, **{'elbow: #1': x, 'fixed': 0})),
            (
                t,
                '/arm/effort_controller/commands',
                message('std_msgs/Float64MultiArray', data=[0, x]),
            ),
            (t, '/load/pose', message('geometry_msgs/PoseStamped', t, pose__orientation__z=x / 9)),
        ]
    fleet, _ = init(write_bag(tmp_path / 'run', events))
    assert [(s.agent, s.field, s.angle) for s in fleet.states] == [
        ('arm', 'position[elbow: #1]', False),
        ('lab_rover', 'twist.twist.linear.x', False),
        ('load', 'pose.orientation.yaw', True),
    ]
    assert [(s.agent, s.field) for s in fleet.inputs] == [
        ('arm', 'data[1]'),
        ('lab_rover', 'linear.x'),
    ]


def test_init_keeps_odd_column_names_as_text(init, tmp_path):
    names = ['true', '*x: {y}', 'Höhe #2', 'null', '1e3x', 'cmd [V]']
    rows = [';'.join(map(str, [k / 100, *row])) for k, row in enumerate(noise(50, 6).tolist())]
    (tmp_path / 'log.csv').write_text('\n'.join([';'.join(['Zeit', *names]), *rows]), 'utf-8')
    fleet, recording = init(tmp_path / 'log.csv')
    assert [signal.column for signal in fleet.states + fleet.inputs] == names
    assert_array_equal(recording.states[0].values, noise(50, 6)[:, :5])


def test_init_says_when_a_bag_has_no_signals(tmp_path, capsys):
    path = write_bag(tmp_path / 'run', [(1, '/chatter', message('std_msgs/String'))])
    assert main(['init', str(path)]) == 2
    assert '/chatter' in capsys.readouterr().err
