"""Mobile bases, learned from probing and run on robots that share no code with the package."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.data import DATA, needs_data
from support.exports import build, export, needs_c, pointer
from support.wheeled import RATE, TURTLEBOT, Robots, away_from, cost, unlike_three

import lqr_learning
from lqr_learning import InputError, Law, Refusal, parse_fleet
from lqr_learning.control.feedback import Moment
from lqr_learning.control.law import AgentLaw
from lqr_learning.control.sensors import Sensors
from lqr_learning.gain.export import export_gain
from lqr_learning.gain.file import dump_gain, parse_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays

PLACES = np.array([0.3, -0.5 + 0.5j, -0.5 - 0.5j])
ROBOTS = unlike_three(reversed_turn=True)
Q, R, DIFFERENCES = 4, [1, 0.1], 4


@cache
def learned(law):
    weights = {'Q': Q, 'R': R * 3, 'differences': {'x': DIFFERENCES, 'y': DIFFERENCES}}
    declared = ROBOTS.fleet(PLACES, cost=weights, control={'rate': RATE, 'law': law})
    for agent in declared['agents'].values():
        agent['base']['turn_with_goal'] = True
    fleet = parse_fleet(declared)
    recording = recording_from_arrays(fleet, *ROBOTS.probed())
    return fleet, recording, parse_gain(dump_gain(lqr_learning.learn(fleet, recording)))


@pytest.fixture(params=['auto', 'dynamic'])
def gain(request):
    return learned(request.param)[2]


def deployed(gain):
    law = Law(gain)
    return lambda t, poses: law.step(poses.ravel())


def test_unlike_bases_reach_their_places_at_about_the_cost_of_the_tuned_look_ahead_law(gain):
    def costs(make, seed):
        poses, _, u = ROBOTS.run(make(), away_from(PLACES, 1.5, seed), 16, seed)
        errors = ROBOTS.points(poses) - PLACES
        assert np.all(np.abs(u) <= TURTLEBOT + 1e-12)
        return cost(errors, u, Q, R, DIFFERENCES), np.abs(errors[-1]).max()

    for seed in range(2):
        ours, left = costs(lambda: deployed(gain), seed)
        tuned = min(
            costs(lambda k=k, w=w: ROBOTS.look_ahead(PLACES, k, k, w), seed)[0]
            for k in (0.5, 1.5)
            for w in (0, 1)
        )
        assert left < 0.02
        assert ours < 1.3 * tuned


def on_a_circle(t):
    return np.array([1.5 * np.sin(0.08 * t), 1.5 - 1.5 * np.cos(0.08 * t), 0.08 * t])


def test_a_formation_follows_a_goal_round_a_bend_and_turns_with_it(gain):
    law, setpoints = Law(gain), gain.setpoint.reshape(3, 3)
    poses, _, _ = ROBOTS.run(
        lambda t, y: law.step(y.ravel(), (setpoints + on_a_circle(t)).ravel()),
        away_from(PLACES, 0.1, 0) * [1, 1, 0],
        20,
    )
    x, y, heading = on_a_circle((len(poses) - 1) / RATE)
    assert ROBOTS.points(poses[-1]) == pytest.approx(
        x + 1j * y + PLACES * np.exp(1j * heading), abs=0.01
    )


def with_inputs(gain, **settings):
    fleet = json.loads(json.dumps(gain.fleet))
    for agent in fleet['agents'].values():
        for signal, value in zip(
            agent['inputs'], zip(*settings.values(), strict=True), strict=True
        ):
            signal.update(zip(settings, value, strict=True))
    return replace(gain, fleet=fleet)


@pytest.mark.parametrize('rate_limit', [None, 0.5])
def test_limits_scale_a_command_without_turning_it(gain, rate_limit):
    y = away_from(PLACES, 1.5, 3).ravel()
    free = Law(with_inputs(gain, limits=[None, None])).step(y).reshape(3, 2)
    limited = Law(with_inputs(gain, rate_limit=[rate_limit] * 2)).step(y).reshape(3, 2)
    most = rate_limit / RATE if rate_limit else TURTLEBOT
    assert limited == pytest.approx(free / np.abs(free / most).max(axis=1, keepdims=True))


def test_a_base_that_cannot_reverse_turns_round():
    gain = with_inputs(learned('auto')[2], limits=[[0, 0.22], [-2.84, 2.84]])
    start = np.column_stack([PLACES.real + 1, PLACES.imag, [0.3] * 3])
    poses, _, u = ROBOTS.run(deployed(gain), start, 20)
    assert u[..., 0].min() == 0
    assert np.abs(ROBOTS.points(poses[-1]) - PLACES).max() < 0.02


def test_a_drive_has_no_trim_to_be_outside_its_limits():
    declared = ROBOTS.fleet(PLACES)
    for agent in declared['agents'].values():
        agent['inputs'][0]['limits'] = [0.01, 0.22]
    fleet = parse_fleet(declared)
    gain = lqr_learning.learn(fleet, recording_from_arrays(fleet, *ROBOTS.probed()))
    assert not [warning for warning in gain.evidence['warnings'] if 'trim' in warning]


def test_the_law_is_the_same_at_every_heading(gain):
    commands, start = [], away_from(PLACES, 0.3, 4)
    for angle in 0, 2.5:
        point = PLACES + (start[:, 0] + 1j * start[:, 1] - PLACES) * np.exp(1j * angle)
        turned = np.column_stack([point.real, point.imag, start[:, 2] + angle])
        commands.append(replace(ROBOTS, noise=0).run(deployed(gain), turned, 3)[2])
    assert commands[1] == pytest.approx(commands[0], abs=1e-9)


def test_a_law_that_takes_over_in_a_turn_knows_what_one_that_ran_all_along_knows():
    fleet, _, gain = learned('dynamic')
    sensors = Sensors(fleet.agents, RATE, 1.0, screened=False)
    early, late = (AgentLaw(gain, 'r2', sensors, {}).main for _ in range(2))
    (t, x, u), past = ROBOTS.probed(5), []
    for now, y, sent in zip(t, x, u[:, 2:4].tolist(), strict=True):
        for source in sensors.sources:
            sensors.update(source, y[source.places].tolist(), 0, now)
        early.observe(1, sent)
        if now < t[-1]:
            early.advance(sent)
            past.append(Moment(now, y.tolist(), sent))
    late.begin(past)
    late.observe(1, sent)
    assert late.command() == pytest.approx(early.command(), rel=1e-3)


def test_check_accepts_the_law_and_refuses_it_for_a_robot_wired_the_other_way():
    fleet, (t, x, u) = parse_fleet(ROBOTS.fleet(PLACES[:1])), ROBOTS.probed(30)
    recording, rewired = (
        recording_from_arrays(fleet, t, x[:, :3], u[:, :2] * [1, k]) for k in (1, -1)
    )
    gain = lqr_learning.learn(fleet, recording)
    assert lqr_learning.check(fleet, gain, recording).id == gain.id
    with pytest.raises(Refusal, match='unstable'):
        lqr_learning.check(fleet, gain, rewired)


def test_check_refuses_a_law_that_holds_only_while_the_bases_face_one_way():
    fleet, recording, gain = learned('auto')
    data = json.loads(dump_gain(gain))
    # Each drives forward by how far the other is to its left, which closes a loop at a right angle.
    for name, other in ('r1', 'r2'), ('r2', 'r1'):
        memory = data['agents'][name]['memory']
        memory['D'][0][memory['reads'].index([other, 'y'])] = 8
        memory['D'][1] = [
            d * (j == name) for d, (j, _) in zip(memory['D'][1], memory['reads'], strict=True)
        ]
    leaning = parse_gain(json.dumps(data))
    for heading, holds in (0, True), (np.pi / 2, False):
        start = np.column_stack([PLACES.real, PLACES.imag, [0, heading, heading]])
        start[:, :2] -= 0.1 * np.column_stack([np.cos(start[:, 2]), np.sin(start[:, 2])]) + 0.002
        poses, _, _ = replace(ROBOTS, noise=0).run(deployed(leaning), start, 6)
        assert (np.abs(ROBOTS.points(poses[-40:]) - PLACES).max() < 0.005) == holds
    with pytest.raises(Refusal, match='face one way, but is unstable'):
        lqr_learning.check(fleet, leaning, recording)


def test_check_refuses_a_gain_that_ignores_the_heading():
    fleet, recording, _ = learned('auto')
    with pytest.raises(Refusal, match='no account of the heading'):
        lqr_learning.check(fleet, np.kron(np.eye(3), [[1, 0, 0], [0, 1, 0]]), recording)


def test_nothing_takes_the_law_for_a_linear_one(gain, tmp_path):
    data = json.loads(dump_gain(gain))
    assert data['version'] == 2
    assert not any('blocks' in agent for agent in data['agents'].values())
    for misuse in lambda: gain.K, lambda: lqr_learning.law_system(gain):
        with pytest.raises(InputError, match='turns with its heading'):
            misuse()
    with pytest.raises(InputError, match='turns with its heading'):
        export_gain(gain, 'mat', tmp_path / 'gain.mat')


def test_a_gain_is_refused_by_a_fleet_with_another_point(gain):
    declared = ROBOTS.fleet(PLACES)
    declared['agents']['r2']['base']['point'] = 0.3
    with pytest.raises(InputError, match=r'agents\.r2\.base'):
        gain.require_fit(parse_fleet(declared))


@needs_c
def test_c_matches_law_through_turns_limits_gaps_and_a_moving_goal(gain, tmp_path):
    gain = with_inputs(gain, rate_limit=[2.0, 20.0])
    code = """static lqr_r2_memory memory;
    void tick(double *x, double *shift, double *rate, double *u) {
        int i;
        for (i = 0; i < 3; ++i) {
            memory.shift_r1[i] = memory.shift_r2[i] = memory.shift_r3[i] = shift[i];
            memory.rate_r1[i] = memory.rate_r2[i] = memory.rate_r3[i] = rate[i];
        }
        lqr_r2_step(&memory, x + 3, x, x + 6, u);
    }"""
    firmware, law, modes = build(export(gain, tmp_path, 'c'), code), Law(gain), set()
    speed, u = np.array([0.05, -0.03, 0.04]), np.zeros(2)

    def both(t, poses):
        y, shift, k = poses.ravel().copy(), t * speed, round(t * RATE)
        y[0] += np.nan if 200 < k < 220 else 0
        y[4] += np.nan if 260 < k < 275 else 0
        sent = law.step(y, gain.setpoint + np.tile(shift, 3))
        # `Law` knows the goal's rate once most of its last five slopes show it.
        firmware.tick(pointer(y), pointer(shift), pointer(speed * (k > 3)), pointer(u))
        assert u == pytest.approx(sent[2:4], abs=1e-8)
        modes.add(law.modes['r2'])
        return sent

    ROBOTS.run(both, away_from(PLACES, 0.8, 1), 16)
    assert modes == {'control', 'fallback', 'safe'}


def test_a_holonomic_base_recorded_near_one_heading_holds_at_every_heading():
    robot, place = Robots(np.array([[1.2, -0.8, 1.0]]), np.full((1, 3), 0.25)), np.array([1 + 1j])
    t, x, u = robot.probed(share=[0.4, 0.4, 0.03], start=np.zeros((1, 3)))
    assert np.abs(x[:, 2]).max() < 0.2
    for heading in np.pi / 2, 3.0:
        declared = robot.fleet(place)
        declared['agents']['r1']['states'][2]['setpoint'] = heading
        fleet = parse_fleet(declared)
        gain = lqr_learning.learn(fleet, recording_from_arrays(fleet, t, x, u))
        poses, _, _ = robot.run(deployed(gain), [[0, 0, -2]], 12)
        assert robot.points(poses[-1]) == pytest.approx(place, abs=0.01)
        assert np.exp(1j * poses[-1, 0, 2]) == pytest.approx(np.exp(1j * heading), abs=0.01)


@needs_data
def test_the_pose_of_the_real_neato_gives_a_law_that_holds_a_base_like_it():
    fields = {'x': 'position.x', 'y': 'position.y', 'yaw': 'orientation.yaw'}
    agent = {
        'states': [
            {'name': k, 'topic': '/odom', 'field': f'pose.pose.{f}'} for k, f in fields.items()
        ],
        'inputs': [
            {'name': name, 'topic': '/cmd_vel', 'field': field, 'limits': [-most, most]}
            for name, field, most in (('v', 'linear.x', 0.3), ('w', 'angular.z', 2))
        ],
        'base': {'pose': list(fields), 'drive': ['v', 'w']},
    }
    gain = lqr_learning.learn(
        {'version': 1, 'agents': {'neato': agent}, 'control': {'rate': RATE}},
        DATA / 'recordings' / 'neato' / 'drive_square_demo.bag',
    )
    # A Neato takes metres and radians a second, and its point is 0.1 m ahead.
    A, B, slow = *(np.array(gain.evidence['model'][key]) for key in 'AB'), 0.3j
    speeds = np.abs(slow * np.linalg.solve(slow * np.eye(len(A)) - A, B)[:2])
    assert speeds == pytest.approx(np.diag([1, 0.1]), rel=0.2, abs=0.01)
    robot = Robots(np.ones((1, 2)), np.full((1, 2), 0.35))
    poses, _, _ = robot.run(deployed(gain), away_from(np.zeros(1), 1.5, 0), 25)
    assert abs(robot.points(poses[-1, 0])) < 0.02
