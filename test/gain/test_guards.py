"""A guard in the gain file and in the C header, and as it is learned."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import wheeled
from support.crossing import DISTANCE, RATE, Masses, circle, closest, stepping
from support.exports import build, export, needs_c, pointer
from support.learning import outcome_of
from support.proving import needs_proving, turtles, turtles_gain

from lqr_learning import InputError, Law, parse_fleet
from lqr_learning.gain import dump_gain, parse_gain
from lqr_learning.gain.guarding import with_guards
from lqr_learning.learning.model import Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.report.summary import summary

THREE = circle(3, 1.0)
PLACES = THREE @ [1, 1j]


def test_a_part_with_a_guard_has_a_version_that_released_controllers_refuse():
    part = Masses(THREE, 'acceleration').gain().for_agent('r1')
    data = json.loads(dump_gain(part))
    assert (data['version'], data['agents']['r1']['guard']['braking']) == (3, 2.0)
    assert dump_gain(parse_gain(dump_gain(part))) == dump_gain(part)


@pytest.mark.parametrize(
    'wrong', [{'command': 'jerk'}, {'lag': 0}, {'lag': None}, {'response': [[1, 1], [2, 2]]}]
)
def test_a_malformed_guard_is_bad_input(wrong):
    data = json.loads(dump_gain(Masses(THREE).gain()))
    data['agents']['r0']['guard'] |= wrong
    with pytest.raises(InputError, match=rf'agents\.r0\.guard.*{next(iter(wrong))}'):
        parse_gain(json.dumps(data))


def on_a_model(A, B, mixing=0.0, places=THREE[:2], inputs=()):
    """Return the outcome for two robots, each of whose axes has ẋ = Ax + Bu, place first."""
    masses, hidden = Masses(places), len(A) - 1
    fleet = parse_fleet(masses.fleet(inputs))
    model = Model(
        A=np.kron(A, np.eye(4)),
        B=np.kron(np.c_[B], np.eye(4) + mixing * np.roll(np.eye(4), 2, 0)),
        drift=np.zeros(4 * len(A)),
        lags=np.full(4, 0.1),
        noise=np.full(4, 0.001),
        owners=np.tile([0, 0, 1, 1], hidden),
    )
    return with_guards(fleet, Outcome(masses.gain(masses.fleet(inputs)), None, model=model))


@pytest.mark.parametrize(
    ('A', 'B', 'inputs', 'command', 'lag'),
    [
        ([[0]], [2], {}, 'velocity', 0),
        ([[0]], [2], {'rate_limit': 2}, 'velocity', 0.25),
        ([[0, 1], [0, -2]], [0, 4], {}, 'velocity', 0.5),
        ([[0, 1], [0, 0]], [0, 2], {}, 'acceleration', 0),
        ([[0, 1, 0], [0, 0, 1], [0, 0, -10]], [0, 0, 20], {}, 'acceleration', 0.1),
    ],
)
def test_the_guard_has_the_response_and_all_the_lags_of_the_model(A, B, inputs, command, lag):
    guard = on_a_model(A, B, inputs=inputs).gain.agents['r1'].guard
    assert guard.command == command
    assert_allclose(guard.response, 2 * np.eye(2), atol=0.15)
    assert guard.lag == pytest.approx(lag + 0.1 + 1.5 / RATE, rel=0.15)


@pytest.mark.parametrize(
    ('A', 'B', 'mixing', 'words'),
    [
        ([[-1]], [1], 0, 'do not set its velocity or acceleration'),
        (np.eye(3, k=1), [0, 0, 1], 0, 'do not set its velocity or acceleration'),
        ([[0, 1], [9, 0]], [0, 1], 0, 'do not set its velocity or acceleration'),
        ([[0]], [1], -1, "the others' commands move its place"),
    ],
)
def test_a_robot_that_no_guard_covers_gets_no_gain(A, B, mixing, words):
    outcome = on_a_model(A, B, mixing)
    assert (outcome.gain, outcome.evidence['cause']) == (None, 'unguarded')
    assert words in str(outcome.refusal)


def test_places_within_the_margin_are_warned_of():
    outcome = on_a_model([[0]], [1], places=np.array([[0, 0], [0.41, 0]]))
    assert 'may stop short of their places' in outcome.evidence['warnings'][0]


@cache
def learned(kind):
    """Return three true robots, their fleet, what is learned from them, and crossed starts."""
    separation = {'distance': DISTANCE, 'among': 'all'}
    if kind in ('velocity', 'acceleration'):
        robots = Masses(THREE, kind)
        declared, rough = robots.fleet(), Law(robots.gain(robots.fleet(separation=None)))
        levels = np.random.default_rng(1).uniform(-0.3, 0.3, (200, 6)) * (
            1 + 3 * robots.accelerates
        )
        _, y, u = robots.run(
            lambda t, y: 0.5 * rough.step(y.ravel()) + levels[int(3 * t)], THREE, 60
        )
        for agent in declared['agents'].values():
            del agent['states'][2:]
        arrays = np.arange(1, len(y)) / RATE, y[1:].reshape(-1, 6), u[:-1].reshape(-1, 6)
        return robots, declared, outcome_of(declared, arrays), -THREE
    robots = wheeled.unlike_three(reversed_turn=True)
    if kind == 'holonomic':
        robots = wheeled.Robots(np.tile([1.1, -0.9, 1], (3, 1)), np.full((3, 3), 0.2))
    declared = robots.fleet(PLACES, separation=separation)
    return robots, declared, outcome_of(declared, robots.probed()), np.c_[-THREE, [0, 2, -2.5]]


KINDS = 'differential', 'holonomic', 'velocity', 'acceleration'


@pytest.mark.slow
@pytest.mark.parametrize('kind', KINDS)
def test_robots_cross_under_a_learned_law_and_the_summary_says_so(kind):
    robots, declared, outcome, start = learned(kind)
    path = robots.run(stepping(Law(outcome.require_gain())), start, 45)[0]
    assert closest(path[..., :2]) >= DISTANCE
    points = robots.points(path[-1]) if hasattr(robots, 'points') else path[-1] @ [1, 1j]
    assert np.abs(points - PLACES).max() < 0.03
    assert 'keeps the robots 0.4 m apart' in summary(parse_fleet(declared), outcome)


@needs_proving
@pytest.mark.slow
@pytest.mark.parametrize('seed', range(3))
def test_six_turtles_cross_a_room_at_under_twice_the_cost_of_driving_through(seed):
    pytest.importorskip('irsim')
    plant = turtles(seed)
    yardstick = plant.trial(plant.yardstick())[0]
    cost, left = plant.trial(Law(turtles_gain(0)).step)
    assert plant.seen['closest'] >= plant.distance
    assert left < 1
    assert cost < 2 * yardstick


def firmware_of(gain, folder):
    """Return the compiled header, whose `tick` runs all the robots on rows of x and of ages."""
    step, names, lines = 'step' if gain.has_memory else 'run', list(gain.agents), []
    first = gain.agents[names[0]]
    n, m = len(first.states), len(first.inputs)
    for i, (name, entry) in enumerate(gain.agents.items()):
        order = sorted(names, key=lambda j: (j != name, j not in entry.needs))
        rows = {j: n * names.index(j) for j in order}
        lines += [f'static lqr_{name}_memory {name};']
        lines += [f'memcpy({name}.sample_age_{j}, age + {k}, 8 * {n});' for j, k in rows.items()]
        states = ', '.join(f'x + {k}' for k in rows.values())
        lines += [f'lqr_{name}_{step}(&{name}, {states}, u + {m * i});']
    code = '\n'.join(['void tick(double *x, double *age, double *u) {', *lines, '}'])
    return build(export(gain, folder, 'c'), code)


def assert_c_matches_law(robots, gain, start, folder):
    law, firmware, random = Law(gain), firmware_of(gain, folder), np.random.default_rng(0)
    agents = {name: replace(entry, guard=None) for name, entry in gain.agents.items()}
    plain = Law(replace(gain, agents=agents, fleet={**gain.fleet, 'separation': None}))
    u, changed = np.zeros(len(law.inputs)), []

    def both(t, y):
        y, age = y.copy(), random.uniform(0, 0.08, y.shape)
        y[random.random(y.shape) < 0.02] = np.nan
        y[-1] = np.nan if 5 < t < 6.5 else y[-1]
        y[0, 0] += 3.0 * (t == 8)
        sent = law.step(y.ravel(), age=age.ravel())
        firmware.tick(*map(pointer, (y, age, u)))
        assert_allclose(u, sent, atol=1e-7, err_msg=f'at {t} s')
        changed.append(np.abs(plain.step(y.ravel()) - sent).max() > 0.05)
        return sent

    robots.run(both, start, 12)
    assert sum(changed) > 20


@needs_c
@pytest.mark.parametrize('inputs', [{'rate_limit': 4}, {'limits': None}])
def test_c_guards_a_static_gain_as_law_does(tmp_path, inputs):
    masses = Masses(np.c_[THREE, [0, 0.2, -0.3]])
    gain = replace(masses.gain(masses.fleet(inputs)), coast=0.2)
    assert_c_matches_law(masses, gain, -masses.places, tmp_path)
    assert '_step(' not in (tmp_path / 'exported.h').read_text()


@needs_c
@pytest.mark.slow
@pytest.mark.parametrize('kind', KINDS)
def test_c_guards_a_learned_law_as_law_does(tmp_path, kind):
    robots, _, outcome, start = learned(kind)
    assert_c_matches_law(robots, outcome.require_gain(), start, tmp_path)
